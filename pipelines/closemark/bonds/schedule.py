"""Coupon schedules, resolved once into a table of periods that the pricers only read.

Notional coupon dates run back from maturity, unadjusted, and keep to month ends where maturity is
one. With an odd last coupon they run both ways from `last_coupon_date`. A *period* is the part of
one notional period in which the bond is alive, so a long coupon is paid for two periods or more.
A change of coupon rate between two coupon dates also ends a period.
"""

from collections.abc import Mapping

import polars as pl

from closemark.bonds.daycounts import (
    ACT_360,
    ACT_365,
    CANADIAN,
    coupons_earned,
    months_between,
    share_of_period,
)
from closemark.bonds.groups import Groups
from closemark.core.arithmetic import divide
from closemark.market.calendars import Calendar

PAR = 100.0
# For ex-dividend dates: one calendar, or one for each currency that has bonds that go ex.
Calendars = Calendar | Mapping[str, Calendar]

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


def has_odd_last_coupon() -> pl.Expr:
    last, maturity = pl.col("last_coupon_date"), pl.col("maturity_date")
    return ((last < maturity) & (notional_date(pl.lit(1)) != maturity)).fill_null(False)


def resolve_periods(
    terms: pl.DataFrame, calendar: Calendars, steps: pl.DataFrame | None = None
) -> pl.DataFrame:
    """One row per period of each of `terms`, in order of `terms_id` and date.

    Amounts are per 100 of par. Those named `quoted_` are what the market takes a yield on, which
    differs from what is paid only under the Canadian day count. `steps` has terms_id, and the
    `date` from which each new `coupon_pct` is earned.
    """
    start, end = pl.col("start"), pl.col("end")
    coupon, periods = pl.col("coupon"), _periods(terms)
    if steps is not None and not steps.is_empty():
        periods = _stepped(periods, steps)
    same_bond, same_payment = (
        Groups.of(periods, "terms_id"),
        Groups.of(periods, "terms_id", "pay_date"),
    )
    periods = periods.with_columns(
        coupon=divide(pl.col("coupon_pct"), pl.col("frequency")),
        coupon_start=periods["start"].gather(same_payment.first),
        length=share_of_period(start, end),
        is_whole=(start == pl.col("notional_start")) & (end == pl.col("notional_end")),
        is_canadian=pl.col("day_count") == CANADIAN,
    )
    periods = periods.with_columns(
        interest=coupon * coupons_earned(start, end, set(terms["day_count"].unique()))
    ).with_columns(
        quoted_interest=pl.when("is_canadian").then(coupon * pl.col("length")).otherwise("interest")
    )
    sums = {}
    for prefix in ("", "quoted_"):
        interest = periods[f"{prefix}interest"].to_numpy()
        before = sums[f"{prefix}earned_before"] = same_payment.sum_before(interest)
        sums[f"{prefix}payment"] = (before + interest)[same_payment.last]
    sums["periods_to_payment"] = same_payment.sum_after(periods["length"].to_numpy())
    sums["periods_to_maturity"] = same_bond.sum_after(periods["length"].to_numpy())
    is_final = pl.col("pay_date") == pl.col("maturity_date")
    return periods.hstack(pl.DataFrame(sums, nan_to_null=True)).with_columns(
        _ex_dividend_from(periods, terms, calendar),
        is_final=is_final,
        # Such a bond's later cash flows are a geometric series.
        is_regular=pl.lit(periods["is_whole"].gather(same_bond.last))
        & (pl.col("last_coupon_date").is_null() | is_final)
        & ~pl.col("day_count").is_in([ACT_365, ACT_360]),
    )


def _periods(terms: pl.DataFrame) -> pl.DataFrame:
    issue, maturity = pl.col("issue_date"), pl.col("maturity_date")
    notional_start, notional_end = pl.col("notional_start"), pl.col("notional_end")
    steps = pl.int_ranges(
        months_between(_ANCHOR, issue) // _MONTHS - 1,
        months_between(_ANCHOR, maturity) // _MONTHS + 2,
    )
    return (
        terms.select(
            *("terms_id", "coupon_pct", "frequency", "day_count", "ex_dividend_days"),
            *("issue_date", "first_coupon_date", "last_coupon_date", "maturity_date"),
            step=steps,
        )
        .explode("step")
        .with_columns(notional_end=notional_date(pl.col("step")))
        # Each bond's first step ends before its issue, and is there only to start the second.
        .with_columns(notional_start=notional_end.shift())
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


def _stepped(periods: pl.DataFrame, steps: pl.DataFrame) -> pl.DataFrame:
    """Cut the periods where the rate changes, and give each its own."""
    steps = steps.select("terms_id", "date", new_rate="coupon_pct").sort("terms_id", "date")
    cuts = (
        periods.join(steps, on="terms_id")
        .filter(pl.col("date").is_between("start", "end", closed="none"))
        .with_columns(start="date")
    )
    return (
        pl.concat([periods, cuts.select(periods.columns)])
        .sort("terms_id", "start")
        .join_asof(steps, left_on="start", right_on="date", by="terms_id", check_sortedness=False)
        .with_columns(
            end=pl.min_horizontal("end", pl.col("start").shift(-1).over("terms_id")),
            coupon_pct=pl.coalesce("new_rate", "coupon_pct"),
        )
        .select(periods.columns)
    )


def _ex_dividend_from(periods: pl.DataFrame, terms: pl.DataFrame, calendar: Calendars) -> pl.Series:
    """The first settlement date whose buyer does not get the period's coupon."""
    pay_date, days = periods["pay_date"].to_numpy(), periods["ex_dividend_days"].to_numpy()
    ex_from = pay_date.copy()
    for (currency,), bonds in terms.filter(pl.col("ex_dividend_days") > 0).group_by("currency"):
        own = calendar if isinstance(calendar, Calendar) else calendar[currency]
        goes_ex = periods["terms_id"].is_in(bonds["terms_id"].implode()).to_numpy()
        ex_from[goes_ex] = own.before_all(pay_date[goes_ex], days[goes_ex]) + 1
    return pl.Series("ex_from", ex_from, dtype=pl.Date)
