"""The projected next profile, and the explanation of a bond."""

import polars as pl
import pytest

from closemark.core.errors import DataError
from closemark.families.card.family import FAMILY as CARD
from tests.families.card.world import BONDS, UNIVERSE, calculate, index, without, world
from tests.families.harness import known_on
from tests.support import day

XOPV = index("CFIIXPVU")


def projected(result, feeds, when, own=XOPV):
    today = day(when)
    coming = CARD.project([own], known_on(today, feeds), today, result.until(today, own))
    return coming.filter(pl.col("par") > 0)


def explain(result, own, isin, when):
    return CARD.explain(
        own, known_on(day(when), world()), isin, day(when), result.until(day(when), own)
    )


def test_with_unchanged_data_the_eves_projection_is_the_profile_then_fixed():
    feeds = world(last="2024-06-21")
    for name in ("prices", "fx"):
        feeds[name] += [
            r | {"date": "2024-06-24"} for r in feeds[name] if r["date"] == "2024-06-21"
        ]
    result = calculate([XOPV], feeds)
    for when in ("2024-06-21", "2024-06-24"):
        rows = projected(result, feeds, when)
        assert dict(rows["isin", "par"].rows()) == result.profile("2024-07-01", XOPV.id) != {}


def test_a_fixed_profile_is_valued_as_it_will_be_bought(whole):
    own = index("CFIIXPVJ")
    values = projected(whole, world(), "2024-06-28", own)["isin", "market_value"]
    bought = whole.rows("rebalanced_holdings", "isin", "market_value", index_id=own.id)
    assert dict(values.rows()) == pytest.approx(dict(bought))


def test_a_projection_uses_the_latest_licensed_universe_or_an_official_profile(whole):
    feeds = world() | {"universe": [{"month": "2024-06-01", "isin": "JP6"}]}
    assert projected(whole, feeds, "2024-06-12")["isin"].to_list() == ["JP6"]
    official = {"index_id": XOPV.id, "effective_date": "2024-07-01", "isin": "DE8", "par": 1e9}
    feeds["official_profiles"] = [official]
    assert projected(whole, feeds, "2024-06-25")["isin"].to_list() == ["DE8"]


def test_a_projection_takes_no_missing_rate_for_granted(whole):
    feeds = world()
    feeds["fx"] = without(feeds["fx"], base="JPY", date="2024-06-12")
    with pytest.raises(DataError, match="no JPY/USD spot rate for 2024-06-12"):
        projected(whole, feeds, "2024-06-12")


@pytest.mark.parametrize("when", ["2024-05-31", "2024-06-28"])
def test_an_explanation_agrees_with_the_holdings(whole, when):
    own = index("CFIIXPV1")
    held = whole.rows("constituents", "isin", index_id=own.id, date=when)
    passed_over = next(b.isin for b in BONDS if b.isin not in held and b.country != "IT")
    failed = {}
    for isin in (held[0], passed_over, "IT4"):
        explained = explain(whole, own, isin, when)
        assert explained.judged_on == day("2024-05-24")
        assert ("needed at least" in explained.note) == (isin == passed_over)
        failed[isin] = [(f.rule, f.value) for f in explained.findings if not f.passes]
    assert failed == {
        held[0]: [],
        passed_over: [("bucket chosen by the optimisation", "0")],
        "IT4": [("minimum quality", "BBB")],
    }


def test_an_explanation_says_when_a_bond_runs_short(whole):
    explained = explain(whole, index(UNIVERSE), "US2", "2024-07-02")
    # It matures on 2026-06-15.
    assert (explained.judged_on, explained.next_change_on) == (day("2024-06-24"), day("2025-06-30"))
