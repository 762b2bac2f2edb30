"""Arithmetic whose bits do not depend on how many rows are calculated together.

A night and a backfill must agree exactly, and two things in Polars break that: float sums, whose
order varies, and division by a constant, which rounds by the size of the frame.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from closemark.core.arrays import Floats, RowNumbers

_BLOCK_ROWS = 24_000


def divide(numerator: pl.Expr, denominator: pl.Expr | float) -> pl.Expr:
    return numerator * (1.0 / denominator)


def share(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """Null where the whole is zero."""
    return pl.when(whole != 0).then(divide(part, whole))


def ordered_sums(frame: pl.DataFrame, by: Sequence[str], **terms: pl.Expr) -> pl.DataFrame:
    """Sum each term per group, in row order. Nulls count as zero.

    The rows of a group must be adjacent, and in an order that does not depend on the batch.
    """
    values = frame.select(term.cast(pl.Float64).alias(name) for name, term in terms.items())
    if frame.is_empty():
        return frame.select(by).hstack(values.clear())
    opens = np.arange(len(frame)) == 0  # the rows whose key is not that of the row before
    for key in by:
        opens[1:] |= frame[key].slice(1).ne_missing(frame[key].head(-1)).to_numpy()
    starts = np.flatnonzero(opens)
    return frame[list(by)][starts].hstack(sums_between(np.append(starts, len(frame)), values))


def _zero_for_null(column: pl.Series) -> Floats:
    return (column.fill_null(strategy="zero") if column.has_nulls() else column).to_numpy()


def sums_between(edges: RowNumbers, table: pl.DataFrame) -> pl.DataFrame:
    """Each column's sum from one edge to the next. The last edge is the table's end."""
    sums, filled = np.zeros((table.width, len(edges) - 1)), np.flatnonzero(np.diff(edges))
    for number, column in enumerate(table.cast(pl.Float64) if len(filled) else ()):
        sums[number, filled] = np.add.reduceat(_zero_for_null(column), edges[filled])
    return pl.DataFrame(dict(zip(table.columns, sums, strict=True)))


def weighted_sums(
    edges: RowNumbers, table: pl.DataFrame, at: RowNumbers, weight: Floats
) -> pl.DataFrame:
    """`sums_between` of each column's rows `at`, times their `weight`. Nulls count as zero."""
    columns = [_zero_for_null(column).astype(np.float64, copy=False) for column in table]
    wanted = [(number, values) for number, values in enumerate(columns) if values.any()]
    sums, filled = np.zeros((table.width, len(edges) - 1)), np.flatnonzero(np.diff(edges))
    # Whole groups, few enough at a time to stay in the processor's cache for all of the columns.
    blocks = np.split(filled, np.flatnonzero(np.diff(edges[filled] // _BLOCK_ROWS)) + 1)
    for groups in blocks if len(filled) else ():
        rows, starts = slice(edges[groups[0]], edges[groups[-1] + 1]), edges[groups]
        starts -= starts[0]
        for number, values in wanted:
            each = values.take(at[rows])
            each *= weight[rows]
            sums[number, groups] = np.add.reduceat(each, starts)
    return pl.DataFrame([pl.Series(*each) for each in zip(table.columns, sums, strict=True)])
