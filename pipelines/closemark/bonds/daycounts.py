"""Day counts: the interest that a bond earns over part of one notional coupon period."""

import polars as pl

from closemark.core.arithmetic import divide

ICMA = "ACT/ACT ICMA"
CANADIAN = "ACT/365 CANADIAN"
ACT_365 = "ACT/365F"
ACT_360 = "ACT/360"
THIRTY_360 = "30/360"
THIRTY_E_360 = "30E/360"
DAY_COUNT = pl.Enum([ICMA, CANADIAN, ACT_365, ACT_360, THIRTY_360, THIRTY_E_360])

_NOTIONAL_START, _NOTIONAL_END = pl.col("notional_start"), pl.col("notional_end")


def actual_days(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    return end.cast(pl.Int32) - start.cast(pl.Int32)


def share_of_period(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    """The actual days from `start` to `end`, as a share of the notional period's."""
    days, whole = actual_days(start, end), actual_days(_NOTIONAL_START, _NOTIONAL_END)
    return pl.when(days == whole).then(1.0).otherwise(divide(days, whole))


def coupons_earned(start: pl.Expr, end: pl.Expr, day_counts: set[str]) -> pl.Expr:
    """Interest from `start` to `end`, in regular coupons, by each row's `day_count`.

    Both dates lie in the row's notional period. Only the `day_counts` named are evaluated.
    """
    earned = share_of_period(start, end)
    for name in sorted(day_counts - {ICMA}):
        own = _not_icma(name, start, end)
        earned = pl.when(pl.col("day_count") == name).then(own).otherwise(earned)
    return earned


def _not_icma(name: str, start: pl.Expr, end: pl.Expr) -> pl.Expr:
    frequency, days = pl.col("frequency"), actual_days(start, end)
    if name in (ACT_365, ACT_360):
        return divide(days * frequency, 365 if name == ACT_365 else 360)
    if name == CANADIAN:
        # Counted on from the start, a long period would overshoot its coupon, so the last days
        # of a whole period are counted back from its end.
        counts_back = (days * frequency >= 365) & (pl.col("is_whole"))
        days_left = actual_days(end, _NOTIONAL_END)
        part = (
            pl.when(counts_back)
            .then(1 - divide(days_left * frequency, 365))
            .otherwise(divide(days * frequency, 365))
        )
    else:
        part = divide(_thirty_days(start, end, european=name == THIRTY_E_360) * frequency, 360)
    return pl.when((start == _NOTIONAL_START) & (end == _NOTIONAL_END)).then(1.0).otherwise(part)


def _thirty_days(start: pl.Expr, end: pl.Expr, *, european: bool) -> pl.Expr:
    """Days in 30-day months: ISDA 2006 4.16(f), bond basis, or 4.16(g), Eurobond basis."""
    # The 31st goes by the start of the whole coupon, so that its periods' days add up to its own.
    longest = pl.when(pl.lit(european) | (pl.col("coupon_start").dt.day() >= 30)).then(30)
    first, last = (pl.min_horizontal(day.dt.day(), longest) for day in (start, end))
    return 30 * months_between(start, end) + last - first


def months_between(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    """Calendar months from `start`'s to `end`'s, whatever the days."""
    return 12 * (end.dt.year() - start.dt.year()) + end.dt.month() - start.dt.month()
