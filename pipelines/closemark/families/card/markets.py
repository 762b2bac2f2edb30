"""The universe's markets: which are members, and each one's currency and calendar (CaRD 5.1.1)."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from closemark.core.dates import month_start
from closemark.core.lookup import as_of
from closemark.core.steps import Feeds
from closemark.market.countries import CALENDAR_OF_CURRENCY, HOMES


def first_profile_month(feeds: Feeds, through: date) -> date | None:
    """The first month with a universe, if its profile is fixed in `through`'s month or before."""
    horizon = month_start(through, 2)
    firsts = (
        feeds.rows(feed, None, horizon).select(pl.col(column).min()).item()
        for feed, column in (("markets", "date"), ("universe", "month"))
    )
    return min((month_start(day) for day in firsts if day and day < horizon), default=None)


def with_markets(rows: pl.DataFrame, markets: pl.DataFrame) -> pl.DataFrame:
    """Add `member`, `min_outstanding` and `local_currency` by `country` to rows with a `month`."""
    currencies = {country: currency for country, (currency, _) in HOMES.items()}
    own = pl.col("country").replace_strict(currencies, default=None, return_dtype=pl.String)
    versions = _versions(markets).select(
        "month", "country", "member", "min_outstanding", local_currency=pl.coalesce("currency", own)
    )
    return as_of(rows, versions, "country", "month", on="month")


def members(months: Sequence[date], markets: pl.DataFrame) -> pl.DataFrame:
    """A row with month, country and currency for each member of each month's universe."""
    rows = pl.DataFrame({"month": sorted(months)}, {"month": pl.Date})
    rows = rows.join(markets.select("country").unique(), how="cross", maintain_order="left")
    rows = with_markets(rows, markets).filter("member")
    return rows.select("month", "country", currency="local_currency")


def with_calendars(rows: pl.DataFrame, markets: pl.DataFrame) -> pl.DataFrame:
    """Add `calendar` to rows that have `month`, `country` and `currency`.

    A market's first row also serves the month before, in which its first profile is fixed. With
    no calendar known every weekday is open, so that a holiday stops the index for want of prices.
    """
    versions = _versions(markets).select("month", "country", "calendar")
    early = versions.unique("country", keep="first")
    early = early.with_columns(pl.col("month").dt.offset_by("-1mo"))
    versions = pl.concat([early, versions]).sort("month")
    own = pl.col("currency").replace_strict(CALENDAR_OF_CURRENCY, default="WEEKDAYS")
    rows = as_of(rows, versions, "country", "month", on="month")
    return rows.with_columns(calendar=pl.coalesce("calendar", own))


def _versions(markets: pl.DataFrame) -> pl.DataFrame:
    rows = markets.sort("date").with_columns(month=pl.col("date").dt.month_start())
    return rows.unique(["month", "country"], keep="last", maintain_order=True)
