"""Worked cases, and the edges of the formulas. QuantLib gives each figure in `CASES`."""

import polars as pl
import pytest
from pytest import approx

from closemark import bond_analytics
from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.terms import resolve_terms
from closemark.market.calendars import calendar
from tests.bonds import oracle
from tests.families.harness import feed_rows
from tests.support import bond, day, frame

LONG_FIRST = bond("A", "2034-02-15", issue_date="2024-01-10", first_coupon_date="2025-02-15")
SHORT_FIRST = bond("A", "2034-07-04", 3, issue_date="2024-01-10")
GILT = bond("A", "2030-06-07", 4, frequency=2, ex_dividend_days=7)

# Terms, settlement, clean price; accrued, yield, Macaulay and modified duration, convexity.
CASES = {
    "over Easter": (
        (bond("A", "2034-02-15", issue_date="2020-02-15"), "2024-04-03", 101),
        (0.524590, 3.875068, 8.313480, 8.003345, 78.906984),
    ),
    "semi-annual at par": (
        (bond("A", "2034-02-15", frequency=2, issue_date="2024-02-15"), "2024-02-15", 100),
        (0, 4, 8.339231, 8.175717, 78.897925),
    ),
    "annual at par": (
        (bond("A", "2034-02-15", issue_date="2024-02-15"), "2024-02-15", 100),
        (0, 4, 8.435332, 8.110896, 80.754323),
    ),
    "long first coupon": (
        (LONG_FIRST, "2024-04-15", 99),
        (1.050258, 4.122690, 8.233922, 7.907903, 77.483889),
    ),
    "long first coupon, before the notional date": (
        (LONG_FIRST, "2024-02-01", 99),
        (0.241096, 4.122048, 8.436261, 8.102281, 80.782545),
    ),
    "short first coupon": (
        (SHORT_FIRST, "2024-03-01", 98.5),
        (0.418033, 3.173099, 8.990249, 8.713753, 91.366360),
    ),
    "no coupon, negative yield": (
        (bond("A", "2022-10-10", 0, issue_date="2019-10-10"), "2020-10-10", 102),
        (0, -0.985246, 2, 2.019901, 6.12),
    ),
    "month-end schedule": (
        (bond("A", "2031-06-30", 4.25, frequency=2, issue_date="2024-06-30"), "2024-08-29", 101),
        (0.692935, 4.080114, 5.970073, 5.850715, 40.205060),
    ),
    "a century": (
        (bond("A", "2117-09-20", 2.1, issue_date="2017-09-20"), "2020-12-15", 230),
        (0.494795, 0.444219, 59.840562, 59.575915, 4693.166070),
    ),
    "distressed": (
        (bond("A", "2023-10-25", 4.95, issue_date="2008-06-10"), "2012-02-01", 40),
        (1.338934, 17.110016, 7.212834, 6.159024, 56.825964),
    ),
}


def measured(terms, settlement, price=100.0, settlement_days=0):
    prices = frame([{"date": settlement, "isin": "A", "price": float(price)}])
    return bond_analytics(frame([terms]), prices, settlement_days).row(0, named=True)


def received(terms, since, settlement):
    resolved = resolve_terms(feed_rows("bonds", [terms]))
    rows = resolved.select("terms_id", since=day(since), settlement_date=day(settlement))
    return ResolvedBonds.of(resolved, calendar("TARGET")).coupon_received(rows, "since").item()


@pytest.mark.parametrize(("given", "expected"), CASES.values(), ids=CASES)
def test_worked_cases(given, expected):
    row = measured(*given)
    assert [row[name] for name in oracle.MEASURES] == approx(expected, abs=5e-7)
    assert row["dirty_price"] == given[2] + row["accrued"]
    assert row["dv01"] == approx(row["modified_duration"] * row["dirty_price"] / 10_000)


def test_a_trade_before_easter_settles_after_it():
    row = measured(bond("A", "2034-02-15"), "2024-03-28", 101, settlement_days=2)
    assert row["settlement_date"] == day("2024-04-03")
    assert row["accrued"] == approx(0.524590, abs=5e-7)
    assert row["years_to_maturity"] == approx(10 - 48 / 366)


@pytest.mark.parametrize(
    ("terms", "since", "settlement", "expected"),
    [
        (LONG_FIRST, "2025-02-14", "2025-02-17", 4.394521),
        (LONG_FIRST, "2024-02-14", "2024-02-16", 0),
        (SHORT_FIRST, "2024-07-03", "2024-07-04", 1.442623),
        (SHORT_FIRST, "2024-07-04", "2024-07-05", 0),
        (SHORT_FIRST, "2024-01-01", "2026-07-04", 7.442623),
        (GILT, "2024-05-28", "2024-05-29", 0),
        (GILT, "2024-05-29", "2024-05-30", 2),
        (GILT, "2024-06-06", "2024-06-07", 0),
        (GILT | {"day_count": "ACT/360"}, "2024-05-01", "2024-06-07", 4 * 183 / 360),
        (GILT | {"day_count": "ACT/365F"}, "2024-05-01", "2024-06-07", 4 * 183 / 365),
        (bond("A", "2030-08-31", frequency=2, day_count="30/360"), "2025-02-01", "2025-03-01", 2),
        (bond("A", "2030-08-31", frequency=2, day_count="30E/360"), "2025-08-01", "2025-09-01", 2),
    ],
)
def test_the_coupon_that_a_holder_gains(terms, since, settlement, expected):
    assert received(terms, since, settlement) == approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("settlement", "accrued"),
    [("2024-05-29", 2 * 174 / 183), ("2024-05-30", -2 * 8 / 183), ("2024-06-07", 0)],
)
def test_accrued_is_negative_after_the_seventh_business_day_before_a_coupon(settlement, accrued):
    assert measured(GILT, settlement)["accrued"] == approx(accrued, abs=1e-14)


@pytest.mark.parametrize("day_count", ["ACT/ACT ICMA", "ACT/360"], ids=["series", "listed"])
def test_yields_at_and_around_zero(day_count):
    """Also on both sides of where the annuity's series gives way to its closed form."""
    terms = bond("A", "2054-02-15", 2.5, frequency=2, day_count=day_count, ex_dividend_days=0)
    terms = feed_rows("bonds", [terms])
    sizes = (1e-13, 1e-10, 1e-9, 1e-7, 1e-5, 1e-3, 0.33, 0.34, 0.35, 20, 21.5)
    yields = [0.0, *sizes, *(-size for size in sizes[:-2])]
    theirs = oracle.Oracle(terms.row(0, named=True))
    expected = frame([theirs.at(day("2024-05-16"), each) for each in yields])
    prices = expected.select("price", date=day("2024-05-16"), isin=pl.format("A{}", pl.row_index()))
    bonds = prices.select("isin").join(terms.drop("isin"), how="cross")
    found = bond_analytics(bonds, prices, 0)
    for name in oracle.MEASURES:
        assert found[name].to_list() == approx(expected[name].to_list(), rel=1e-12, abs=1e-12), name


def test_a_price_that_is_the_sum_of_the_cash_flows_yields_exactly_nothing():
    row = measured(bond("A", "2034-02-15"), "2024-02-15", 140)
    assert row["yield_pct"] == 0
    assert row["macaulay_duration"] == approx((4 * 55 + 1000) / 140, rel=1e-15)
    assert row["convexity"] == approx((4 * 440 + 100 * 110) / 140, rel=1e-15)


@pytest.mark.parametrize("price", [99.9, 99.999, 100.0, 100.02])
def test_one_day_from_maturity(price):
    row, years = measured(bond("A", "2025-02-14"), "2025-02-13", price), 1 / 366
    gain = 104 / (price + 4 * 365 / 366)
    assert row["yield_pct"] == approx(100 * (gain**366 - 1), rel=1e-9)
    assert row["simple_yield_pct"] == approx(100 * (gain - 1) / years, rel=1e-9)
    assert (row["macaulay_duration"], row["years_to_maturity"]) == approx((years, years))


def test_simple_yield_has_the_final_coupon_and_is_for_the_last_period_only():
    terms = bond("A", "2025-02-15")
    assert measured(terms, "2024-08-15", 100.2)["simple_yield_pct"] == approx(3.525009, abs=5e-7)
    assert measured(terms, "2024-02-15")["simple_yield_pct"] == approx(4)
    assert measured(terms, "2024-02-14")["simple_yield_pct"] is None


def test_before_issue_nothing_accrues_and_yield_is_to_the_issue_date():
    early, at_issue = (measured(SHORT_FIRST, when, 98.5) for when in ("2024-01-02", "2024-01-10"))
    assert early["accrued"] == 0
    assert [early[name] for name in MEASURES] == [at_issue[name] for name in MEASURES]


@pytest.mark.parametrize("settlement", ["2025-02-14", "2025-02-17", "2040-01-01"])
def test_from_maturity_there_are_no_analytics(settlement):
    row = measured(bond("A", "2025-02-14"), settlement)
    assert {row[name] for name in MEASURES} == {None}


@pytest.mark.parametrize("price", [0.01, 1, 1000])
def test_extreme_prices_have_the_yield_that_gives_them_back(price):
    growth = 1 + measured(bond("A", "2054-02-15"), "2024-02-15", price)["yield_pct"] / 100
    assert sum(4 / growth**k for k in range(1, 31)) + 100 / growth**30 == approx(price, rel=1e-12)


def test_a_dirty_price_below_zero_has_no_yield():
    row = measured(GILT, "2024-05-30", 0.01)
    assert row["dirty_price"] < 0
    assert (row["yield_pct"], row["modified_duration"], row["dv01"]) == (None, None, None)


def test_a_bond_with_no_coupon_and_no_frequency_compounds_annually():
    row = measured(bond("A", "2026-02-15", 0, frequency=0), "2024-02-15", 100 / 1.05**2)
    assert (row["yield_pct"], row["macaulay_duration"]) == approx((5, 2))
