"""Any split into runs gives the same bits, and the family works through a real workspace."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.families.card.world import INDEXES, UNIVERSE, calculate, index, without, world
from tests.support import assert_same_bits, cli, make_workspace, send

CONFIG = 'indexes = ["CFIIXPVU", "CFIIXPV3", "CARD-*-USD"]\n'


def assert_same_tables(one, other):
    for name, rows in one.items():
        assert_frame_equal(rows, other[name], check_exact=True)


def test_windows_cut_anywhere_give_the_same_bits(whole):
    cuts = ["2024-05-23", "2024-05-24", "2024-05-31", "2024-06-02", "2024-06-18", "2024-06-19"]
    cuts += ["2024-06-24", "2024-06-27", "2024-06-28", "2024-06-29", "2024-06-30"]
    indexes = [*INDEXES.values(), index("UNHEDGED", hedged=False)]
    assert_same_tables(whole.tables, calculate(indexes, world(), cuts).tables)


def test_an_index_is_the_same_alone_as_among_others(whole):
    alone = calculate([index("CFIIXPV1")], world()).tables
    among = {
        name: rows.filter(index_id="CFIIXPV1") if "index_id" in rows.columns else rows
        for name, rows in whole.tables.items()
    }
    assert_same_tables(among, alone)


def until(feeds, last, after=""):
    return {
        f"{name}_{last}": [row for row in feeds[name] if after < row["date"] <= last]
        for name in ("prices", "fx")
    }


def static(feeds):
    return {name: rows for name, rows in feeds.items() if name not in ("prices", "fx")}


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    workspace = make_workspace(tmp_path_factory.mktemp("card"), CONFIG, **world())
    workspace.backfill()
    return workspace


def test_nights_equal_a_backfill_across_a_fixing_date_and_a_month_end(backfilled, tmp_path):
    feeds, after = world(), ""
    nightly = make_workspace(tmp_path, CONFIG, **static(feeds))
    for night in (
        "2024-06-21",
        "2024-06-24",
        "2024-06-27",
        "2024-06-28",
        "2024-07-01",
        "2024-07-03",
    ):
        send(nightly, **until(feeds, night, after))
        nightly.run()
        fixed = nightly.query("SELECT * FROM profiles WHERE effective_date = '2024-07-01'")
        assert fixed.is_empty() == (night < "2024-06-24")
        after = night
    assert_same_bits(backfilled, nightly)


def test_late_yen_prices_hold_up_only_their_own_indexes_and_restate_nothing(backfilled, tmp_path):
    feeds = world()
    prices = without(feeds["prices"], isin="JP", date="2024-07")
    workspace = make_workspace(tmp_path, CONFIG, **feeds | {"prices": prices})
    result = cli("run", workspace=workspace)
    assert result.code == 1
    assert "waits for 2024-07-01: 0 of the 3 JPY bonds" in result.err
    last = dict(workspace.query("SELECT index_id, last_date::VARCHAR FROM indexes").rows())
    assert (last["CFIIXPV3"], last[UNIVERSE]) == ("2024-07-03", "2024-06-28")
    send(workspace, prices_late=[row for row in feeds["prices"] if row not in prices])
    workspace.run()
    assert_same_bits(backfilled, workspace)


def test_the_warehouse_explains_each_days_return(backfilled):
    days = backfilled.query(
        "SELECT 100 * any_value(return_pct) AS whole, "
        "sum(price_bp + income_bp + currency_bp + hedge_bp + cost_bp) AS parts "
        "FROM attribution JOIN index_levels USING (date, index_id) GROUP BY date, index_id"
    )
    assert len(days) == 5 * 23
    assert days.select((pl.col("whole") - pl.col("parts")).abs().max()).item() < 1e-9


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("markets", "date,country,member\n2024-01-01,BR,true\n", "must give both"),
        ("markets", "date,country,member,calendar\n2024-01-01,US,true,NY\n", "is not one of"),
        ("universe", "month,isin\n2024-05-31,US2\n", "is not a month"),
    ],
)
def test_a_doubtful_row_is_refused(tmp_path, name, text, words):
    result = cli("ingest", workspace=make_workspace(tmp_path, **{name: text}))
    assert result.code == 1
    assert words in result.err


def test_changes_made_forward_leave_the_months_hedge_and_fixed_profile_alone(backfilled, tmp_path):
    feeds, config = world(), 'indexes = ["CFIIXPVU"]\n'
    workspace = make_workspace(tmp_path, config, **feeds)
    workspace.run("2024-06-25")
    wrong = [
        r | {"forward_1m": 1.001 * r["forward_1m"]}
        for r in feeds["fx"]
        if r["date"] == "2024-05-31"
    ]
    send(workspace, fx_corrected=wrong)
    moved = '[[index]]\nid = "CFIIXPVU"\nfixing_dates = [2024-06-26]\n'
    (workspace.path / "closemark.toml").write_text(config + moved)
    workspace.run("2024-06-25")
    workspace.restate("from tomorrow", forward=True)
    workspace.run()
    levels = (
        "SELECT date, total_return_level FROM index_levels WHERE index_id = 'CFIIXPVU' ORDER BY 1"
    )
    assert workspace.query(levels).equals(backfilled.query(levels))
    assert "pending" not in cli("run", workspace=workspace).err
