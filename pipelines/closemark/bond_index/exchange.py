"""The exchange rates that holdings need, and the stop for one that is missing."""

from datetime import date

import polars as pl

from closemark.core.lookup import looked_up
from closemark.core.steps import Feeds, Stop
from closemark.market.calendars import calendar
from closemark.market.currencies import LOOKBACK, ExchangeRates, missing_rate

PAIR = ("currency", "index_currency")


def exchange_rates(feeds: Feeds, first: date, last: date) -> ExchangeRates:
    fx = feeds.rows("fx", first - LOOKBACK, last)
    return ExchangeRates.of(fx, first, last, calendar("TARGET", feeds.rows("holidays")))


def rate_table(rates: ExchangeRates, pairs: pl.DataFrame, days: pl.Series) -> pl.DataFrame:
    """For each `PAIR` and date: `spot` and `forward`, the cost of one unit in the index's currency."""
    schema = {"date": pl.Date, "spot": pl.Float64, "forward": pl.Float64}
    parts = [pl.DataFrame(schema=schema | dict.fromkeys(PAIR, pl.String))]
    for pair in pairs.select(PAIR).drop_nulls().unique().rows():
        spot, forward = rates.between(pair[0], pair[1], days.to_numpy())
        columns = {"date": days, "spot": spot, "forward": forward}
        parts.append(pl.DataFrame(columns | dict(zip(PAIR, pair, strict=True)), nan_to_null=True))
    return pl.concat(parts)


def with_rates(rows: pl.DataFrame, rates: ExchangeRates) -> pl.DataFrame:
    """Add each row's `spot` and `forward`, or null where there is none."""
    return looked_up(rows, rate_table(rates, rows, rows["date"].unique()), ["date", *PAIR])


def rate_stop(rates: ExchangeRates, kind: str, index_id: str, day: date, *pair: str) -> Stop:
    """With no rate at all for the day, the file is late. With some, it is incomplete."""
    due, (currency, index_currency) = rates.due_on(day), pair
    reason = missing_rate(kind, currency, index_currency, due)
    return Stop(index_id, day, reason, waiting=not rates.has_any_on(due))
