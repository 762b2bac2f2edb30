"""A quarter's spread and move thresholds, from the year before it (MTS pricing 2)."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from closemark.core.arrays import Floats
from closemark.pricing.listing import BANDS, COVERED, Listing
from closemark.pricing.quotes import FIXINGS, Quotes

PERCENTILE = Fraction(9772, 10_000)  # MTS pricing 2.1.3
FEWEST_DAYS = 60
SCHEMA: dict[str, Any] = {
    "kind": pl.String,
    "covered": pl.Boolean,
    "country": pl.String,
    "band": pl.String,
    "value": pl.Float64,
    "observations": pl.Int32,
}

_AFTERNOON = FIXINGS.index("16:00")
# Quotes are decimals, so a difference is taken to this many parts of a point and is then exact.
_PARTS = 10**9

Row = tuple[str, bool, str | None, str | None, float, int]


def thresholds_from(quotes: Quotes, listing: Listing) -> pl.DataFrame:
    """Rows of `SCHEMA`, from the quotes of the bond-days that are listed.

    The listing's days are consecutive business days. Covered bonds, and all the others, each need
    quotes on `FEWEST_DAYS` of them.
    """
    covered = listing.term(pl.col("group") == COVERED)
    at_close = covered | ~quotes.present[:, _AFTERNOON]
    bid, offer = (
        np.where(listing.listed, np.where(at_close, side[:, -1], side[:, _AFTERNOON]), np.nan)
        for side in (quotes.bid, quotes.offer)
    )
    quoted, moves = ~np.isnan(bid), np.abs(np.diff(bid, axis=0, prepend=np.nan))
    (groups, group), band = listing.groups, listing.band

    rows: list[Row] = []
    for is_covered in (False, True):
        chosen = quoted & (covered == is_covered)
        if np.count_nonzero(np.any(chosen, axis=1)) < FEWEST_DAYS:
            continue
        moved = moves[chosen & ~np.isnan(moves)]
        if (move := percentile(moved)) is not None:
            rows.append(("move", is_covered, None, None, rounded_up(move), len(moved)))
        spreads, owners, bands = (offer - bid)[chosen], group[chosen], band[chosen]
        for number in np.unique(owners):
            own = owners == number
            rows += _spread_rows(groups[number], spreads[own], bands[own])
    return pl.DataFrame(rows, SCHEMA, orient="row")


def percentile(points: Floats) -> Fraction | None:
    """The value at rank ceil(97.72% of the count); None of no values."""
    if not len(points):
        return None
    rank = -(-PERCENTILE.numerator * len(points) // PERCENTILE.denominator)
    return Fraction(round(float(np.partition(points, rank - 1)[rank - 1]) * _PARTS), _PARTS)


def repaired(by_band: Sequence[Fraction | None]) -> list[Fraction]:
    """MTS pricing 2.1.4: an empty band, or one below the shorter, takes its neighbours' mean.

    At least one band has a value.
    """
    result: list[Fraction] = []
    for number, value in enumerate(by_band):
        if value is None or (result and value < result[-1]):
            longer = [other for other in by_band[number + 1 :] if other is not None]
            either_side = result[-1:] + longer[:1]
            value = sum(either_side, Fraction()) / len(either_side)
        result.append(value)
    return result


def rounded_up(points: Fraction) -> float:
    """To the next 0.01. Quotes that are nearly all crossed give 0, not less."""
    return max(-(-100 * points.numerator // points.denominator), 0) / 100


def _spread_rows(group: str, spreads: Floats, bands: np.ndarray) -> Iterator[Row]:
    samples = [spreads[bands == number] for number in range(len(BANDS))]
    values = repaired([percentile(sample) for sample in samples])
    country = None if group == COVERED else group
    for name, value, sample in zip(BANDS, values, samples, strict=True):
        yield "spread", group == COVERED, country, name, rounded_up(value), len(sample)
