"""Seeded markets around the change of rebalance time, with every kind of event in a few months."""

import random
from dataclasses import asdict, replace
from datetime import date, timedelta

import polars as pl

from tests.families.mts.plain import FIXINGS, Bond, Market, add_months, next_day, settles
from tests.families.mts.steps import AS_GIVEN, INDEXES, index

FIRST, LAST = date(2020, 8, 3), date(2021, 2, 10)

# Finland's one short bond is held for want of another and repaid; a new one comes months later.
SHORT = {"countries": ["FI"], "min_years": 0, "max_years": 1}
SHORT_MID = SHORT | {"price_side": "mid"}
ALL_INDEXES = [*INDEXES.values(), index("SHORT", **SHORT), index("SHORT-MID", **SHORT_MID)]
CONFIG = f"""indexes = ["MTS-*", "SHORT*"]
{AS_GIVEN}
[[index]]
id = "SHORT"
extends = "MTS-BROAD"
countries = ["FI"]
min_years = 0
max_years = 1

[[index]]
id = "SHORT-MID"
extends = "SHORT"
price_side = "mid"
"""

_RATINGS = [
    *(
        (date(2015, 1, 5), a, g, c)
        for c in ("DE", "FI")
        for a, g in (("sp", "AA"), ("fitch", "AAA"))
    ),
    *((date(2015, 1, 5), a, "BBB-", c) for c in ("IT", "PT") for a in ("sp", "fitch")),
    (date(2015, 1, 5), "dbrs", "BBB", "PT"),
    (date(2015, 1, 5), "moodys", "Baa3", "IT"),
    (date(2020, 9, 16), "sp", "BB+", "PT"),  # on Selection Day
    (date(2020, 10, 2), "moodys", "Ba1", "IT"),
    (date(2020, 11, 17), "moodys", "Baa3", "PT"),  # the day after one
    (date(2020, 12, 9), "fitch", "NR", "IT"),
]


def market(seed):
    rng = random.Random(seed)
    bonds = [replace(bond, isin=f"B{n:02d}") for n, bond in enumerate(_bonds(rng))]
    amounts = {}
    for bond in bonds:
        size = 1.5e9 if bond.country != "FI" and rng.random() < 0.15 else rng.randrange(2, 20) * 1e9
        amounts[min(bond.issue_date, date(2020, 7, 1)), bond.isin] = size
        for taps in (1, 2):
            day = FIRST + timedelta(days=90 * taps - rng.randrange(1, 90))
            amounts[day, bond.isin] = size + taps * 5e8
    amounts = sorted((day, isin, par) for (day, isin), par in amounts.items())
    return Market(bonds, amounts, _RATINGS, _quotes(rng, bonds))


def _bonds(rng):
    def bond(maturity, issue=None, **terms):
        drawn = {
            "country": rng.choice(["DE", "IT", "PT"]),
            "coupon_pct": rng.randrange(0, 24) / 4,
            "frequency": rng.choice([1, 2]),
            "ex_dividend_days": rng.choice([0, 0, 0, 7]),
        }
        issue = issue or date(2016, 1, 4) + timedelta(days=rng.randrange(1500))
        return Bond("", issue_date=issue, maturity_date=maturity, **drawn | terms)

    def within_the_months(years_on):
        return add_months(FIRST + timedelta(days=rng.randrange(30, 180)), 12 * years_on)

    for years in (1, 3, 5, 7, 10, 15, 25):  # each crosses a band's edge, one of them exactly on it
        yield bond(within_the_months(years))
        yield bond(within_the_months(years).replace(day=1))
    for years in (2, 4, 8, 12, 20):
        yield bond(within_the_months(years))
    # Their coupons count on a rebalance day, or on the day after.
    for month, day in ((10, 2), (10, 5), (12, 2), (12, 3), (10, 31)):
        yield bond(date(2029, month, day), coupon_pct=3.0, ex_dividend_days=0)
    for issue in (date(2020, 9, 16), date(2020, 10, 19), date(2020, 11, 4), date(2020, 12, 14)):
        new = bond(within_the_months(rng.choice([4, 6, 30])), issue)
        yield replace(new, first_coupon_date=new.grid[rng.choice([1, 2])])
    yield bond(date(2020, 10, rng.randrange(7, 28)), country="FI", coupon_pct=2.0)
    yield bond(date(2021, 9, 15), date(2020, 12, 1), country="FI")
    for odd in (
        *({"country": "GR"}, {"currency": "USD"}, {"sector": "covered"}, {"on_mts": False}),
        *({"coupon_type": "inflation"}, {"features": "callable"}),
    ):
        yield bond(within_the_months(6), **odd)


def _quotes(rng, bonds):
    quotes, rate, day = {}, 0.002, FIRST
    spreads = {bond: rng.uniform(-0.006, 0.01) for bond in bonds}
    no_morning = rng.choice([date(2020, 9, 30), date(2020, 10, 30)])
    while day <= LAST:
        settlement = settles(day)
        quoted = [b for b in bonds if b.issue_date - timedelta(days=6) <= day]
        flows = {b: b.flows(settlement) for b in quoted if settlement < b.maturity_date}
        for fixing in FIXINGS[day == no_morning :]:
            rate += rng.gauss(0, 0.0002)
            for bond, cash_flows in flows.items():
                growth = 1 + (rate + spreads[bond] + rng.gauss(0, 0.00003)) / bond.frequency
                mid = sum(c / growth**k for k, c in cash_flows) - bond.accrued(settlement)
                half = rng.uniform(0.01, 0.08)
                if rng.random() > 0.02:
                    quotes[day, fixing, bond.isin] = (round(mid - half, 3), round(mid + half, 3))
        day = next_day(day)
    return quotes


def feeds(market, through=LAST):
    """The market as rows of each feed, with none dated after `through`."""

    def dated(rows, *columns):
        return pl.DataFrame(rows, ["date", *columns], orient="row").filter(
            pl.col("date") <= through
        )

    return {
        "bonds": pl.DataFrame([asdict(bond) for bond in market.bonds]).with_columns(
            issuer="country"
        ),
        "amounts": dated(market.amounts, "isin", "outstanding"),
        "ratings": dated(market.ratings, "agency", "rating", "country"),
        "prices": dated(
            [k + v for k, v in market.quotes.items()], "fixing", "isin", "bid", "offer"
        ),
    }
