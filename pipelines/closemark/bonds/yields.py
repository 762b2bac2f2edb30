"""Yield and risk from a dirty price.

Time is in coupon periods, and the unknown is the rate r = log(1 + yield / frequency). The log of
the price is convex and falling in r, so Newton's method on it converges from any start. Each row
stops on its own test, so its bits never depend on the other rows.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The error after a Newton step is about the square of that step.
_LAST_STEP = 1e-9
_MAX_STEPS = 60


class Moments(NamedTuple):
    """Sums over cash flows of the present value, times 1, time, and time squared."""

    value: Floats
    by_time: Floats
    by_time_squared: Floats


class CashFlows(Protocol):
    def moments(self, rate: Floats) -> Moments: ...


@dataclass(frozen=True)
class RegularFlows:
    """One `first` payment, then `count` equal coupons a period apart, and `principal` last."""

    time_to_first: Floats
    first: Floats
    coupon: Floats
    count: Floats
    principal: Floats | float

    def moments(self, rate: Floats) -> Moments:
        count, start = self.count, self.time_to_first
        span = count * rate
        one, whole = np.expm1(rate), np.expm1(span)
        last_discount = np.exp(-span)
        annuity = np.where(rate == 0, count, whole * last_discount / one)
        (skew_one, spread_one), (skew_all, spread_all) = _shape(rate, one), _shape(span, whole)
        mean = (count + 1) / 2 + skew_one - count * skew_all
        variance = count * count * spread_all - spread_one

        coupons, principal = self.coupon * annuity, self.principal * last_discount
        to_coupons, to_principal = start + mean, start + count
        discount = np.exp(-rate * start)
        return Moments(
            discount * (self.first + coupons + principal),
            discount * (self.first * start + coupons * to_coupons + principal * to_principal),
            discount
            * (
                self.first * start * start
                + coupons * (variance + to_coupons * to_coupons)
                + principal * to_principal * to_principal
            ),
        )


def _shape(z: Floats, expm1_z: Floats) -> tuple[Floats, Floats]:
    """g(z) = 1/(e^z - 1) - 1/z + 1/2 and its slope, which give an annuity's mean and variance.

    The terms cancel near zero, where the Bernoulli series takes over.
    """
    q, inverse, s = 1 / expm1_z, 1 / z, z * z
    near_zero = s < 0.01
    series = z * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s * (1 / 1209600))))
    slope = 1 / 12 - s * (1 / 240 - s * (1 / 6048 - s * (1 / 172800 - s * (1 / 5322240))))
    return (
        np.where(near_zero, series, q - inverse + 0.5),
        np.where(near_zero, slope, inverse * inverse - q * (1 + q)),
    )


@dataclass(frozen=True)
class ListedFlows:
    """Any cash flows, one entry each; `row` says whose. Every row has at least one."""

    row: NDArray[np.int64]
    time: Floats
    amount: Floats

    def moments(self, rate: Floats) -> Moments:
        value = self.amount * np.exp(-rate[self.row] * self.time)
        terms = (value, value * self.time, value * self.time * self.time)
        return Moments(*(np.bincount(self.row, term).astype(np.float64) for term in terms))


def yield_and_risk(flows: CashFlows, dirty_price: Floats, frequency: Floats) -> dict[str, Floats]:
    """Yield, durations and convexity (MTS Appendix B). NaN where a price has no yield."""
    # Both sides of each np.where are evaluated, and a price may have no yield at all.
    with np.errstate(all="ignore"):
        rate = _rate_from_dirty_price(flows, dirty_price)
        value, by_time, by_time_squared = flows.moments(rate)
        growth = np.exp(rate)
        macaulay = by_time / value / frequency
        measures = {
            "yield_pct": 100 * frequency * np.expm1(rate),
            "macaulay_duration": macaulay,
            "modified_duration": macaulay / growth,
            "convexity": (by_time_squared + by_time) / value / np.square(growth * frequency),
        }
    finite = np.logical_and.reduce([np.isfinite(measure) for measure in measures.values()])
    return {name: np.where(finite, measure, np.nan) for name, measure in measures.items()}


def _rate_from_dirty_price(flows: CashFlows, dirty_price: Floats) -> Floats:
    rate = np.zeros_like(dirty_price)
    unsolved = np.ones(len(rate), dtype=bool)
    for _ in range(_MAX_STEPS):
        value, by_time, _ = flows.moments(rate)
        step = np.log(value / dirty_price) * value / by_time
        rate = np.where(unsolved, rate + step, rate)
        unsolved &= np.abs(step) > _LAST_STEP
        if not unsolved.any():
            break
    return np.where(unsolved, np.nan, rate)
