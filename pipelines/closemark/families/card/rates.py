"""The exchange rates that the indexes' rows need (CaRD 5.6)."""

from datetime import date

import numpy as np
import polars as pl

from closemark.core.lookup import looked_up
from closemark.families.base import Stop
from closemark.market.currencies import ExchangeRates, missing_rate


def with_rates(rows: pl.DataFrame, rates: ExchangeRates) -> pl.DataFrame:
    """Add `spot` and `forward`: what one `currency` costs in `index_currency` that day, or null."""
    pair = ["currency", "index_currency"]
    days, pairs = rows["date"].unique(), rows.select(pair).unique().drop_nulls()
    dates = days.to_numpy()
    found = [rates.between(currency, base, dates) for currency, base in pairs.iter_rows()]
    spot, forward = np.concatenate([np.empty((2, 0)), *found], axis=1)
    table = pairs.join(days.to_frame(), how="cross", maintain_order="left_right").hstack(
        pl.DataFrame({"spot": spot, "forward": forward}, nan_to_null=True)
    )
    return looked_up(rows, table, [*pair, "date"])


def rate_stop(
    index_id: str, kind: str, pair: tuple[str, str], day: date, rates: ExchangeRates
) -> Stop:
    """With no rate at all for the day, the file is late. With some, it is incomplete."""
    due = rates.due_on(day)
    return Stop(index_id, day, missing_rate(kind, *pair, due), waiting=not rates.has_any_on(due))


def price_stop(index_id: str, day: date, shortfall: str) -> Stop:
    reason = f"{shortfall}. Ingest them, or pass --roll-missing-days to carry the last prices."
    return Stop(index_id, day, reason, waiting=True)
