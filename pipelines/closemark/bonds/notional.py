"""Notional coupon dates.

They run back from maturity, unadjusted, and keep to month ends where maturity is one. With an odd
last coupon they run both ways from `last_coupon_date`.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.bonds.daycounts import first_day, month_and_day
from closemark.core.arrays import Floats, RowNumbers


def as_days(dates: pl.Series) -> Floats:
    """Days from 1970, and NaN for null."""
    days = dates.to_numpy()
    return np.where(np.isnat(days), np.nan, days.view(np.int64))


def as_dates(days: Floats) -> pl.Series:
    return pl.Series(days.astype(np.int32)).cast(pl.Date)


@dataclass(frozen=True)
class NotionalDates:
    """An entry for each row of some terms."""

    anchor_month: RowNumbers
    day: RowNumbers  # of the month; 31 stands for its last
    months_apart: RowNumbers

    @classmethod
    def of(cls, terms: pl.DataFrame) -> "NotionalDates":
        last, maturity = as_days(terms["last_coupon_date"]), as_days(terms["maturity_date"])
        anchor = np.where(np.isnan(last), maturity, last)
        month, day = month_and_day(anchor)
        is_month_end = first_day(month + 1) == anchor + 1
        frequency = np.maximum(terms["frequency"].to_numpy(), 1).astype(np.int64)
        return cls(month, np.where(is_month_end, 31, day), 12 // frequency)

    def dates(self, steps: RowNumbers | int, bond: RowNumbers | slice = slice(None)) -> Floats:
        """The date that many periods after each anchor."""
        month = self.anchor_month[bond] + steps * self.months_apart[bond]
        earliest = month.min(initial=0)
        firsts = first_day(np.arange(earliest, month.max(initial=0) + 2))
        first, following = firsts[month - earliest], firsts[month - earliest + 1]
        days: Floats = np.minimum(first + self.day[bond], following) - 1.0
        return days

    def steps_to(self, days: Floats) -> RowNumbers:
        """The periods from each anchor to the last notional date in or before a day's month."""
        return (month_and_day(days)[0] - self.anchor_month) // self.months_apart


def is_off_schedule(terms: pl.DataFrame, column: str) -> pl.Series:
    """Whether the column has a date that is not a notional one."""
    notional, days = NotionalDates.of(terms), as_days(terms[column])
    return pl.Series(np.abs(notional.dates(notional.steps_to(np.nan_to_num(days))) - days) > 0)


def last_coupon_flags(terms: pl.DataFrame) -> dict[str, pl.Series]:
    """Whether it is odd, and whether it is for two periods or more."""
    notional, maturity = NotionalDates.of(terms), as_days(terms["maturity_date"])
    is_odd = (as_days(terms["last_coupon_date"]) < maturity) & (notional.dates(1) != maturity)
    too_long = maturity >= notional.dates(2)
    return {"has_odd_last": pl.Series(is_odd), "is_last_too_long": pl.Series(too_long)}
