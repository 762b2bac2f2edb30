"""The yield solver's short cuts, on prices far from where they were tuned."""

import math

import numpy as np
import polars as pl
import pytest

from closemark import bond_analytics
from closemark.bonds.yields import RegularFlows, rate_from_dirty_price
from tests.support import bond, business_days, frame


def plain_value(rate, time_to_first, coupon, count):
    payments = [coupon + 100 * (number == count) for number in range(count + 1)]
    return math.fsum(p * math.exp(-rate * (time_to_first + n)) for n, p in enumerate(payments))


def test_every_rate_is_found_from_its_price():
    random, rows = np.random.default_rng(1), 4000
    count = random.choice([0, 1, 5, 30, 100, 200, 1200], rows)
    coupon = random.choice([0, 0.01, 2, 15], rows)
    time_to_first = random.choice([1 / 366, 0.1, 0.5, 1, 1.9], rows)
    # The last payment is worth from a billionth of itself to 150 times.
    span = random.uniform(-5, 20, rows) * random.choice([1, 1e-2, 1e-9, 0], rows)
    rate = span / (count + 2)
    price = np.array(list(map(plain_value, rate, time_to_first, coupon, count)))

    flows = RegularFlows(time_to_first, coupon, coupon, count.astype(float), np.full(rows, 100.0))
    with np.errstate(all="ignore"):
        found = rate_from_dirty_price(flows, price, flows.guess(price))
    # A price has 16 digits, and a bond with a day left turns the last of them into 1e-13 of rate.
    np.testing.assert_allclose(found, rate, rtol=0, atol=1e-12)


@pytest.mark.parametrize("most_rows", [1, 7, 100])
def test_no_bit_depends_on_how_rows_are_shared_among_threads(most_rows, monkeypatch):
    bonds = frame(
        [
            bond("REGULAR", "2034-02-15", day_count=None),
            bond("LISTED", "2031-06-30", day_count="ACT/360"),
            bond("MATURING", "2024-03-15", day_count=None),
        ]
    )
    days = pl.DataFrame({"date": business_days("2024-01-02", "2024-05-31")})
    prices = days.join(bonds[["isin"]], how="cross", maintain_order="left_right")
    prices = prices.with_columns(price=95 + pl.int_range(pl.len()) / 32)
    in_one = bond_analytics(bonds, prices)
    assert 0 < in_one["yield_pct"].null_count() < len(days)
    monkeypatch.setattr("closemark.core.arrays._MOST_ROWS", most_rows)
    assert bond_analytics(bonds, prices).equals(in_one)
