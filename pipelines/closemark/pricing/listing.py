"""What verification needs of each bond's terms, day by day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.arrays import NOWHERE, Flags, Floats, RowNumbers, day_numbers, in_force

# MTS pricing 2.1.2: the years of life at which each band begins.
BAND_FLOORS = (0, 1, 3, 5, 7, 10, 15, 30, 50)
BANDS = ("0-1Y", "1-3Y", "3-5Y", "5-7Y", "7-10Y", "10-15Y", "15-30Y", "30-50Y", "50Y+")
COVERED = "covered"


@dataclass(frozen=True)
class Listing:
    days: pl.Series
    isins: pl.Series
    # The versions of the bonds' terms, with `bond`, and `group`: the country, or `COVERED`.
    terms: pl.DataFrame
    version: RowNumbers  # day x bond: a row of `terms`, or -1 where the bond is not in the market

    @classmethod
    def of(
        cls, terms: pl.DataFrame, in_market: pl.Expr, days: pl.Series, isins: pl.Series
    ) -> "Listing":
        """`terms` are resolved."""
        terms = terms.join(
            isins.to_frame().with_row_index("bond"), on="isin", maintain_order="left"
        ).with_columns(
            version=pl.when(in_market).then(pl.int_range(pl.len())),
            group=pl.when(sector=COVERED).then("sector").otherwise("country"),
        )
        on = np.repeat(day_numbers(days), len(isins))
        versions = terms.sort("bond", "valid_from")
        at = in_force(
            *(versions["bond"].to_numpy(), day_numbers(versions["valid_from"])),
            *(np.tile(np.arange(len(isins)), len(days)), on),
        )
        version = np.append(versions["version"].fill_null(NOWHERE).to_numpy(), NOWHERE).take(at)
        return cls(days, isins, terms, version.reshape(len(days), len(isins)))

    @property
    def listed(self) -> Flags:
        return self.version >= 0

    def term(self, value: pl.Expr) -> NDArray[Any]:
        """Day x bond. It means nothing where the bond is not listed."""
        values = self.terms.select(value).to_series().to_numpy()
        return np.append(values, np.zeros(1, values.dtype)).take(self.version)

    @cached_property
    def days_left(self) -> Floats:
        """Day x bond, to maturity. NaN where the bond is not listed."""
        left = self.term(pl.col("maturity_date")) - self.days.to_numpy()[:, np.newaxis]
        return np.where(self.listed, left.astype(np.float64), np.nan)

    @property
    def band(self) -> RowNumbers:
        """Day x bond: a position in `BANDS`, by whole calendar years to maturity."""
        today = self.days.to_frame().select(_as_number(pl.col("date"))).to_numpy()
        years = (self.term(_as_number(pl.col("maturity_date"))) - today) // 10_000
        band: RowNumbers = np.searchsorted(BAND_FLOORS[1:], years, side="right")
        return band

    @property
    def groups(self) -> tuple[list[str], RowNumbers]:
        """The groups that have thresholds of their own, and each bond's by day."""
        names = sorted({COVERED, *self.terms["group"]})
        return names, self.term(pl.col("group").cast(pl.Enum(names)).to_physical().cast(pl.Int64))


def _as_number(day: pl.Expr) -> pl.Expr:
    """2024-05-16 as 20240516."""
    return day.dt.year() * 10_000 + day.dt.month().cast(pl.Int32) * 100 + day.dt.day()
