"""The exchange rates that the indexes' rows need (CaRD 5.6)."""

from datetime import date
from itertools import product

import numpy as np
import polars as pl

from closemark.core.lookup import NOWHERE, positions
from closemark.core.numbering import distinct, numbered
from closemark.families.base import Stop
from closemark.market.currencies import ExchangeRates, missing_rate


def with_rates(rows: pl.DataFrame, rates: ExchangeRates) -> pl.DataFrame:
    """Add `spot` and `forward`: what one `currency` costs in `index_currency` that day, or null."""
    currencies = [distinct(rows[name]) for name in ("currency", "index_currency")]
    own, base = (numbered(rows[each.name], each) for each in currencies)
    pair = np.where(np.minimum(own, base) == NOWHERE, NOWHERE, own * len(currencies[1]) + base)
    days, pairs = rows["date"].unique(), list(product(*currencies))
    table = np.full((2, len(pairs) + 1, len(days)), np.nan)  # the last pair is for `NOWHERE`
    for number in np.flatnonzero(np.bincount(pair + 1)[1:]):
        currency, index_currency = pairs[number]
        table[:, number] = rates.between(currency, index_currency, days.to_numpy())
    cell = pair * len(days) + positions(rows, days.to_frame(), ["date"])
    spot, forward = (values.take(cell) for values in table)
    return rows.hstack(pl.DataFrame({"spot": spot, "forward": forward}, nan_to_null=True))


def rate_stop(
    index_id: str, kind: str, pair: tuple[str, str], day: date, rates: ExchangeRates
) -> Stop:
    """With no rate at all for the day, the file is late. With some, it is incomplete."""
    due = rates.due_on(day)
    return Stop(index_id, day, missing_rate(kind, *pair, due), waiting=not rates.has_any_on(due))


def price_stop(index_id: str, day: date, shortfall: str) -> Stop:
    reason = f"{shortfall}. Ingest them, or pass --roll-missing-days to carry the last prices."
    return Stop(index_id, day, reason, waiting=True)
