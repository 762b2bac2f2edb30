"""Arithmetic whose bits do not depend on how many rows are calculated together.

A night and a backfill must agree exactly, and two things in Polars break that: float sums, whose
order varies, and division by a constant, which rounds by the size of the frame.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.numbering import Positions

Floats = NDArray[np.float64]


def divide(numerator: pl.Expr, denominator: pl.Expr | float) -> pl.Expr:
    return numerator * (1.0 / denominator)


def ordered_sums(frame: pl.DataFrame, by: Sequence[str], **terms: pl.Expr) -> pl.DataFrame:
    """Sum each term per group, in row order. Nulls count as zero.

    The rows of a group must be adjacent, and in an order that does not depend on the batch.
    """
    values = frame.select(term.cast(pl.Float64).alias(name) for name, term in terms.items())
    if frame.is_empty():
        return frame.select(by).hstack(values.clear())
    opens, count = np.arange(len(frame)) == 0, len(frame) - 1
    for key in by:
        opens[1:] |= frame[key].slice(1).ne_missing(frame[key].slice(0, count)).to_numpy()
    starts = np.flatnonzero(opens)
    sums = [pl.Series(c.name, np.add.reduceat(_zero_for_null(c), starts)) for c in values]
    return frame[list(by)][starts].hstack(sums)


def _zero_for_null(column: pl.Series) -> Floats:
    return (column.fill_null(strategy="zero") if column.has_nulls() else column).to_numpy()


def sums_between(edges: Positions, values: Floats) -> Floats:
    """The sum of the values from each edge to the next. The last edge is their end."""
    sums, filled = np.zeros(len(edges) - 1), np.flatnonzero(np.diff(edges))
    if len(filled):
        sums[filled] = np.add.reduceat(values, edges[filled])
    return sums


def weighted_sums(
    edges: Positions, table: pl.DataFrame, at: Positions, weight: Floats | None
) -> pl.DataFrame:
    """`sums_between` of each column's rows `at`, times their `weight`. Nulls count as zero."""
    sums, each = np.zeros((table.width, len(edges) - 1)), np.empty(len(at))
    for own, column in zip(sums, table, strict=True):
        if (values := _zero_for_null(column)).any():
            # The default mode would copy through a buffer.
            values.astype(np.float64, copy=False).take(at, out=each, mode="clip")
            own[:] = sums_between(
                edges, each if weight is None else np.multiply(each, weight, out=each)
            )
    return pl.DataFrame([pl.Series(*each) for each in zip(table.columns, sums, strict=True)])
