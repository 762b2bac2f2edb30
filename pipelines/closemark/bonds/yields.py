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
_NEAR_ZERO = 1e-8  # a rate at which the closed form of an annuity's slope has lost half its digits


class Moments(NamedTuple):
    """Sums over cash flows of the present value, times 1, time, and time squared."""

    value: Floats
    by_time: Floats
    by_time_squared: Floats


class CashFlows(Protocol):
    def moments(self, rate: Floats) -> Moments: ...

    def guess(self, dirty_price: Floats) -> Floats:
        """A finite rate to start from."""

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        """What to add to the rate: the log of value over price, divided by the mean time."""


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

    def guess(self, dirty_price: Floats) -> Floats:
        """The dealers' rule of thumb: income and pull to par, over the mean sum invested."""
        periods = self.time_to_first + self.count
        clean = dirty_price - self.first + self.coupon * self.time_to_first
        rate = (self.coupon + (self.principal - clean) / periods) / (
            0.6 * clean + 0.4 * self.principal
        )
        return np.fmin(np.fmax(rate / (1 + 0.5 * rate), -0.02), 0.2)

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        """A third of the work of `moments`. Only the value needs every digit, not its slope."""
        count, start = self.count, self.time_to_first
        span, one = count * -rate, np.expm1(rate)
        last_discount, annuity = np.exp(span), np.expm1(span) / -one
        last_time = count * last_discount
        annuity_by_time = annuity + (annuity - last_time) / one
        if (cancels := np.abs(rate) < _NEAR_ZERO).any():
            annuity = np.where(rate == 0, count, annuity)
            annuity_by_time = np.where(cancels, annuity * (count + 1) / 2, annuity_by_time)
        at_first = self.first + self.coupon * annuity + self.principal * last_discount
        time = start + (self.coupon * annuity_by_time + self.principal * last_time) / at_first
        step: Floats = (np.log(at_first / dirty_price) - rate * start) / time
        return step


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

    def guess(self, dirty_price: Floats) -> Floats:
        return np.zeros_like(dirty_price)

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        each = self.amount * np.exp(-rate[self.row] * self.time)
        value, by_time = np.bincount(self.row, each), np.bincount(self.row, each * self.time)
        step: Floats = np.log(value / dirty_price) * value / by_time
        return step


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
    if finite.all():
        return measures
    return {name: np.where(finite, measure, np.nan) for name, measure in measures.items()}


def yield_alone_pct(flows: CashFlows, dirty_price: Floats, frequency: Floats) -> Floats:
    with np.errstate(all="ignore"):
        found = 100 * frequency * np.expm1(_rate_from_dirty_price(flows, dirty_price))
    return np.where(np.isfinite(found), found, np.nan)


def _rate_from_dirty_price(flows: CashFlows, dirty_price: Floats) -> Floats:
    rate = flows.guess(dirty_price)
    unsolved = np.ones(len(rate), dtype=bool)
    for _ in range(_MAX_STEPS):
        step = flows.newton_step(rate, dirty_price)
        np.add(rate, step, out=rate, where=unsolved)
        unsolved &= np.abs(step) > _LAST_STEP
        if not unsolved.any():
            return rate
    return np.where(unsolved, np.nan, rate)
