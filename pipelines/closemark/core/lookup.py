"""Joins that keep the order of their rows, on which the order of every sum depends."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from closemark.core.arrays import NOWHERE, RowNumbers
from closemark.core.numbering import numbered

_CELLS_PER_ROW = 16  # a sparser grid than this is not worth its memory


def left_join(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """A left join to a table that has each key once."""
    return rows.join(table, on=on, how="left", maintain_order="left")


def row_numbers(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.Series:
    """For each row, the number of the table's row with the same key, or null.

    Days by bonds fill a small grid, and finding a row's cell in it is several times as quick as
    a join.
    """
    axes = [table[name].drop_nulls().unique() for name in on]
    shape = [len(axis) + 1 for axis in axes]  # the first cell of each is for any other value
    if math.prod(shape) > _CELLS_PER_ROW * (len(rows) + len(table)):
        return left_join(rows.select(on), table.select(on).with_row_index("_row"), on)["_row"]

    def cells(frame: pl.DataFrame) -> RowNumbers:
        cell = np.zeros(len(frame), np.int64)
        for axis in axes:
            cell = cell * (len(axis) + 1) + numbered(frame[axis.name], axis) + 1
        return cell

    keyed = table.select(on).with_row_index("_row").drop_nulls()
    grid = np.full(math.prod(shape), NOWHERE)
    grid[cells(keyed)] = keyed["_row"].to_numpy()
    return pl.Series("_row", grid.take(cells(rows))).cast(pl.UInt32, strict=False)


def left_join_on_grid(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """`left_join` by `row_numbers`, for the longest frames."""
    return rows.hstack(table.drop(on).select(pl.all().gather(row_numbers(rows, table, on))))


def as_of(
    rows: pl.DataFrame, table: pl.DataFrame, by: str, since: str = "date", on: str = "date"
) -> pl.DataFrame:
    """Add the table's last row for the same `by` whose date `since` is no later than `on`."""
    table = table.rename({since: "_since"}).sort("_since", maintain_order=True)
    keys = rows.select(by, on).with_row_index("_row")
    is_sorted = not keys[on].has_nulls() and keys[on].is_sorted()
    found = (keys if is_sorted else keys.sort(on)).join_asof(
        table, left_on=on, right_on="_since", by=by, check_sortedness=False
    )
    return rows.hstack((found if is_sorted else found.sort("_row")).drop("_row", by, on, "_since"))
