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
        wanted, held, cells = wanted * count + own, held * count + theirs, cells * count
        is_whole &= theirs > 0
        if cells > most:
            used, numbers = np.unique(np.concatenate([wanted, held]), return_inverse=True)
            wanted, held, cells = numbers[: len(rows)], numbers[len(rows) :], len(used)
    grid = np.full(cells, NOWHERE)
    grid[held] = np.where(is_whole, np.arange(len(table)), NOWHERE)
    return grid[wanted]


def _numbered(wanted: pl.Series, held: pl.Series) -> tuple[Positions, Positions, int]:
    """Both as numbers from 1 and below a count, with 0 for what `held` cannot have."""
    if held.dtype == pl.String:
        known = pl.Enum(held.drop_nulls().unique())
        wanted, held = wanted.cast(known, strict=False), held.cast(known)
    wanted, held = (column.to_physical().cast(pl.Int64) for column in (wanted, held))
    low, high = (end if isinstance(end, int) else 0 for end in (held.min(), held.max()))
    own, theirs = (column.fill_null(low - 1).to_numpy() - (low - 1) for column in (wanted, held))
    count = high - low + 2
    own[(own < 0) | (own >= count)] = 0
    return own, theirs, count


def taken(table: pl.DataFrame, at: Positions) -> pl.DataFrame:
    """The table's rows at these positions, with nulls for `NOWHERE`."""
    index = pl.Series(at).cast(pl.UInt32, strict=False)
    return table.select(pl.all().gather(index))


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
