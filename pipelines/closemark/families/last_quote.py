"""The last day on which a bond family has any data."""

from datetime import date

import polars as pl

from closemark.core.dates import DAY
from closemark.families.base import Feeds
from closemark.pricing.quotes import offered_to


def last_quote_day(family: str, isins: pl.Series, feeds: Feeds, after: date) -> date | None:
    """The last day, later than `after`, with a quote that the family may use for any of `isins`."""
    span = feeds.span("prices")
    if span is None or isins.is_empty():
        return None
    usable = offered_to(family) & pl.col("isin").is_in(isins.implode())
    first = max(span[0], after + DAY)
    for year in range(span[1].year, first.year - 1, -1):
        prices = feeds.rows("prices", max(first, date(year, 1, 1)), date(year, 12, 31))
        last: date | None = prices.filter(usable).select(pl.col("date").max()).item()
        if last is not None:
            return last
    return None
