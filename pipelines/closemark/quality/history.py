"""Setting a row against its bond and its series' past. No later row is read to judge one."""

from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from closemark.bonds.terms import ALWAYS, with_terms
from closemark.core.steps import Feeds
from closemark.market.calendars import calendar
from closemark.quality.measures import NO_MARKET

# The smallest slip of unit is ten times, less whatever the market moved that day.
RESCALED = 8.0
# A day is set against those of this many days before it, to see whether its market moves.
RECENT = timedelta(days=15)
_EARLIER_DAYS = 5  # how many days back a file that is sent again is recognised


def with_past(
    rows: pl.DataFrame, series: Sequence[str], value: str, within: timedelta | None = None
) -> pl.DataFrame:
    """Sort by series and date, and add the last two values: `last`, on `last_date`, and `prior`."""
    rows = rows.with_columns(series=pl.struct(series).hash())
    rows = rows.sort("series", "time" if "time" in rows.columns else "date")
    return rows.with_columns(**past(value, within))


def past(value: str, within: timedelta | None) -> dict[str, pl.Expr]:
    """The same columns, for rows that are already in order of `series` and date."""
    return {
        "last": earlier(value, 1, within),
        "prior": earlier(value, 2, within),
        "last_date": earlier("date", 1, within),
    }


def earlier(column: str, steps: int = 1, within: timedelta | None = None) -> pl.Expr:
    """The series' value `steps` rows back, in rows that `with_past` has sorted."""
    is_known = pl.col("series") == pl.col("series").shift(steps)
    if within is not None:
        is_known &= pl.col("date").shift(steps) >= pl.col("date") - within
    return pl.when(is_known).then(pl.col(column).shift(steps))


def times(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    """How many times the larger of two positive values is the smaller."""
    return pl.max_horizontal(one / other, other / one)


def rise(value: str) -> pl.Expr:
    """How many times a value is both of its last two, so a return from a bad one is no jump."""
    return pl.col(value) / pl.max_horizontal("last", "prior")


def fall(value: str) -> pl.Expr:
    return pl.min_horizontal("last", "prior") / pl.col(value)


def jump(value: str) -> pl.Expr:
    return pl.max_horizontal(rise(value), fall(value))


def until_rescaled(value: str) -> pl.Expr:
    """For values that hold until the next: the last day before the series changes scale again."""
    changed_on = pl.when(times(pl.col(value), pl.col("last")) >= RESCALED).then("date")
    next_change = changed_on.shift(-1).backward_fill().over("series")
    return (next_change - timedelta(days=1)).fill_null(date.max)


def day_totals() -> dict[str, pl.Expr]:
    """What `with_repeats` needs of each day, from rows with `unchanged` and `fingerprint`."""
    return {
        "compared": pl.col("unchanged").count(),
        "unchanged": pl.col("unchanged").sum(),
        "fingerprint": pl.col("fingerprint").sum(),
        "batch_id": pl.col("batch_id").max(),
    }


def fingerprint(*values: str) -> pl.Expr:
    """A number whose sum over a day's rows is the same only for the same rows."""
    return pl.struct("series", *values).hash() // (1 << 24)


def with_repeats(days: pl.DataFrame, group: Sequence[str]) -> pl.DataFrame:
    """Add `repeated`, the share of a day's values that an earlier day had, and that day, `same_as`.

    It is 0 unless the group has been moving: flat prices say nothing about the file.
    """
    compared, unchanged = pl.col("compared"), pl.col("unchanged")

    def recently(happened: pl.Expr) -> pl.Expr:
        total = happened.cast(pl.Int32).rolling_sum_by("date", RECENT, closed="left")
        return total.over("series").fill_null(0)

    days = with_past(days, group, "fingerprint", RECENT).with_columns(
        moving_days=recently(2 * unchanged < compared), known_days=recently(compared > 0)
    )
    moving, known = pl.col("moving_days"), pl.col("known_days")
    own = pl.col("fingerprint")
    older_twin = pl.coalesce(
        pl.when(earlier("fingerprint", steps, RECENT) == own).then(earlier("date", steps))
        for steps in range(2, _EARLIER_DAYS + 1)
    )
    # Prices that go round in a short cycle would have met themselves by then.
    is_older_twin = older_twin.is_not_null() & (moving == known) & (known > _EARLIER_DAYS + 2)
    is_first_twin = recently(pl.col("has_twin")) == 0
    return (
        days.with_columns(has_twin=older_twin.is_not_null(), twin=is_older_twin, same_as=older_twin)
        .with_columns(twin=pl.col("twin") & is_first_twin)
        .with_columns(
            repeated=pl.when("twin")
            .then(1.0)
            .when(moving >= 2, 2 * moving > known, compared > 0)
            .then(unchanged / compared)
            .otherwise(0.0),
            same_as=pl.when("twin").then("same_as").otherwise("last_date"),
        )
    )


def open_days(days: pl.DataFrame, feeds: Feeds, calendars: Sequence[str]) -> pl.DataFrame:
    """The rows for days when all of the calendars are open. On others, vendors carry values."""
    if days.is_empty():
        return days
    own = [calendar(name, feeds.rows("holidays")) for name in calendars]
    are_open = [day for day in days["date"].unique() if all(c.is_open(day) for c in own)]
    return days.filter(pl.col("date").is_in(are_open))


def in_markets(rows: pl.DataFrame, feeds: Feeds, *columns: str) -> pl.DataFrame:
    """Add each bond's currency as `market`, and `columns` of its terms on the row's date."""
    terms = feeds.rows("bonds").with_columns(
        pl.col("valid_from").fill_null(ALWAYS), market="currency"
    )
    joined = with_terms(rows, terms.sort("isin", "valid_from"), "market", *columns)
    return joined.with_columns(pl.col("market").fill_null(NO_MARKET))
