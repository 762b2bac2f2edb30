import math

import polars as pl
import pytest

from closemark.market.calendars import calendar
from closemark.market.currencies import ExchangeRates
from tests.support import day

SCHEMA = {"date": pl.Date, "base": pl.String, "quote": pl.String}
SCHEMA |= {"spot": pl.Float64, "forward_1m": pl.Float64}
MONDAY = "2024-03-25"


def rates(*rows):
    fx = pl.DataFrame([(day(row[0]), *row[1:]) for row in rows], SCHEMA, orient="row")
    return ExchangeRates.of(fx, day(MONDAY), day("2024-04-05"), calendar("TARGET"))


def on(known, base, quote, when=MONDAY):
    return tuple(side[0] for side in known.between(base, quote, pl.Series([day(when)])))


MARKET = rates(
    (MONDAY, "EUR", "USD", 1.10, 1.102),
    (MONDAY, "USD", "JPY", 150.0, 149.3),
    (MONDAY, "GBP", "USD", 1.25, None),
    (MONDAY, "EUR", "PLN", 4.3, 4.31),
)


@pytest.mark.parametrize(
    ("base", "quote", "expected"),
    [
        ("EUR", "USD", (1.10, 1.102)),
        ("USD", "EUR", (1 / 1.10, 1 / 1.102)),
        ("EUR", "JPY", (165.0, 1.102 * 149.3)),
        ("JPY", "EUR", (1 / 165.0, 1 / (1.102 * 149.3))),
        ("PLN", "JPY", (165.0 / 4.3, 1.102 * 149.3 / 4.31)),
        ("CHF", "CHF", (1.0, 1.0)),
        ("GBP", "EUR", (1.25 / 1.10, math.nan)),
        ("CHF", "USD", (math.nan, math.nan)),
    ],
)
def test_inverses_and_crosses_are_derived_and_nothing_else(base, quote, expected):
    assert on(MARKET, base, quote) == pytest.approx(expected, rel=1e-15, nan_ok=True)


def test_a_pair_of_its_own_beats_a_cross_and_borrows_only_the_premium():
    known = rates(
        (MONDAY, "EUR", "JPY", 166.0, None),
        (MONDAY, "EUR", "USD", 1.10, 1.102),
        (MONDAY, "USD", "JPY", 150.0, 149.3),
    )
    assert on(known, "EUR", "JPY") == pytest.approx((166.0, 166.0 * 1.102 * 149.3 / 165.0))


def test_rates_are_carried_over_target_holidays_only():
    known = rates(("2024-03-28", "EUR", "USD", 1.08, 1.081))
    assert on(known, "EUR", "USD", "2024-03-29") == (1.08, 1.081)
    assert on(known, "EUR", "USD", "2024-04-01") == (1.08, 1.081)
    assert all(map(math.isnan, on(known, "EUR", "USD", "2024-04-02")))


def test_a_gap_before_a_holiday_is_not_bridged_and_is_named():
    known = rates(("2024-03-27", "EUR", "USD", 1.08, 1.081))
    assert math.isnan(on(known, "EUR", "USD", "2024-04-01")[0])
    assert known.due_on(day("2024-04-01")) == day("2024-03-28")


def test_a_rate_fixed_on_a_holiday_is_used():
    known = rates(("2024-03-28", "EUR", "USD", 1.0, 1.01), ("2024-04-01", "EUR", "USD", 2.0, None))
    assert on(known, "EUR", "USD", "2024-04-01") == (2.0, 2.02)


def test_an_empty_feed_knows_no_rate():
    assert math.isnan(on(rates(), "EUR", "USD")[0])
