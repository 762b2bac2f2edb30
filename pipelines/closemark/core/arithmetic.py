"""Arithmetic whose bits do not depend on how many rows are calculated together.

A night and a backfill must agree exactly, and two things in Polars break that: float sums, whose
order varies, and division by a constant, which rounds by the size of the frame.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl


def divide(numerator: pl.Expr, denominator: pl.Expr | float) -> pl.Expr:
    return numerator * (1.0 / denominator)


def ordered_sums(frame: pl.DataFrame, by: Sequence[str], **terms: pl.Expr) -> pl.DataFrame:
    """Sum each term per group, in row order. Nulls count as zero.

    The rows of a group must be adjacent, and in an order that does not depend on the batch.
    """
    values = frame.select(
        term.cast(pl.Float64).fill_null(0.0).alias(name) for name, term in terms.items()
    )
    if frame.is_empty():
        return frame.select(by).hstack(values.clear())
    opens_group = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in by)
    starts = frame.select(opens_group.arg_true()).to_series().to_numpy()
    sums = {name: np.add.reduceat(values[name].to_numpy(), starts) for name in terms}
    return frame.select(by)[starts].hstack(pl.DataFrame(sums))
