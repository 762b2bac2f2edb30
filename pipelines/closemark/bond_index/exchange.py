"""The exchange rates that holdings need, and the stop for one that is missing."""

from datetime import date

import numpy as np
import polars as pl

from closemark.core.lookup import left_join_on_grid
from closemark.core.steps import Stop
from closemark.market.currencies import ExchangeRates, missing_rate

PAIR = ("currency", "index_currency")


def with_rates(rows: pl.DataFrame, rates: ExchangeRates) -> pl.DataFrame:
    """Add `spot` and `forward`: what one `currency` costs in `index_currency` that day, or null."""
    days = rows["date"].unique()
    own, quoted_in = (rows[name].drop_nulls().unique().to_frame() for name in PAIR)
    pairs, dates = own.join(quoted_in, how="cross"), days.to_numpy()
    found = np.array([rates.between(base, quote, dates) for base, quote in pairs.rows()])
    spot, forward = np.moveaxis(found.reshape(len(pairs), 2, len(days)), 1, 0).reshape(2, -1)
    table = pairs.join(days.to_frame(), how="cross", maintain_order="left_right").hstack(
        pl.DataFrame({"spot": spot, "forward": forward}, nan_to_null=True)
    )
    return left_join_on_grid(rows, table, ["date", *PAIR])


def rate_stop(rates: ExchangeRates, kind: str, index_id: str, day: date, *pair: str) -> Stop:
    """With no rate at all for the day, the file is late. With some, it is incomplete."""
    due, (currency, index_currency) = rates.due_on(day), pair
    reason = missing_rate(kind, currency, index_currency, due)
    return Stop(index_id, day, reason, waiting=not rates.has_any_on(due))
