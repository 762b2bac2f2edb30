from collections import defaultdict
from datetime import date, timedelta

import polars as pl
import pytest

from closemark.families.canada_hy.family import FAMILY as CANADA_HY
from tests.families.canada_hy import plain
from tests.families.canada_hy.histories import history
from tests.families.canada_hy.steps import calculate, explain, frames
from tests.families.harness import FrameFeeds
from tests.support import assert_same_bits

INDEXES = CANADA_HY.built_in
# Each history crosses some of the dated rules, or a 29 February.
STARTS = [date(2010, 9, 1), date(2017, 3, 1), date(2018, 11, 1), date(2023, 6, 1)]


def holdings_after_each_close(results):
    tables, held = results.tables, defaultdict(dict)
    unchanged = tables["index_levels"].filter(~pl.col("rebalanced"))
    kept = tables["constituents"].join(unchanged, on=["date", "index_id"], how="semi")
    for rows in (kept, tables["rebalanced_holdings"]):
        for index_id, day, isin, par in rows.select("index_id", "date", "isin", "par").rows():
            held[index_id, day][isin] = par
    return held


@pytest.mark.parametrize("seed", range(12))
def test_members_and_levels_are_those_of_the_plain_rules(seed):
    feeds = history(seed, STARTS[seed % len(STARTS)])
    expected = plain.calculate(feeds, {i.id: i.sectors and i.sectors[0] for i in INDEXES})
    results = calculate(feeds, INDEXES, roll=True)
    assert not results.stops
    held = holdings_after_each_close(results)
    levels = results.tables["index_levels"].select(
        "index_id", "date", "price_level", "total_return_level"
    )
    assert {row[:2] for row in levels.rows()} == set(expected)
    for index_id, day, *ours in levels.rows():
        *theirs, holdings = expected[index_id, day]
        assert held[index_id, day] == holdings, (index_id, day)
        assert ours == pytest.approx(theirs, rel=1e-12), (index_id, day)
    assert len(results.rows("profile_changes", "date", index_id="CA-HY", change="remove")) > 5


@pytest.mark.parametrize("seed", [20, 23])
def test_any_split_gives_the_same_bits(seed):
    first = STARTS[seed % len(STARTS)]
    feeds = history(seed, first)
    # Some windows have no business day at all.
    cuts = [first + timedelta(n) for n in (0, 1, 2, 3, 4, 5, 6, 60, 133, 250, 251, 370)]
    whole, parts = (calculate(feeds, INDEXES, each, roll=True).tables for each in ((), cuts))
    assert_same_bits(whole, parts)


def test_an_index_does_not_depend_on_the_others():
    feeds = history(30, STARTS[3])
    together, alone = (calculate(feeds, each, roll=True).tables for each in (INDEXES, INDEXES[2:3]))
    own = {
        name: rows.filter(index_id=INDEXES[2].id) if "index_id" in rows.columns else rows
        for name, rows in together.items()
    }
    assert_same_bits(own, alone)


def test_the_explanation_agrees_with_every_change():
    feeds = history(31, STARTS[3])
    changes = (
        calculate(feeds, roll=True).tables["profile_changes"].filter(pl.col("change") != "resize")
    )
    assert len(changes) > 15
    inputs = FrameFeeds(frames(feeds))
    for day, isin, change in changes.select("date", "isin", "change").rows()[-15:]:
        said = explain(INDEXES[0], inputs, isin, day)
        assert all(finding.passes for finding in said.findings) == (change == "add")
        assert said.note.startswith(f"At this close it {'joins' if change == 'add' else 'leaves'}")
