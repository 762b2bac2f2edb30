"""Coupon schedules, resolved once into arrays of periods that the pricers only read.

A *period* is the part of one notional period in which the bond is alive, so a long coupon is paid
for two periods or more. A change of coupon rate between two coupon dates also ends a period.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from closemark.bonds.daycounts import ACT_360, ACT_365, CANADIAN, Spans
from closemark.bonds.groups import Groups
from closemark.bonds.notional import NotionalDates, as_days
from closemark.core import arrays
from closemark.core.arrays import NOWHERE, Flags, Floats, Integers, RowNumbers
from closemark.market.calendars import Calendar

PAR = 100.0
# For ex-dividend dates: one calendar, or one for each currency that has bonds that go ex.
Calendars = Calendar | Mapping[str, Calendar]

_LONG_AGO = -(2**30)


class Interest(NamedTuple):
    """Per 100 of par, for each period."""

    earned_before: Floats  # in the earlier periods that are paid with it
    payment: Floats  # for all of those that are paid with it


@dataclass(frozen=True)
class Periods:
    """An entry for each period, in order of bond and date. Dates count days from 1970."""

    bond: RowNumbers  # a row of the terms
    spans: Spans
    coupon_pct: Floats
    coupon: Floats  # a regular one, per 100 of par
    pay_date: Floats
    ex_from: Floats  # the first settlement date whose buyer does not get that payment
    paid: Interest
    quoted: Interest  # what a yield is taken on, which differs only under the Canadian day count
    periods_to_payment: Floats  # from its end
    periods_to_maturity: Floats
    is_final: Flags
    is_regular: Flags  # its bond's later cash flows are a geometric series

    @classmethod
    def of(cls, terms: pl.DataFrame, calendar: Calendars, steps: pl.DataFrame | None) -> "Periods":
        """`steps` has a `bond`, and the `date` from which it earns each new `coupon_pct`."""
        dates = _Dates.of(terms)
        if steps is not None and not steps.is_empty():
            dates = dates.stepped(steps.sort("bond", "date"))
        bond, every = dates.bond, np.arange(len(dates.bond))
        same_bond, same_payment = Groups.of(bond), Groups.of(bond, dates.pay_date)
        spans = Spans(
            *(dates.start, dates.end, dates.notional_start, dates.notional_end),
            coupon_start=dates.start[same_payment.first],
            frequency=terms["frequency"].to_numpy().astype(np.float64)[bond],
            day_count=terms["day_count"].to_physical().to_numpy()[bond],
        )

        def interest(coupons: Floats) -> Interest:
            before = same_payment.sum_before(coupon * coupons)
            return Interest(before, (before + coupon * coupons)[same_payment.last])

        coupon, length = dates.coupon_pct / spans.frequency, spans.share_gone(every, spans.end)
        earned = spans.coupons_earned(every, spans.end)
        paid = quoted = interest(earned)
        if CANADIAN in spans.day_counts:
            quoted = interest(np.where(spans.counted_by(CANADIAN), length, earned))
        is_final = dates.pay_date == dates.end[same_bond.last]
        return cls(
            *(bond, spans, dates.coupon_pct, coupon, dates.pay_date),
            ex_from=np.maximum(
                _ex_dividend_from(dates, terms, calendar), dates.start[same_bond.first]
            ),
            paid=paid,
            quoted=quoted,
            periods_to_payment=same_payment.sum_after(length),
            periods_to_maturity=same_bond.sum_after(length),
            is_final=is_final,
            is_regular=spans.is_whole[same_bond.last]
            & (terms["last_coupon_date"].is_null().to_numpy()[bond] | is_final)
            & ~(spans.counted_by(ACT_365) | spans.counted_by(ACT_360)),
        )

    def on(self, bond: RowNumbers, day: Integers) -> RowNumbers:
        """Each day's period: the bond's first before its issue, and its last from maturity on."""
        return arrays.count_up_to(self.bond, self._holds_from, bond, day) - 1

    @cached_property
    def payments(self) -> RowNumbers:
        """The periods that end with one."""
        return np.flatnonzero(self.spans.end == self.pay_date)

    def ending_on(self, day: Floats, may_be_regular: Flags) -> "Periods":
        """Count to each bond's effective maturity. One on a coupon date leaves a bond regular."""
        last = self.on(np.arange(len(day)), day.astype(np.int64) - 1)
        unused = self.periods_to_maturity[last] + self.spans.share_left(last, day)
        return replace(
            self,
            periods_to_maturity=self.periods_to_maturity - unused[self.bond],
            is_final=self.pay_date >= day[self.bond],
            is_regular=self.is_regular & (may_be_regular & (self.pay_date[last] == day))[self.bond],
        )

    @cached_property
    def _holds_from(self) -> RowNumbers:
        is_first = np.diff(self.bond, prepend=NOWHERE) != 0
        return np.where(is_first, _LONG_AGO, self.spans.start).astype(np.int64)


class _Dates(NamedTuple):
    bond: RowNumbers
    start: Floats
    end: Floats
    notional_start: Floats
    notional_end: Floats
    pay_date: Floats
    coupon_pct: Floats

    @classmethod
    def of(cls, terms: pl.DataFrame) -> "_Dates":
        issue, maturity = as_days(terms["issue_date"]), as_days(terms["maturity_date"])
        notional = NotionalDates.of(terms)
        # Each bond's first step ends before its issue, and is there only to start the second.
        first = notional.steps_to(issue) - 1
        bond, step = arrays.ranges(first, notional.steps_to(maturity) + 2 - first)
        ends = notional.dates(step, bond)
        kept = 1 + np.flatnonzero((ends > issue[bond])[1:] & (ends[:-1] < maturity[bond[1:]]))
        bond, step, starts, ends = bond[kept], step[kept], ends[kept - 1], ends[kept]
        first_coupon = as_days(terms["first_coupon_date"])[bond]
        return cls(
            *(bond, np.maximum(starts, issue[bond]), np.minimum(ends, maturity[bond])),
            *(starts, ends),
            pay_date=np.where(step > 0, maturity[bond], np.fmax(ends, first_coupon)),
            coupon_pct=terms["coupon_pct"].to_numpy().astype(np.float64)[bond],
        )

    def stepped(self, steps: pl.DataFrame) -> "_Dates":
        """Cut the periods where the rate changes, and give each its own."""
        bond, day = steps["bond"].to_numpy(), arrays.day_numbers(steps["date"])
        at = arrays.in_force(self.bond, self.start.astype(np.int64), bond, day)
        cuts = (at != NOWHERE) & (self.start[at] < day) & (day < self.end[at])
        start = np.insert(self.start, at[cuts] + 1, day[cuts])
        source = np.insert(np.arange(len(self.bond)), at[cuts] + 1, at[cuts])
        cut = _Dates._make(column[source] for column in self)
        step = arrays.in_force(bond, day, cut.bond, start.astype(np.int64))
        end = np.where(np.diff(source, append=NOWHERE) == 0, np.roll(start, -1), cut.end)
        coupon_pct = np.where(step == NOWHERE, cut.coupon_pct, steps["coupon_pct"].to_numpy()[step])
        return cut._replace(start=start, end=end, coupon_pct=coupon_pct)


def _ex_dividend_from(dates: _Dates, terms: pl.DataFrame, calendar: Calendars) -> Floats:
    days, ex_from = terms["ex_dividend_days"].to_numpy(), dates.pay_date.copy()
    if not (goes_ex := days > 0).any():
        return ex_from
    for currency in terms["currency"].filter(goes_ex).unique():
        own = calendar if isinstance(calendar, Calendar) else calendar[currency]
        at = np.flatnonzero((goes_ex & (terms["currency"] == currency).to_numpy())[dates.bond])
        paid_on = dates.pay_date[at].astype(np.int64).view("datetime64[D]")
        counts = days[dates.bond[at]].astype(np.int32)
        ex_from[at] = own.before_all(paid_on, counts).view(np.int64) + 1
    return ex_from
