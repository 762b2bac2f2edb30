"""The month in progress has files of its own, which join the year's once it is over."""

import polars as pl
import pytest

from tests.stages.market import LAST, moved, quotes, small_workspace
from tests.support import assert_same_bits, day, send


def spans(workspace, table):
    folder = workspace.path / "published" / "current" / table
    dates = {path.stem: pl.read_parquet(path)["date"] for path in folder.iterdir()}
    return {name: (str(own.min()), str(own.max())) for name, own in dates.items()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    workspace = small_workspace(tmp_path_factory.mktemp("whole"))
    workspace.backfill()
    return workspace


def test_a_backfill_leaves_its_last_month_apart(whole):
    assert spans(whole, "constituents") == {
        "mts-2023": ("2023-11-30", "2023-12-29"),
        "mts-2024": ("2024-01-02", "2024-01-31"),
        "mts-recent-2024": ("2024-02-01", LAST),
    }
    assert spans(whole, "prices") == {
        "2023": ("2023-11-01", "2023-12-29"),
        "2024": ("2024-01-02", "2024-01-31"),
        "recent-2024": ("2024-02-01", LAST),
    }


def test_nights_over_a_year_end_and_a_month_end_leave_the_same_files(whole, tmp_path):
    # 2023 ends at a weekend, so no night has rows for it that would say that it is over.
    workspace = small_workspace(tmp_path, last="2023-12-28")
    workspace.backfill()
    assert spans(workspace, "constituents")["mts-recent-2023"] == ("2023-12-01", "2023-12-28")
    nights = [("2023-12-29",) * 2, ("2024-01-02",) * 2, ("2024-01-03", "2024-01-31")]
    for first, last in [*nights, ("2024-02-01",) * 2, ("2024-02-02", LAST)]:
        send(workspace, **{f"prices_{last}": quotes(first, last)})
        workspace.run()
    for table in ("index_levels", "constituents", "bond_analytics", "prices"):
        assert spans(workspace, table) == spans(whole, table)
    assert_same_bits(workspace, whole)
    assert workspace.verify().errors == []


@pytest.mark.parametrize("corrected", ["2023-12-15", "2024-01-15", "2024-02-05"])
def test_a_restatement_reaches_the_rows_in_either_file(whole, tmp_path, corrected):
    workspace, fresh = small_workspace(tmp_path / "restated"), small_workspace(tmp_path / "fresh")
    workspace.backfill()
    send(workspace, prices_corrected=moved(corrected))
    workspace.restate("A correction")
    send(fresh, prices=quotes().update(moved(corrected), on=["date", "isin"]))
    fresh.backfill()

    assert_same_bits(workspace, fresh)
    assert spans(workspace, "constituents") == spans(whole, "constituents")
    prices = "SELECT date, isin, bid FROM prices ORDER BY ALL"
    assert workspace.query(prices).equals(fresh.query(prices))
    for sql in (prices, "FROM constituents ORDER BY ALL"):
        assert workspace.query(sql, as_of=1).equals(whole.query(sql))
    assert workspace.query("SELECT max(date) FROM index_levels").item() == day(LAST)
