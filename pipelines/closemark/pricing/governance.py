"""A quarter's threshold changes and price challenges, for an oversight committee."""

from datetime import date

import polars as pl

from closemark.core.dates import DAY, month_start
from closemark.pricing.listing import BANDS

_COLUMNS = {
    "date": pl.Date,
    "entry": pl.String,
    "subject": pl.String,
    "old_value": pl.Float64,
    "new_value": pl.Float64,
    "outcome": pl.String,
    "note": pl.String,
}


def quarterly_report(
    quarter: date, calculated: pl.DataFrame, given: pl.DataFrame, challenges: pl.DataFrame
) -> pl.DataFrame:
    """From price_thresholds, and the thresholds and price_challenges feeds."""
    last = month_start(quarter, 3) - DAY
    parts = (
        _recalculated(calculated, quarter, last),
        _set_by_hand(given, quarter, last),
        _challenged(challenges, quarter, last),
    )
    report = pl.concat([pl.DataFrame(schema=_COLUMNS), *parts], how="diagonal_relaxed")
    return report.select(*_COLUMNS)


def _subject() -> pl.Expr:
    covered = pl.when("covered").then(pl.lit("covered"))
    return pl.concat_str(
        "currency", covered, "country", "band", "kind", separator=" ", ignore_nulls=True
    )


def _recalculated(thresholds: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """Each new threshold beside the quarter before's."""
    day, old, new = pl.col("effective_date"), pl.col("old_value"), pl.col("value")
    key = ["market", "kind", "scope"]
    before = thresholds.filter(day.is_between(month_start(first, -3), first - DAY))
    return (
        thresholds.filter(day.is_between(first, last))
        .join(before.select(*key, old_value="value"), on=key, how="left")
        .sort(
            "currency", "market", "covered", "kind", "country", pl.col("band").cast(pl.Enum(BANDS))
        )
        .select(
            "old_value",
            date=day,
            entry=pl.lit("threshold"),
            subject=_subject(),
            new_value=new,
            outcome=pl.when(old.is_null())
            .then(pl.lit("new"))
            .when(new > old)
            .then(pl.lit("raised"))
            .when(new < old)
            .then(pl.lit("lowered"))
            .otherwise(pl.lit("unchanged")),
            note=pl.format("{} observations", "observations"),
        )
    )


def _set_by_hand(given: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """Starting values set in the quarter, and widenings in force on any day of it."""
    until = pl.col("until")
    return (
        given.filter(pl.col("date") <= last, pl.coalesce(until, "date") >= first)
        .select(
            "date",
            entry=pl.when(until.is_null())
            .then(pl.lit("starting value"))
            .otherwise(pl.lit("widening")),
            subject=_subject(),
            new_value="value",
            outcome=pl.when(until <= last)
            .then(pl.format("restored after {}", until))
            .otherwise(pl.format("in force until {}", until)),
            note="reason",
        )
        .sort("date", "subject")
    )


def _challenged(challenges: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """Those that were open on any day of the quarter, each with its outcome as known now."""
    resolved_on = pl.col("resolved_at").dt.date()
    return (
        challenges.filter(pl.col("received_on") <= last, resolved_on.fill_null(last) >= first)
        .sort("challenge_id")
        .select(
            "outcome",
            date="received_on",
            entry=pl.format("challenge {}", "challenge_id"),
            subject=pl.format("{} {} of {}", "isin", "measure", "date"),
            old_value="observed",
            new_value="expected",
            note=pl.concat_str(
                pl.concat_str("client", "reason", separator=": ", ignore_nulls=True),
                pl.format("settled on {} by {}: {}", resolved_on, "resolved_by", "resolution"),
                separator="; ",
                ignore_nulls=True,
            ),
        )
    )
