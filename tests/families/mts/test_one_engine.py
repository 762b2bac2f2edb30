"""However the days are split into runs, and whatever else is there, the bits are the same."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from tests.families.mts import markets
from tests.families.mts.steps import AS_GIVEN, calculate, index
from tests.support import assert_same_bits, business_days, day, make_workspace, published, send

MARKET = markets.market(4)
FEEDS = markets.feeds(MARKET)
INDEXES = [
    *(i for i in markets.ALL_INDEXES if i.id.endswith(("BROAD", "MID", "3-5Y", "SHORT"))),
    index("EARLY", base_date=date(2020, 8, 3)),
    index("MID-MONTH", base_date=date(2020, 10, 21), base_level=250.0, base_is_fixed=True),
]


@pytest.fixture(scope="module")
def whole():
    result = calculate(INDEXES, **FEEDS)
    assert not result.stops
    assert result.tables["index_levels"]["index_id"].n_unique() == len(INDEXES)
    return result.tables


def random_cuts(seed):
    days = random.Random(seed).sample(range((markets.LAST - markets.FIRST).days), 7)
    return [markets.FIRST + timedelta(days=n) for n in sorted(days)]


@pytest.mark.parametrize(
    "cuts",
    [
        pytest.param(["08-01", "08-02", "08-03", "08-17", "08-28", "08-31"], id="opening"),
        pytest.param(["10-15", "10-16", "10-20", "10-21", "10-22"], id="selection and take-over"),
        pytest.param(["10-29", "10-30", "10-31", "11-01", "11-02"], id="weekend month end"),
        *(pytest.param(random_cuts(seed), id=f"seed {seed}") for seed in (1, 2)),
    ],
)
def test_windows_may_end_on_any_day(whole, cuts):
    cuts = [day(f"2020-{cut}") if isinstance(cut, str) else cut for cut in cuts]
    assert_same_bits(whole, calculate(INDEXES, cuts, **FEEDS).tables)


@pytest.mark.parametrize("last", ["2020-09-15", "2020-10-30", "2020-12-16"])
def test_later_rows_change_nothing_earlier(whole, last):
    by_then = calculate(INDEXES, **markets.feeds(MARKET, through=day(last))).tables
    earlier = {name: rows.filter(pl.col("date") <= day(last)) for name, rows in whole.items()}
    assert_same_bits(by_then, earlier)


def test_the_order_of_rows_and_indexes_changes_nothing(whole):
    shuffled = {name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in FEEDS.items()}
    assert_same_bits(whole, calculate(INDEXES[::-1], **shuffled).tables)


@pytest.mark.parametrize("alone", INDEXES[1:3], ids=lambda index: index.id)
def test_an_index_is_the_same_alone(whole, alone):
    def own(tables):
        return {
            n: t.filter(index_id=alone.id) for n, t in tables.items() if "index_id" in t.columns
        }

    assert_same_bits(own(whole), own(calculate([alone], **FEEDS).tables))


def test_nights_across_a_month_end_and_a_year_end_equal_one_backfill(tmp_path):
    nights = [
        *business_days("2020-11-27", "2020-12-01"),
        *business_days("2020-12-16", "2020-12-16"),
        *business_days("2020-12-30", "2021-01-05"),
    ]
    at_once = make_workspace(tmp_path / "once", markets.CONFIG, **markets.feeds(MARKET, nights[-1]))
    at_once.backfill()

    nightly = make_workspace(tmp_path / "nightly", markets.CONFIG, bonds=FEEDS["bonds"])
    for after, night in zip([date.min, *nights], nights, strict=False):
        tonight = pl.col("date").is_between(after, night, closed="right")
        new = {name: FEEDS[name].filter(tonight) for name in ("prices", "amounts", "ratings")}
        send(nightly, **{f"{name}_{night}": rows for name, rows in new.items() if len(rows)})
        nightly.run()
    assert_same_bits(at_once, nightly)


def test_a_new_index_is_backfilled_and_changes_no_other(tmp_path):
    feeds = markets.feeds(MARKET, date(2020, 10, 20))
    workspace = make_workspace(tmp_path, f'indexes = ["MTS-BROAD-5-7Y"]\n{AS_GIVEN}', **feeds)
    workspace.backfill()
    before = published(workspace)
    (workspace.path / "closemark.toml").write_text(markets.CONFIG)
    workspace.backfill()
    after = published(workspace)

    for name, rows in before.items():
        assert rows.join(after[name], on=rows.columns, how="anti", nulls_equal=True).is_empty(), (
            name
        )
    together = make_workspace(tmp_path / "together", markets.CONFIG, **feeds)
    together.backfill()
    assert_same_bits(after, together)
