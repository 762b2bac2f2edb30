from datetime import datetime

import pytest

from closemark.core.config import PriceSettings, Settings
from tests.families.canada_hy.steps import bond, calculate, event, market, rating

FIRST, DAY, LAST = "2024-03-11", "2024-03-20", "2024-03-21"
BONDS = [bond(isin) for isin in "ABCD"]


def run(quote, action=None, price=None, **options):
    review = {
        "date": DAY,
        "isin": "A",
        "fixing": "17:15",
        "action": action,
        "bid": price,
        "offer": price,
    }
    review |= {"reason": "checked", "decided_by": "kim", "decided_at": datetime(2024, 3, 20, 22)}
    quotes = {("A", DAY): quote}
    return calculate(
        market(FIRST, DAY, BONDS, quotes=quotes, price_reviews=action and [review]), **options
    )


@pytest.mark.parametrize(
    ("quote", "review", "decision", "used", "words"),
    [
        (80.0, (), "suspect", 80, "5.2.1: moved -20.00%"),
        (None, (), "rolled", 100, "no quote"),
        (0.0, (), "held", 100, "not above zero"),
        ((99.9, 99.7), (), "held", 100, "above the offer"),
        (80.0, ("accept",), "accepted", 80, "by kim"),
        (80.0, ("roll",), "rolled", 100, "5.2.3: by kim at 2024-03-20 22:00 UTC: checked"),
        (80.0, ("override", 98.0), "overridden", 98, "by kim"),
        (None, ("override", 98.0), "overridden", 98, "by kim"),
        ((99.9, 99.7), ("accept",), "accepted", 99.8, "by kim"),
        (0.0, ("accept",), "held", 100, "not above zero"),
    ],
)
def test_what_is_done_with_a_quote_is_recorded(quote, review, decision, used, words):
    results = run(quote, *review)
    *recorded, reason = results.one(
        "price_decisions", "date", "isin", "decision", "used_price", "reason"
    )
    assert recorded == [DAY, "A", decision, pytest.approx(used)]
    assert words in reason
    assert results.level(DAY, "price_level") == pytest.approx((300 + used) / 4)
    stale = results.one("index_analytics", "stale_weight", date=DAY)
    assert stale == pytest.approx(0.25 * (decision in ("held", "rolled")))


def test_nothing_is_flagged_where_prices_are_taken_as_given():
    results = run(80.0, settings=Settings(prices=PriceSettings(verify=False)))
    assert results.rows("price_decisions", "isin") == []


def test_a_move_that_its_grade_shares_is_no_anomaly():
    bonds = [*BONDS, *(bond(isin) for isin in "XYZ")]
    quotes = {(isin, DAY): 90.0 for isin in "AXYZ"}
    feeds = market(
        FIRST, DAY, bonds, quotes=quotes, ratings=[rating(isin, "CCC") for isin in "XYZ"]
    )
    assert calculate(feeds).rows("price_decisions", "isin") == ["A"]


def test_a_day_waits_for_three_quotes_in_four_unless_it_is_rolled():
    feeds = market(FIRST, LAST, BONDS, quotes={("A", DAY): None, ("B", DAY): None})
    stop = calculate(feeds).stops["CA-HY"]
    assert (str(stop.day), stop.waiting) == (DAY, True)
    assert "2 of the 4 CAD bonds" in stop.reason
    rolled = calculate(feeds, roll=True)
    assert not rolled.stops
    assert (
        rolled.rows("index_levels", "date", status="indicative")
        == rolled.rows("rolled_days", "date")
        == [DAY]
    )


def test_no_quote_is_awaited_or_rolled_for_a_bond_that_is_called():
    quotes = {(isin, day): None for isin in "AB" for day in (DAY, LAST)}
    events = [event(isin, "call", DAY, 101.0) for isin in "AB"]
    results = calculate(market(FIRST, LAST, BONDS, quotes=quotes, events=events))
    assert not results.stops
    assert results.rows("price_decisions", "isin") == []


def test_the_familys_own_quote_comes_first_and_anothers_is_never_used():
    feeds = market(FIRST, DAY, BONDS)
    quote = {"date": DAY, "bid": 100.4, "offer": 100.4}
    feeds["prices"] += [
        quote | {"isin": "A", "family": "canada_hy"},
        quote | {"isin": "B", "family": "card"},
    ]
    assert calculate(feeds).rows("bond_analytics", "clean_price", date=DAY) == [
        100.4,
        100,
        100,
        100,
    ]
