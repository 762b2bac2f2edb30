"""The feeds that a desk keeps itself: holidays and price thresholds."""

import polars as pl

from closemark.core.steps import Feeds
from closemark.quality.measures import NO_MARKET, Sheet, count, largest, words


def holidays(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    closed = rows.filter(~pl.col("open"), pl.col("date").dt.weekday() <= 5)
    months = closed.with_columns(
        day="date", date=pl.col("date").dt.month_start(), market="calendar"
    )
    return [Sheet(months, count("closed_days_in_month", ~pl.col("open"), words("{}", "day")))]


def thresholds(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    rows = rows.drop("until").with_columns(market=pl.col("currency").fill_null(NO_MARKET))
    example = words("{} threshold of {}", "kind", "value")
    return [Sheet(rows, largest("threshold_points", pl.col("value"), example, above=5))]
