"""The views and macros, against sums done by hand on the levels and constituents."""

import math
import re
import statistics
from itertools import accumulate, pairwise

import duckdb
import polars as pl
import pytest
import sqlalchemy
from polars.testing import assert_frame_equal

from closemark import Workspace
from closemark.families.catalogue import FAMILIES
from tests.support import REPOSITORY, cli, day, published

WORKED = re.findall(r"```sql\n(.*?)```", (REPOSITORY / "docs/warehouse.md").read_text(), re.DOTALL)
FIRST, LAST = day("2023-11-30"), day("2024-01-31")
PERIOD = f"'{FIRST}', '{LAST}'"


def levels(demo, index_id, first=FIRST, last=LAST):
    sql = f"SELECT date, total_return_level FROM index_levels WHERE index_id = '{index_id}'"
    return {date: level for date, level in sorted(demo.query(sql).rows()) if first <= date <= last}


def row(demo, sql):
    return demo.query(sql).row(0, named=True)


def test_the_demo_has_every_built_in_index_marked_synthetic(demo):
    listed = demo.query("FROM indexes")
    assert set(listed["index_id"]) == {
        i.id for family in FAMILIES.values() for i in family.built_in
    }
    assert listed["synthetic"].all()
    assert listed["name"].str.ends_with("(synthetic)").all()
    assert "Synthetic" in cli("query", "SELECT 1", workspace=demo).err


@pytest.mark.parametrize("sql", WORKED, ids=range(len(WORKED)))
def test_each_worked_query_answers(sql, demo):
    assert len(WORKED) >= 12
    assert not demo.query(sql).is_empty()


def test_every_view_and_column_is_described_and_the_dictionary_is_current(demo):
    lacking = demo.query(
        "SELECT table_name, column_name FROM duckdb_columns() "
        "WHERE schema_name = 'main' AND NOT internal AND coalesce(comment, '') = ''"
    )
    assert lacking.is_empty()
    printed = cli("warehouse", "dictionary", workspace=demo).out
    assert "| `total_return_level` | double |" in printed
    assert printed == (REPOSITORY / "docs/data-dictionary.md").read_text()


def test_attribution_sums_to_each_days_return(demo):
    gaps = demo.query(
        """
        SELECT family, count(*), max(abs(coalesce(parts, 0) - 100 * return_pct)) AS gap_bp
        FROM index_levels JOIN indexes USING (index_id)
        LEFT JOIN (
            SELECT date, index_id,
                sum(price_bp + income_bp + currency_bp + hedge_bp + cost_bp) AS parts
            FROM attribution GROUP BY ALL
        ) USING (date, index_id)
        GROUP BY family
        """
    )
    assert len(gaps) == 4
    assert gaps["gap_bp"].max() < 1e-6


@pytest.mark.parametrize("index_id", ["MTS-BROAD-MID", "CA-HY", "CFIIXPVJ"])
def test_returns_and_attribution_over_a_period(index_id, demo):
    level = levels(demo, index_id)
    year_end = level[max(date for date in level if date.year == 2023)]
    whole, january = (100 * (level[LAST] / start - 1) for start in (level[FIRST], year_end))
    own = f"WHERE index_id = '{index_id}'"

    period = row(demo, f"FROM period_returns({PERIOD}) {own}")
    assert (period["first_date"], period["last_date"]) == (FIRST, LAST)
    assert period["return_pct"] == pytest.approx(whole, abs=1e-10)
    month = row(demo, f"FROM monthly_returns {own} AND month = '2024-01-01'")
    to_date = row(demo, f"FROM returns_to_date {own} AND date = '{LAST}'")
    found = [month["return_pct"], to_date["month_to_date_pct"], to_date["year_to_date_pct"]]
    assert found == pytest.approx([january] * 3, abs=1e-10)
    end = levels(demo, index_id, last=day("2024-02-09"))[day("2024-02-09")]
    year = row(demo, f"FROM yearly_returns {own} AND year = 2024")
    assert year["return_pct"] == pytest.approx(100 * (end / year_end - 1), abs=1e-10)
    for macro in ("attribution_by_bond", "attribution_by_country"):
        total = demo.query(f"SELECT sum(total_bp) FROM {macro}('{index_id}', {PERIOD})").item()
        assert total == pytest.approx(100 * whole, abs=1e-6)


def test_risk_and_comparison(demo):
    one, other = (levels(demo, index_id) for index_id in ("MTS-BROAD", "CA-HY"))
    returns = [100 * (b / a - 1) for a, b in pairwise(one.values())]
    falls = [
        100 * (x / peak - 1)
        for x, peak in zip(one.values(), accumulate(one.values(), max), strict=True)
    ]
    risk = row(demo, f"FROM risk({PERIOD}) WHERE index_id = 'MTS-BROAD'")
    assert risk["volatility_pct"] == pytest.approx(statistics.stdev(returns) * math.sqrt(252))
    assert risk["max_drawdown_pct"] == pytest.approx(min(falls))
    assert min(falls) < 0
    so_far = levels(demo, "MTS-BROAD", first=day("2023-01-01"))
    fall = row(demo, f"FROM drawdowns WHERE index_id = 'MTS-BROAD' AND date = '{LAST}'")
    assert fall["drawdown_pct"] == pytest.approx(
        100 * (so_far[LAST] / max(so_far.values()) - 1), abs=1e-10
    )

    shared = sorted(one.keys() & other.keys())
    gaps = [one[b] / one[a] - other[b] / other[a] for a, b in pairwise(shared)]
    compared = row(demo, f"FROM compare_indexes('MTS-BROAD', 'CA-HY', {PERIOD})")
    assert compared["difference_bp"] == pytest.approx(
        1e4 * (one[LAST] / one[FIRST] - other[LAST] / other[FIRST])
    )
    assert compared["tracking_error_bp"] == pytest.approx(
        1e4 * statistics.stdev(gaps) * math.sqrt(252)
    )


@pytest.mark.parametrize("by", ["country", "rating", "industry", "maturity"])
def test_breakdowns_add_up_to_the_index(by, demo):
    own = f"WHERE index_id = 'MTS-BROAD' AND date = '{LAST}'"
    parts, whole = (
        demo.query(f"FROM weights_by_{by} {own}"),
        row(demo, f"FROM index_analytics {own}"),
    )
    assert parts["weight"].sum() == pytest.approx(1)
    assert parts["bond_count"].sum() == whole["bond_count"]
    assert parts["duration_contribution"].sum() == pytest.approx(whole["modified_duration"])


def test_turnover_is_half_of_the_weight_traded(demo):
    own = f"WHERE index_id = 'MTS-BROAD-3-5Y' AND date = '{LAST}'"
    before, after = (
        dict(demo.query(f"SELECT isin, weight FROM {view} {own}").rows())
        for view in ("constituents", "constituents_open")
    )
    traded = sum(abs(after.get(isin, 0) - before.get(isin, 0)) for isin in before | after)
    found = row(demo, "FROM turnover WHERE index_id = 'MTS-BROAD-3-5Y' AND month = '2024-01-01'")
    assert traded > 0
    assert found["turnover_pct"] == pytest.approx(50 * traded)


def test_cash_flows_discount_to_each_bonds_price(demo):
    """At its yield, on annual bonds, counting periods back from maturity."""
    held = demo.query(
        "FROM constituents_open JOIN (SELECT isin, frequency FROM bonds) USING (isin) "
        "WHERE index_id = 'MTS-BROAD' AND date = '2024-02-09' AND frequency = 1"
    )
    flows = demo.query("FROM cash_flows WHERE index_id = 'MTS-BROAD'")
    assert len(held) > 20
    for bond in held.iter_rows(named=True):
        value = sum(
            (flow["coupon"] + flow["principal"])
            / (1 + bond["yield_pct"] / 100)
            ** (bond["years_to_maturity"] - (bond["maturity_date"].year - flow["pay_date"].year))
            for flow in flows.filter(isin=bond["isin"]).iter_rows(named=True)
        )
        assert value == pytest.approx(bond["market_value"], rel=1e-10)


def test_it_opens_from_pandas_polars_and_sqlalchemy(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, sql = demo.path / "warehouse.duckdb", "SELECT max(date) AS last FROM constituents"
    with duckdb.connect(path, read_only=True) as database:
        assert database.sql(sql).df()["last"][0].date() == day("2024-02-09")
        assert database.sql(sql).pl().item() == day("2024-02-09")
    engine = sqlalchemy.create_engine(f"duckdb:///{path}", connect_args={"read_only": True})
    with engine.connect() as connection:
        assert connection.scalar(sqlalchemy.text(sql)) == day("2024-02-09")
    engine.dispose()


def test_an_exported_warehouse_stands_alone(demo, tmp_path):
    path = tmp_path / "all.duckdb"
    assert cli("warehouse", "export", path, workspace=demo).code == 0
    with duckdb.connect(path, read_only=True, config={"enable_external_access": False}) as alone:
        for sql in WORKED:
            assert_frame_equal(
                pl.DataFrame(alone.sql(sql).pl()), demo.query(sql), check_row_order=False
            )
    assert cli("warehouse", "export", path, workspace=demo).code == 2


def test_views_that_skip_decades_and_history_lose_no_row(tmp_path):
    workspace = Workspace(tmp_path)
    days = ("--from", "2019-11-01", "--to", "2020-01-10")
    assert cli("demo", *days, "--inputs-only", workspace=workspace).code == 0
    workspace.run("2019-12-30")
    assert cli("run", "--family", "mts", workspace=workspace).code == 0

    for name, rows in published(workspace).items():
        assert workspace.query(f"SELECT count(*) FROM stored.{name}").item() == len(rows)
    around = (
        "SELECT DISTINCT date FROM bond_analytics WHERE date BETWEEN '2019-12-31' AND '2020-01-02'"
    )
    assert sorted(workspace.query(around)["date"]) == [day("2019-12-31"), day("2020-01-02")]
    for view in ("cash_flows", "next_profile_summary WHERE duration_change IS NOT NULL"):
        last = dict(workspace.query(f"SELECT DISTINCT index_id, date FROM {view}").rows())
        assert (last["CA-HY"], last["MTS-BROAD"]) == (day("2019-12-30"), day("2020-01-10"))
