"""Day counts: the interest that a bond earns over part of one notional coupon period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.arrays import Flags, Floats, RowNumbers

ICMA = "ACT/ACT ICMA"
CANADIAN = "ACT/365 CANADIAN"
ACT_365 = "ACT/365F"
ACT_360 = "ACT/360"
THIRTY_360 = "30/360"
THIRTY_E_360 = "30E/360"
DAY_COUNTS = (ICMA, CANADIAN, ACT_365, ACT_360, THIRTY_360, THIRTY_E_360)
DAY_COUNT = pl.Enum(DAY_COUNTS)


@dataclass(frozen=True)
class Spans:
    """Stretches of a bond's life, each within one notional period. Dates count days from 1970."""

    start: Floats
    end: Floats
    notional_start: Floats
    notional_end: Floats
    coupon_start: Floats  # of the first span that is paid together with this one
    frequency: Floats
    day_count: NDArray[np.uint8]  # a position in `DAY_COUNTS`

    @cached_property
    def notional_days(self) -> Floats:
        return self.notional_end - self.notional_start

    @cached_property
    def is_whole(self) -> Flags:
        is_whole: Flags = (self.start == self.notional_start) & (self.end == self.notional_end)
        return is_whole

    @cached_property
    def day_counts(self) -> set[str]:
        return {DAY_COUNTS[number] for number in np.flatnonzero(np.bincount(self.day_count))}

    def counted_by(self, name: str) -> Flags:
        counted: Flags = self.day_count == DAY_COUNTS.index(name)
        return counted

    def share_gone(self, at: RowNumbers, day: Floats) -> Floats:
        """The actual days from the start of the spans `at`, as a share of the notional period's."""
        return (day - self.start.take(at)) / self.notional_days.take(at)

    def share_left(self, at: RowNumbers, day: Floats) -> Floats:
        return (self.end.take(at) - day) / self.notional_days.take(at)

    def coupons_earned(self, at: RowNumbers, day: Floats) -> Floats:
        """Interest from the start of the spans `at` to a day in each, in regular coupons."""
        earned = self.share_gone(at, day)
        for name in self.day_counts - {ICMA}:
            own = np.flatnonzero(self.counted_by(name)[at])
            earned[own] = self._not_icma(name, at[own], day[own])
        return earned

    def _not_icma(self, name: str, at: RowNumbers, day: Floats) -> Floats:
        start, frequency, notional_end = self.start[at], self.frequency[at], self.notional_end[at]
        if name in (ACT_365, ACT_360):
            return (day - start) * frequency / (365 if name == ACT_365 else 360)
        if name == CANADIAN:
            # Counted on from the start, a long period would overshoot its coupon, so the last days
            # of a whole period are counted back from its end.
            part = (day - start) * frequency / 365
            counts_back = (part >= 1) & self.is_whole[at]
            part = np.where(counts_back, 1 - (notional_end - day) * frequency / 365, part)
        else:
            # The 31st goes by the start of the whole coupon, so that its spans' days add up.
            is_capped = (name == THIRTY_E_360) | (month_and_day(self.coupon_start[at])[1] >= 30)
            part = _thirty_days(start, day, np.where(is_capped, 30, 31)) * frequency / 360
        return np.where((start == self.notional_start[at]) & (day == notional_end), 1.0, part)


def _thirty_days(start: Floats, end: Floats, longest: RowNumbers) -> RowNumbers:
    """Days in 30-day months: ISDA 2006 4.16(f), bond basis, or 4.16(g), Eurobond basis."""
    (first_month, first), (last_month, last) = month_and_day(start), month_and_day(end)
    days: RowNumbers = np.minimum(last, longest) - np.minimum(first, longest)
    return 30 * (last_month - first_month) + days


def month_and_day(days: Floats) -> tuple[RowNumbers, RowNumbers]:
    """Months from 1970, and the day of the month."""
    whole = days.astype(np.int64)
    months = whole.view("datetime64[D]").astype("datetime64[M]").view(np.int64)
    return months, whole - first_day(months) + 1


def first_day(months: RowNumbers) -> RowNumbers:
    return months.view("datetime64[M]").astype("datetime64[D]").view(np.int64)
