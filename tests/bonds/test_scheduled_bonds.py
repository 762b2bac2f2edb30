"""Steps, sinks, odd last coupons and effective maturity, against QuantLib."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from polars.testing import assert_frame_equal

from closemark.bonds.analytics import ResolvedBonds
from closemark.bonds.terms import resolve_terms
from closemark.core import contracts
from closemark.market.calendars import calendar
from tests.support import day

ISSUE, MATURITY = "2020-03-15", "2030-03-15"
STEPS = [("2023-03-15", "coupon", 7.0), ("2026-09-15", "coupon", 8.5)]
SINKS = [("2024-03-15", "sink", 10.0), ("2025-09-15", "sink", 25.0), ("2028-03-15", "sink", 30.0)]
LEVEL = [
    (f"{year}-{month}-15", "sink", 5.0) for year in range(2021, 2030) for month in ("03", "09")
]
CALLS = [
    ("2025-03-15", "call", 103.0),
    ("2026-03-15", "call", 101.5),
    ("2028-03-15", "call", 100.0),
]
CASES = {
    "step-up": ({}, STEPS),
    "sinking": ({}, SINKS),
    "amortiser": ({}, LEVEL),
    "sunk before maturity": ({}, [*SINKS, ("2029-03-15", "sink", 35.0)]),
    "short last": ({"last_coupon_date": MATURITY, "maturity_date": "2030-06-01"}, []),
    "long last": ({"last_coupon_date": "2029-09-15", "maturity_date": "2030-07-20"}, []),
    "to a reset": ({"effective_maturity_date": "2027-03-15"}, []),
    "to a call": ({"effective_maturity_date": "2027-03-15"}, CALLS),
    "to a call between coupons": ({"effective_maturity_date": "2027-06-01"}, CALLS),
    "everything": (
        {"issue_date": "2020-01-20", "first_coupon_date": "2020-09-15"}
        | {"last_coupon_date": MATURITY, "maturity_date": "2030-05-01"},
        STEPS + SINKS,
    ),
}


def resolved(terms, schedule):
    row = {
        **{"isin": "A", "issuer": "A", "country": "CA", "currency": "CAD", "sector": "energy"},
        **{"coupon_pct": 6.0, "frequency": 2, "issue_date": ISSUE, "maturity_date": MATURITY},
        **terms,
    }
    row = {name: day(value) if name.endswith("_date") else value for name, value in row.items()}
    bonds = contracts.feed("bonds").conform(pl.DataFrame([row]))
    rows = [("A", day(when), kind, value) for when, kind, value in schedule]
    schedules = pl.DataFrame(rows, contracts.feed("schedules").schema, orient="row")
    return ResolvedBonds.of(resolve_terms(bonds), calendar("CANADA"), schedules)


def measured(bonds, days, prices=100.0):
    rows = pl.DataFrame({"settlement_date": days, "clean_price": prices, "terms_id": 0})
    return bonds.analytics(rows)


def quantlib_bond(terms, schedule):
    """The bond, its day counter, and the last day of its effective life."""
    iso = ql.DateParser.parseISO
    issue, maturity = terms.get("issue_date", ISSUE), terms.get("maturity_date", MATURITY)
    sunk = {when: value for when, kind, value in schedule if kind == "sink"}
    end = max(sunk) if sum(sunk.values()) == 100 else terms.get("effective_maturity_date", maturity)
    regular = [f"{year}-{month}-15" for year in range(2020, 2031) for month in ("03", "09")]
    first = terms.get("first_coupon_date", "2020-09-15")
    last = max(d for d in regular if d <= min(end, terms.get("last_coupon_date", end)))
    dates = ql.Schedule(
        *(iso(issue), iso(end), ql.Period(6, ql.Months), ql.NullCalendar()),
        *(ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False),
        *(iso(first), iso(last) if last < end else ql.Date()),
    )
    counter = ql.ActualActual(ql.ActualActual.ISMA)

    def latest(wanted, when, otherwise):
        return [otherwise, *(v for d, kind, v in schedule if kind == wanted and d <= when)][-1]

    starts = [start.ISO() for start in list(dates)[:-1]]
    notionals = [100 - sum(v for d, v in sunk.items() if d <= start) for start in starts]
    rates = [latest("coupon", start, 6.0) / 100 for start in starts]
    if sunk:
        bond = ql.AmortizingFixedRateBond(0, notionals, dates, rates, counter, ql.Unadjusted)
    else:
        redemption = latest("call", end, 100.0)
        bond = ql.FixedRateBond(0, 100.0, dates, rates, counter, ql.Unadjusted, redemption)
    return bond, counter, day(end)


@pytest.mark.parametrize("case", CASES)
def test_accrued_yield_and_risk_agree_with_quantlib(case):
    terms, schedule = CASES[case]
    theirs, counter, end = quantlib_bond(terms, schedule)
    random = np.random.default_rng(4)
    start = day(terms.get("issue_date", ISSUE))
    days = [start + timedelta(int(n)) for n in random.integers(0, (end - start).days - 30, 60)]
    days += [day(when) + timedelta(n) for when, *_ in schedule for n in (-1, 0, 1)]
    days = [settles for settles in days if settles < end - timedelta(30)]
    prices = random.uniform(70, 112, len(days))
    icma = measured(resolved(terms | {"day_count": "ACT/ACT ICMA"}, schedule), days, prices)
    canadian = measured(resolved(terms, schedule), days, prices)

    for ours, quoted in zip(icma.rows(named=True), canadian.rows(named=True), strict=True):
        settles = ql.Date.from_date(ours["settlement_date"])
        price = ql.BondPrice(ours["clean_price"], ql.BondPrice.Clean)
        basis = (counter, ql.Compounded, ql.Semiannual)
        rate = ql.BondFunctions.bondYield(theirs, price, *basis, settles, 1e-14, 200)
        at_yield = ql.InterestRate(rate, *basis)
        expected = {
            "yield_pct": 100 * rate,
            "macaulay_duration": ql.BondFunctions.duration(
                theirs, at_yield, ql.Duration.Macaulay, settles
            ),
            "modified_duration": ql.BondFunctions.duration(
                theirs, at_yield, ql.Duration.Modified, settles
            ),
            "convexity": ql.BondFunctions.convexity(theirs, at_yield, settles),
        }
        assert ours["accrued"] == pytest.approx(theirs.accruedAmount(settles), abs=1e-12)
        for row in (ours, quoted):  # a Canadian yield is quoted on ACT/ACT accrued
            assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_the_price_at_a_yield_is_the_inverse_and_no_row_depends_on_another(case):
    bonds = resolved(*CASES[case])
    days = pl.date_range(date(2020, 3, 1), date(2027, 3, 1), "53d", eager=True)
    whole = measured(bonds, days, np.linspace(80, 110, len(days)))
    assert bonds.dirty_price_at_yield(whole).to_list() == pytest.approx(
        whole["dirty_price"].to_list(), abs=1e-10
    )
    part = whole[20:23]
    assert_frame_equal(
        measured(bonds, part["settlement_date"], part["clean_price"]), part, check_exact=True
    )


@pytest.mark.parametrize(
    ("terms", "schedule", "settles", "expected"),
    [
        # 15 March to 15 September has 184 days.
        ({}, [], "2024-09-13", 2.991781),
        ({}, [], "2024-09-14", 2.983562),
        ({}, [], "2024-09-15", 0.0),
        ({}, STEPS, "2023-03-14", 6 * 180 / 365),
        ({}, STEPS, "2023-03-25", 7 * 10 / 365),
        ({}, [("2023-04-14", "coupon", 8.0)], "2023-04-24", (6 * 30 + 8 * 10) / 365),
        ({}, [("2023-04-14", "sink", 50.0)], "2023-09-14", 3 - 6 / 365),
        (CASES["long last"][0], [], "2030-03-25", 3 + 6 * 10 / 365),
        (CASES["everything"][0], [], "2020-09-14", 6 * 55 / 365 + 3 - 6 / 365),
    ],
)
def test_canadian_accrued(terms, schedule, settles, expected):
    accrued = measured(resolved(terms, schedule), [day(settles)])["accrued"].item()
    assert accrued == pytest.approx(expected, abs=5e-7)


def test_a_sink_between_coupons_is_paid_with_its_interest():
    bonds = resolved({}, [("2029-12-15", "sink", 40.0)])
    row = measured(bonds, [day("2029-09-15")], 99.0).row(0, named=True)
    discount, part = 1 / (1 + row["yield_pct"] / 200), 91 / 181
    assert 0.4 * (100 + 3 * part) * discount**part + 0.6 * 103 * discount == pytest.approx(99)


@pytest.mark.parametrize(("effective", "days"), [("2027-03-15", 181), ("2026-12-15", 91)])
def test_life_and_simple_yield_run_to_effective_maturity(effective, days):
    bonds = resolved({"effective_maturity_date": effective}, CALLS)
    rows = measured(bonds, [day("2026-09-14"), day("2026-09-15"), day(effective)], 99.0)
    years = days / 181 / 2
    simple = 100 * ((101.5 + 6 * years) / 99 - 1) / years
    assert rows["years_to_maturity"].to_list()[1:] == [pytest.approx(years), None]
    assert rows["simple_yield_pct"].to_list() == [None, pytest.approx(simple), None]


def test_an_ex_dividend_buyer_of_a_sinking_bond_gets_the_sink_but_not_the_coupon():
    terms = {"ex_dividend_days": 7, "day_count": "ACT/ACT ICMA"}
    bonds = resolved(terms, [("2029-09-15", "sink", 40.0)])
    row = measured(bonds, [day("2029-09-13")]).row(0, named=True)
    discount = 1 / (1 + row["yield_pct"] / 200)
    value = (40 + 0.6 * 103 * discount) * discount ** (2 / 184)
    assert value == pytest.approx(100 - 3 * 2 / 184, abs=1e-10)
