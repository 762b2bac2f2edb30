"""Yield and risk from a dirty price.

Time is in coupon periods, and the unknown is the rate r = log(1 + yield / frequency). The log of
the price is convex and falling in r, so Newton's method on it converges from any start. Each row
stops on its own test, so its bits never depend on the other rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from closemark.core.arrays import Floats, RowNumbers, ranges

START_WITHIN = (-0.02, 0.2)
_USUAL_STEPS = 2  # every row takes these, and only the few that need more are picked out
# The error after a Newton step is about the square of that step.
_LAST_STEP = 1e-8
_MAX_STEPS = 60
_NEAR_ZERO = 1e-8  # a rate at which the closed form of an annuity's slope has lost half its digits
_SERIES_BELOW = 0.1  # the rate times the count of coupons


class Moments(NamedTuple):
    """Means over the cash flows, weighted by their present values."""

    time: Floats
    time_squared: Floats


class CashFlows(Protocol):
    def only(self, rows: RowNumbers) -> "CashFlows": ...

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        """What to add to the rate: the log of value over price, divided by the mean time."""


@dataclass(frozen=True)
class RegularFlows:
    """One `first` payment, then `count` equal coupons a period apart, and `principal` last."""

    time_to_first: Floats
    first: Floats
    coupon: Floats
    count: Floats
    principal: Floats

    def only(self, rows: RowNumbers) -> "RegularFlows":
        return RegularFlows(*(column[rows] for column in vars(self).values()))

    def value(self, rate: Floats) -> Floats:
        span = self.count * -rate
        annuity = np.where(rate == 0, self.count, np.expm1(span) / -np.expm1(rate))
        at_first = self.first + self.coupon * annuity + self.principal * np.exp(span)
        value: Floats = np.exp(-rate * self.time_to_first) * at_first
        return value

    def moments(self, rate: Floats) -> Moments:
        count, start = self.count, self.time_to_first
        span = count * rate
        one, whole = np.expm1(rate), np.expm1(span)
        # Each payment is grown to the last one's date, which leaves the weights as they are.
        grown = whole / one
        np.copyto(grown, count, where=rate == 0)
        # The mean and the variance of the coupons' times, counted from the first payment.
        of_one, of_all = 1 / one, count / whole
        mean = 1 + of_one - of_all
        variance = of_one * (1 + of_one) - of_all * (count + of_all)
        near = np.flatnonzero(np.abs(span) < _SERIES_BELOW)
        mean[near], variance[near] = _near_zero(rate[near], count[near])

        coupons, principal_by_time = self.coupon * grown, self.principal * count
        value = self.first * (whole + 1) + coupons + self.principal
        later = (coupons * mean + principal_by_time) / value  # from the first payment
        later_squared = (coupons * (variance + mean * mean) + principal_by_time * count) / value
        time = start + later
        return Moments(time, later_squared + start * (time + later))

    def guess(self, dirty_price: Floats) -> Floats:
        """The dealers' rule of thumb: income and pull to par, over the mean sum invested."""
        periods = self.time_to_first + self.count
        clean = dirty_price - self.first + self.coupon * self.time_to_first
        rate = (self.coupon + (self.principal - clean) / periods) / (
            0.6 * clean + 0.4 * self.principal
        )
        return np.clip(rate / (1 + 0.5 * rate), *START_WITHIN)

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        """A third of the work of `moments`. Only the value needs every digit, not its slope."""
        count, start = self.count, self.time_to_first
        span, one = count * -rate, np.expm1(rate)
        discounted_by = np.expm1(span)
        last_discount, annuity = _exp(span, discounted_by), -discounted_by / one
        last_time = count * last_discount
        annuity_by_time = annuity + (annuity - last_time) / one
        if (cancels := np.abs(rate) < _NEAR_ZERO).any():
            annuity = np.where(rate == 0, count, annuity)
            annuity_by_time = np.where(cancels, annuity * (count + 1) / 2, annuity_by_time)
        at_first = self.first + self.coupon * annuity + self.principal * last_discount
        time = start + (self.coupon * annuity_by_time + self.principal * last_time) / at_first
        step: Floats = (np.log(at_first / dirty_price) - rate * start) / time
        # Halley's term, with the variance of a principal and coupons spread evenly before it.
        # Few rows then need a third step. Far from the root it could do harm, so it is capped.
        step *= 1 + np.clip(step * (count + start - time) * (1 / 3), -0.1, 0.1)
        return step


def _exp(power: Floats, less_one: Floats) -> Floats:
    """From `expm1` of the same power, in a tenth of the time, where that loses no digit."""
    found = 1 + less_one
    if len(small := np.flatnonzero(found < 0.125)):
        found[small] = np.exp(power[small])
    return found


def _near_zero(rate: Floats, count: Floats) -> tuple[Floats, Floats]:
    """An annuity's mean and variance where their closed forms cancel.

    By the Bernoulli series of g(z) = 1/(e^z - 1) - 1/z + 1/2 and its slope, at r and at count x r.
    """
    (g_one, slope_one), (g_all, slope_all) = map(_bernoulli, (rate, count * rate))
    return (0.5 - g_all) * count + (0.5 + g_one), count * count * slope_all - slope_one


def _bernoulli(z: Floats) -> tuple[Floats, Floats]:
    s = z * z
    g = z * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s * (1 / 1209600))))
    return g, 1 / 12 - s * (1 / 240 - s * (1 / 6048 - s * (1 / 172800 - s * (1 / 5322240))))


@dataclass(frozen=True)
class ListedFlows:
    """Any cash flows, one entry each; `row` says whose, in order. Every row has at least one."""

    row: RowNumbers
    time: Floats
    amount: Floats

    def only(self, rows: RowNumbers) -> "ListedFlows":
        first, stop = (np.searchsorted(self.row, rows, side) for side in ("left", "right"))
        row, at = ranges(first, stop - first)
        return ListedFlows(row, self.time[at], self.amount[at])

    def value(self, rate: Floats) -> Floats:
        return self._sums(self._discounted(rate))

    def moments(self, rate: Floats) -> Moments:
        each = self._discounted(rate)
        value, by_time = self._sums(each), each * self.time
        return Moments(self._sums(by_time) / value, self._sums(by_time * self.time) / value)

    def newton_step(self, rate: Floats, dirty_price: Floats) -> Floats:
        each = self._discounted(rate)
        value = self._sums(each)
        step: Floats = np.log(value / dirty_price) * value / self._sums(each * self.time)
        return step

    def _discounted(self, rate: Floats) -> Floats:
        each: Floats = self.amount * np.exp((-rate)[self.row] * self.time)
        return each

    def _sums(self, each: Floats) -> Floats:
        return np.add.reduceat(each, self._starts)

    @cached_property
    def _starts(self) -> RowNumbers:
        return np.flatnonzero(np.diff(self.row, prepend=-1))


def rate_from_dirty_price(flows: CashFlows, dirty_price: Floats, start: Floats) -> Floats:
    """NaN where a price has no yield. The caller has NumPy ignore floating-point errors."""
    rate = start
    for _ in range(_USUAL_STEPS):
        step = flows.newton_step(rate, dirty_price)
        rate = rate + step
    unsolved = np.flatnonzero(np.abs(step) > _LAST_STEP)
    for _ in range(_MAX_STEPS):
        if not len(unsolved):
            break
        step = flows.only(unsolved).newton_step(rate[unsolved], dirty_price[unsolved])
        rate[unsolved] += step
        unsolved = unsolved[np.abs(step) > _LAST_STEP]
    rate[unsolved] = np.nan
    return rate


def risk_at(rate: Floats, moments: Moments, frequency: Floats) -> dict[str, Floats]:
    """Yield, durations and convexity (MTS Appendix B). All are NaN where any is not finite."""
    per_period = np.expm1(rate)
    growth = _exp(rate, per_period) * frequency
    measures = {
        "yield_pct": 100 * frequency * per_period,
        "macaulay_duration": moments.time / frequency,
        "modified_duration": moments.time / growth,
        "convexity": (moments.time_squared + moments.time) / (growth * growth),
    }
    if len(none := np.flatnonzero(~np.isfinite(measures["yield_pct"] + measures["convexity"]))):
        for values in measures.values():
            values[none] = np.nan
    return measures


def yield_alone_pct(flows: RegularFlows, dirty_price: Floats, frequency: Floats) -> Floats:
    with np.errstate(all="ignore"):
        rate = rate_from_dirty_price(flows, dirty_price, flows.guess(dirty_price))
        found = 100 * frequency * np.expm1(rate)
    return np.where(np.isfinite(found), found, np.nan)
