"""Seeded random bonds against QuantLib."""

import random
from datetime import date
from itertools import product

import polars as pl
import pytest
import QuantLib as ql
from polars.testing import assert_frame_equal

from closemark import bond_analytics
from tests.bonds.oracle import DAY_COUNTS, ICMA, MEASURES, Oracle, random_bond, schedule
from tests.support import frame

SHAPES = ("regular", "short", "long")
MONTH_ENDS = [28, 29, 30, 31]


def sample(seed, day_count, days_of_month):
    """Bonds with each shape of first and last coupon, and prices with QuantLib's measures."""
    rng, bonds, prices = random.Random(seed), [], []
    for first, last, day_of_month in product(SHAPES, SHAPES, days_of_month):
        bond = random_bond(rng, f"S{seed}B{len(bonds)}", day_count, first, last, day_of_month)
        oracle = Oracle(bond)
        bonds.append(bond)
        prices += [
            {"date": day, "isin": bond["isin"], **oracle.at(day, rng.uniform(-1.5, 15))}
            for day in oracle.settlements(rng)
        ]
    return frame(bonds), frame(prices)


def analytics(bonds, prices):
    return bond_analytics(bonds, prices.select("date", "isin", "price"), settlement_days=0)


def assert_agree(ours, theirs, measures=MEASURES):
    assert_frame_equal(ours.select(measures), theirs.select(measures), rel_tol=0, abs_tol=1e-9)


@pytest.mark.parametrize(("seed", "day_count"), list(enumerate(DAY_COUNTS)))
def test_every_shape_frequency_and_ex_dividend_period(seed, day_count):
    bonds, prices = sample(seed, day_count, range(1, 28, 2))
    assert bonds["frequency"].n_unique() == 6
    assert prices["accrued"].min() < 0
    if day_count == "30/360":
        # Ex-dividend, QuantLib counts the days to come, which from a 31st are one too many to
        # make up the coupon with those gone.
        prices = prices.remove(pl.col("date").dt.day() == 31, pl.col("accrued") < 0)
    assert_agree(analytics(bonds, prices), prices)


@pytest.mark.parametrize("day_count", [ICMA, "ACT/365F", "ACT/360"])
def test_schedules_on_the_last_days_of_a_month(day_count):
    bonds, prices = sample(10, day_count, MONTH_ENDS * 3)
    assert_agree(analytics(bonds, prices), prices)


@pytest.mark.parametrize("day_count", ["30/360", "30E/360"])
def test_thirty_day_accrual_on_the_last_days_of_a_month(day_count):
    """QuantLib pays a regular period by its days too, so only a part's accrual is comparable."""
    bonds, prices = sample(11, day_count, MONTH_ENDS * 3)
    odd_last = prices.join(bonds, on="isin", maintain_order="left")["last_coupon_date"]
    first = prices.join(bonds, on="isin", maintain_order="left")["first_coupon_date"]
    regular = (prices["date"] >= first).fill_null(True) & (prices["date"] < odd_last).fill_null(
        True
    )
    prices = prices.filter(regular, pl.col("accrued") > 0)
    assert len(prices) > 200
    assert_agree(analytics(bonds, prices), prices, ["accrued"])


@pytest.mark.parametrize(
    ("issue", "coupon_day"),
    [(date(2024, 1, 31), 15), (date(2024, 1, 30), 15), (date(2024, 1, 10), 31)],
)
def test_the_31st_in_a_long_thirty_day_coupon_goes_by_the_issue_date(issue, coupon_day):
    bond = random_bond(random.Random(1), "LONG", "30/360", "long", "regular", 1) | {
        "coupon_pct": 3.6,
        "frequency": 1,
        "issue_date": issue,
        "first_coupon_date": date(2025, 3, coupon_day),
        "maturity_date": date(2030, 3, coupon_day),
    }
    days = [date(2024, 3, 31), date(2024, 7, 30), date(2024, 7, 31), date(2024, 8, 1)]
    prices = frame([{"date": d, "isin": "LONG", **Oracle(bond).at(d, 3.0)} for d in days])
    assert_agree(analytics(frame([bond]), prices), prices, ["accrued"])


def test_quantlibs_own_bond_and_yield_solver():
    """With nothing of the oracle's but the schedule."""
    rng, bonds, prices = random.Random(12), [], []
    for number, first in enumerate(SHAPES * 40):
        terms = random_bond(rng, f"B{number}", ICMA, first, "regular", rng.randrange(1, 28))
        bonds.append(terms | {"ex_dividend_days": 0})
        dates = schedule(terms)
        count = ql.ActualActual(ql.ActualActual.ISMA, dates)
        bond = ql.FixedRateBond(0, 100.0, dates, [terms["coupon_pct"] / 100], count, ql.Unadjusted)
        day, price = (
            dates[0] + rng.randrange(dates[len(dates) - 2] - dates[0]),
            rng.uniform(96, 112),
        )
        clean = ql.BondPrice(price, ql.BondPrice.Clean)
        solved = bond.bondYield(clean, count, ql.Compounded, terms["frequency"], day, 1e-14)
        found = {"accrued": bond.accruedAmount(day), "yield_pct": 100 * solved}
        prices.append({"date": day.to_date(), "isin": terms["isin"], "price": price, **found})
    assert_agree(analytics(frame(bonds), frame(prices)), frame(prices), ["accrued", "yield_pct"])


def test_a_rows_bits_do_not_depend_on_the_batch():
    samples = [sample(20 + n, day_count, [7, 31]) for n, day_count in enumerate(DAY_COUNTS)]
    bonds, prices = (pl.concat(parts) for parts in zip(*samples, strict=True))
    together = analytics(bonds, prices)

    def check(some_bonds, rows):
        assert_frame_equal(analytics(some_bonds, prices[rows]), together[rows], check_exact=True)

    rows = random.Random(1).sample(range(len(prices)), len(prices))
    check(bonds.reverse(), rows)
    check(bonds, rows[:7])
    for row in rows[:12]:
        check(bonds.filter(isin=prices["isin"][row]), [row])

    copies = [
        pl.concat(f.with_columns(pl.col("isin") + f"C{n}") for n in range(40))
        for f in (bonds, prices)
    ]
    crowd = analytics(*copies)  # more rows than the solver takes at once
    assert_frame_equal(
        crowd.drop("isin"), pl.concat([together.drop("isin")] * 40), check_exact=True
    )
