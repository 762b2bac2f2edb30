"""Joins by position, for long frames whose keys fill a small grid, as days by bonds do.

A Polars join hashes each row's whole key and copies every column of both sides. These number the
keys, and copy only the columns that are added.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

Positions = NDArray[np.int64]

NOWHERE = -1
_CELLS_PER_ROW = 16  # a sparser grid than this is not worth its memory


def positions(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> Positions:
    """For each row, one of the table's with the same key, or `NOWHERE`. A null matches nothing.

    The key's columns are text, dates or integers.
    """
    wanted, held = np.zeros(len(rows), np.int64), np.zeros(len(table), np.int64)
    cells, most = 1, _CELLS_PER_ROW * (len(rows) + len(table))
    is_whole = np.ones(len(table), dtype=bool)
    for name in on:
        own, theirs, count = _numbered(rows[name], table[name])
        for numbers, digit in ((wanted, own), (held, theirs)):
            numbers *= count
            numbers += digit
        cells *= count
        is_whole &= theirs > 0
        if cells > most:
            used, numbers = np.unique(np.concatenate([wanted, held]), return_inverse=True)
            wanted, held, cells = numbers[: len(rows)], numbers[len(rows) :], len(used)
    grid = np.full(cells, NOWHERE)
    grid[held] = np.where(is_whole, np.arange(len(table)), NOWHERE)
    return grid[wanted]


def _numbered(wanted: pl.Series, held: pl.Series) -> tuple[Positions, Positions, int]:
    """Both as numbers below a count. The first and the last are for what `held` cannot have."""
    if held.dtype == pl.String:
        known = pl.Enum(held.drop_nulls().unique())
        wanted, held = wanted.cast(known, strict=False), held.cast(known)
    ends = held.to_physical().min(), held.to_physical().max()
    low, high = (end if isinstance(end, int) else 0 for end in ends)

    def numbers(column: pl.Series) -> Positions:
        if column.has_nulls():
            column = column.cast(pl.Int64).fill_null(low - 1)
        found: Positions = np.subtract(column.to_numpy(), low - 1, dtype=np.int64)
        return found.clip(0, high - low + 2, out=found)

    return numbers(wanted.to_physical()), numbers(held.to_physical()), high - low + 3


def taken(table: pl.DataFrame, at: Positions) -> pl.DataFrame:
    """The table's rows at these positions, with nulls for `NOWHERE`."""
    if at.min(initial=0) > NOWHERE:
        return table[at]
    return table.select(pl.all().gather(pl.Series(at).cast(pl.UInt32, strict=False)))


def looked_up(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """A left join, in the rows' order, to a table that has each key once."""
    return rows.hstack(taken(table.drop(on), positions(rows, table, on)))


def ranges(first: Positions, counts: Positions) -> tuple[Positions, Positions]:
    """Every (i, j) with first[i] <= j < first[i] + counts[i]."""
    row = np.repeat(np.arange(len(first)), counts)
    return row, np.arange(len(row)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def matches(
    rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]
) -> tuple[Positions, Positions]:
    """An inner join's pairs of positions, in order, to a table in which equal keys are adjacent."""
    runs = table.group_by(on, maintain_order=True).len()
    sizes = np.append(runs["len"].to_numpy().astype(np.int64), 0)  # the last is for `NOWHERE`
    run = positions(rows, runs, on)
    return ranges((np.cumsum(sizes) - sizes)[run], sizes[run])
