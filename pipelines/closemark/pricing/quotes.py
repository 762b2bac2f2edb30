"""The quotes that a family may use, laid out by day, fixing and bond."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.lookup import NOWHERE, positions

FIXINGS = ("11:00", "16:00", "17:15")
CLOSE = FIXINGS[-1]

Flags = NDArray[np.bool_]
Prices = NDArray[np.float64]
Positions = NDArray[np.int64]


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


def lay_out(
    prices: pl.DataFrame,
    family: str,
    days: pl.Series,
    isins: pl.Series,
    sources: Sequence[str] = ("primary", "indicative"),
) -> Quotes:
    """The quotes of the first of `sources` that has one; the family's own before anyone's."""
    source = pl.col("source").cast(pl.Enum(sources), strict=False).to_physical()
    rows = (
        prices.lazy()
        .select("date", "isin", "fixing", "bid", "offer", "family", source=source)
        .filter(pl.col("source").is_not_null(), offered_to(family))
        .select(
            "date",
            "bid",
            "offer",
            **_axes(isins),
            rank=2 * pl.col("source") + pl.col("family").is_null(),
        )
        .drop_nulls("bond")
        .collect(engine="in-memory")
    )
    shape = (len(days), len(FIXINGS), len(isins))
    quotes = Quotes(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, dtype=bool))
    day = positions(rows, days.to_frame(), ["date"])
    time, bond, rank, bid, offer = (
        rows[name].to_numpy() for name in ("time", "bond", "rank", "bid", "offer")
    )
    cell = (day * len(FIXINGS) + time) * len(isins) + bond
    for place in reversed(range(2 * len(sources))):
        layer = np.flatnonzero((rank == place) & (day != NOWHERE))
        at = cell[layer]
        quotes.bid.ravel()[at], quotes.offer.ravel()[at] = bid[layer], offer[layer]
        quotes.indicative.ravel()[at] = sources[place // 2] == "indicative"
    return quotes


def _axes(isins: pl.Series) -> dict[str, pl.Expr]:
    return {
        "bond": pl.col("isin").cast(pl.Enum(isins), strict=False).to_physical(),
        "time": pl.col("fixing").cast(pl.Enum(FIXINGS)).to_physical(),
    }


def placed(rows: pl.DataFrame, days: pl.Series, isins: pl.Series) -> pl.DataFrame:
    """The rows whose date and isin are among these, ready for `places`."""
    return (
        rows.with_columns(**_axes(isins))
        .drop_nulls("bond")
        .join(days.to_frame().with_row_index("day"), on="date")
    )


def places(rows: pl.DataFrame) -> tuple[Positions, ...]:
    """Where `placed` rows lie in an array of day x fixing x bond."""
    return tuple(rows[axis].to_numpy() for axis in ("day", "time", "bond"))


def latest(happened: Flags) -> NDArray[np.int32]:
    """Along the first axis, the position of the last True so far; 0 before any."""
    numbers = np.arange(len(happened), dtype=np.int32).reshape(-1, *[1] * (happened.ndim - 1))
    return np.maximum.accumulate(happened * numbers, axis=0)
