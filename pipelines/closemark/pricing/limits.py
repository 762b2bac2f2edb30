"""The thresholds in force: the quarter's own, starting values, and temporary widenings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from closemark.core.arrays import Flags, Floats
from closemark.pricing.listing import BANDS, COVERED, Listing

_SCOPE = ("currency", "covered", "country", "band")


@dataclass(frozen=True)
class Limits:
    """Arrays of day x bond, in price points. NaN where there is no threshold."""

    spread: Floats
    move: Floats

    @classmethod
    def of(cls, listing: Listing, calculated: pl.DataFrame, given: pl.DataFrame) -> "Limits":
        """`calculated` has each `quarter`'s thresholds; `given`, the feed's for the currency."""
        if calculated.is_empty() and given.is_empty():
            return cls(*np.full((2, *listing.version.shape), np.nan))
        (groups, group), band = listing.groups, listing.band
        day = np.arange(len(listing.days))[:, np.newaxis]
        cell = (day * len(groups) + group) * len(BANDS) + band
        spread, move = (
            _in_force(listing.days, groups, calculated.filter(kind=kind), given.filter(kind=kind))
            for kind in ("spread", "move")
        )
        return cls(spread.take(cell), move.take(cell))


def _in_force(
    days: pl.Series, groups: Sequence[str], calculated: pl.DataFrame, given: pl.DataFrame
) -> Floats:
    """Day x group x band, for one kind."""
    dates, quarters = days.to_numpy(), days.dt.truncate("1q").to_numpy()
    values = np.full((len(days), len(groups), len(BANDS)), np.nan)
    for (quarter,), rows in calculated.group_by("quarter"):
        table = np.full(values.shape[1:], np.nan)
        columns = rows.select("covered", "country", "band", "value")
        for covered, country, band, value in columns.iter_rows():
            if band is None:
                table[[(group == COVERED) == covered for group in groups]] = value
            elif (country or COVERED) in groups:
                table[groups.index(country or COVERED), BANDS.index(band)] = value
        values[quarters == np.datetime64(quarter)] = table
    uncalculated = np.isnan(values)

    # Of two starting values, the later counts; of two on one date, the narrower in scope.
    narrowness = pl.sum_horizontal(pl.col(_SCOPE).is_not_null())
    for row in given.sort("date", narrowness, *_SCOPE).filter(pl.col("until").is_null()).to_dicts():
        start = np.datetime64(row["date"])
        unsuperseded = uncalculated | (quarters <= start)[:, np.newaxis, np.newaxis]
        begun = (dates >= start)[:, np.newaxis, np.newaxis]
        values[begun & unsuperseded & _reach(row, groups)] = row["value"]
    # MTS pricing 3.3.1: a widening never tightens, and the original value comes back after it.
    for row in given.drop_nulls("until").to_dicts():
        lasting = (dates >= np.datetime64(row["date"])) & (dates <= np.datetime64(row["until"]))
        widened = lasting[:, np.newaxis, np.newaxis] & _reach(row, groups)
        values[widened] = np.fmax(values[widened], row["value"])
    return values


def _reach(row: Mapping[str, Any], groups: Sequence[str]) -> Flags:
    """Group x band: those that a row is for. An empty cell stands for all."""
    in_group = [
        row["country"] in (None, group) and row["covered"] in (None, group == COVERED)
        for group in groups
    ]
    return np.outer(in_group, [row["band"] in (None, band) for band in BANDS]).astype(bool)
