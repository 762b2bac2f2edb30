"""Coupon schedules, resolved once into a table of periods that the pricers only read.

Notional coupon dates run back from maturity, unadjusted, and keep to month ends where maturity is
one. With an odd last coupon they run both ways from `last_coupon_date`. A *period* is the part of
one notional period in which the bond is alive, so a long coupon is paid for two periods or more.
"""

import polars as pl

from closemark.bonds.daycounts import (
    ACT_360,
    ACT_365,
    CANADIAN,
    coupons_earned,
    months_between,
    share_of_period,
)
from closemark.core.arithmetic import divide
from closemark.market.calendars import Calendar

PAR = 100.0

_ANCHOR = pl.coalesce("last_coupon_date", "maturity_date")
_MONTHS = 12 // pl.col("frequency").clip(lower_bound=1)


def notional_date(periods_on: pl.Expr) -> pl.Expr:
    """The notional coupon date that many periods after the schedule's anchor."""
    month = _ANCHOR.dt.year() * 12 + _ANCHOR.dt.month() - 1 + periods_on * _MONTHS
    first = pl.date(month // 12, month % 12 + 1, 1)
    at_month_end = _ANCHOR.dt.day() == _ANCHOR.dt.days_in_month()
    day = pl.when(at_month_end).then(31).otherwise(_ANCHOR.dt.day())
    return (first.cast(pl.Int32) + pl.min_horizontal(day, first.dt.days_in_month()) - 1).cast(
        pl.Date
    )


def is_on_schedule(day: pl.Expr) -> pl.Expr:
    return notional_date(months_between(_ANCHOR, day) // _MONTHS) == day


def resolve_periods(terms: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """One row per period of each of `terms`, in order of `terms_id` and date.

    Amounts are per 100 of par. Those named `quoted_` are what the market takes a yield on, which
    differs from what is paid only under the Canadian day count.
    """
    start, end = pl.col("start"), pl.col("end")
    coupon, same_payment = pl.col("coupon"), ("terms_id", "pay_date")
    periods = _periods(terms).with_columns(
        coupon=divide(pl.col("coupon_pct"), pl.col("frequency")),
        length=share_of_period(start, end),
        is_whole=(start == pl.col("notional_start")) & (end == pl.col("notional_end")),
        is_canadian=pl.col("day_count") == CANADIAN,
        principal=pl.when(end == pl.col("maturity_date")).then(PAR).otherwise(0.0),
    )
    periods = periods.with_columns(
        interest=coupon * coupons_earned(start, end, set(terms["day_count"].unique()))
    ).with_columns(
        quoted_interest=pl.when("is_canadian").then(coupon * pl.col("length")).otherwise("interest")
    )
    for prefix in ("", "quoted_"):
        to_date = pl.col(f"{prefix}interest").cum_sum()
        periods = periods.with_columns(
            to_date.shift(fill_value=0.0).over(same_payment).alias(f"{prefix}earned_before"),
            to_date.last().over(same_payment).alias(f"{prefix}payment"),
        )
    length_after = pl.col("length").cum_sum(reverse=True).shift(-1, fill_value=0.0)
    is_final = pl.col("pay_date") == pl.col("maturity_date")
    return periods.with_columns(
        _ex_dividend_from(periods, calendar),
        periods_to_payment=length_after.over(same_payment),
        periods_to_maturity=length_after.over("terms_id"),
        is_final=is_final,
        # Such a bond's later cash flows are a geometric series.
        is_regular=pl.col("is_whole").last().over("terms_id")
        & (pl.col("last_coupon_date").is_null() | is_final)
        & ~pl.col("day_count").is_in([ACT_365, ACT_360]),
    )


def _periods(terms: pl.DataFrame) -> pl.DataFrame:
    issue, maturity = pl.col("issue_date"), pl.col("maturity_date")
    notional_start, notional_end = pl.col("notional_start"), pl.col("notional_end")
    steps = pl.int_ranges(
        months_between(_ANCHOR, issue) // _MONTHS, months_between(_ANCHOR, maturity) // _MONTHS + 2
    )
    return (
        terms.select(
            *("terms_id", "coupon_pct", "frequency", "day_count", "ex_dividend_days"),
            *("issue_date", "first_coupon_date", "last_coupon_date", "maturity_date"),
            step=steps,
        )
        .explode("step")
        .with_columns(
            notional_start=notional_date(pl.col("step") - 1),
            notional_end=notional_date(pl.col("step")),
        )
        .filter(notional_end > issue, notional_start < maturity)
        .with_columns(
            start=pl.max_horizontal(notional_start, issue),
            end=pl.min_horizontal(notional_end, maturity),
            pay_date=pl.when(pl.col("step") > 0)
            .then(maturity)
            .otherwise(pl.max_horizontal(notional_end, "first_coupon_date")),
        )
        .sort("terms_id", "start")
    )


def _ex_dividend_from(periods: pl.DataFrame, calendar: Calendar) -> pl.Series:
    """The first settlement date whose buyer does not get the period's coupon."""
    pay_date, days = periods["pay_date"].to_numpy(), periods["ex_dividend_days"].to_numpy()
    ex_from = pay_date.copy()
    goes_ex = days > 0
    ex_from[goes_ex] = calendar.before_all(pay_date[goes_ex], days[goes_ex]) + 1
    return pl.Series("ex_from", ex_from, dtype=pl.Date)
