"""The quotes that a family may use, laid out by day, fixing and bond."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

FIXINGS = ("11:00", "16:00", "17:15")
CLOSE = FIXINGS[-1]

Flags = NDArray[np.bool_]
Prices = NDArray[np.float64]


def offered_to(family: str) -> pl.Expr:
    """The rows of the prices feed that name the family, or name none."""
    return pl.col("family").fill_null(family) == family


@dataclass(frozen=True)
class Quotes:
    """Arrays of day x fixing x bond, NaN where there is no quote."""

    bid: Prices
    offer: Prices
    indicative: Flags  # from BondVision, for want of a primary quote

    @property
    def present(self) -> Flags:
        return ~np.isnan(self.bid)


def lay_out(prices: pl.DataFrame, family: str, days: pl.Series, isins: pl.Series) -> Quotes:
    """Primary quotes, else indicative ones; the family's own before those that name no family."""
    rows = (
        prices.filter(offered_to(family))
        .select("date", "isin", "fixing", "source", "bid", "offer", own=pl.col("family") == family)
        .join(days.to_frame().with_row_index("day"), on="date")
        .join(isins.to_frame().with_row_index("bond"), on="isin")
        .with_columns(pl.col("fixing").cast(pl.Enum(FIXINGS)).to_physical())
    )
    shape = (len(days), len(FIXINGS), len(isins))
    quotes = Quotes(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, dtype=bool))
    for source in ("indicative", "primary"):
        for names_family in (pl.col("own").is_null(), pl.col("own")):
            layer = rows.filter(pl.col("source") == source, names_family)
            at = tuple(layer[axis].to_numpy() for axis in ("day", "fixing", "bond"))
            quotes.bid[at], quotes.offer[at] = layer["bid"].to_numpy(), layer["offer"].to_numpy()
            quotes.indicative[at] = source == "indicative"
    return quotes


def latest(happened: Flags) -> NDArray[np.int32]:
    """Along the first axis, the position of the last True so far; 0 before any."""
    positions = np.arange(len(happened), dtype=np.int32).reshape(-1, *[1] * (happened.ndim - 1))
    return np.maximum.accumulate(happened * positions, axis=0)
