"""Joins by position, for long frames whose keys fill a small grid, as days by bonds do.

A Polars join hashes each row's whole key and copies every column of both sides. These number the
keys, and copy only the columns that are added.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.numbering import NOWHERE as NOWHERE
from closemark.core.numbering import RowNumbers as RowNumbers
from closemark.core.numbering import distinct, numbered

Integers = NDArray[np.integer]

_STRETCH_BITS = 5  # `places` starts from a table with an entry for each group and 32 days
_CELLS_PER_ROW = 16  # a sparser grid than this is not worth its memory


def positions(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> RowNumbers:
    """For each row, one of the table's with the same key, or `NOWHERE`. A null matches nothing.

    The key's columns are text, dates or integers.
    """
    if table.is_empty():
        return np.full(len(rows), NOWHERE)
    wanted, held, cells = _numbered(rows[on[0]], table[on[0]])
    most, is_whole = _CELLS_PER_ROW * (len(rows) + len(table)), held > 0
    if cells > most:
        wanted, held, cells = _packed(wanted, held)
    for name in on[1:]:
        own, theirs, count = _numbered(rows[name], table[name])
        for numbers, digit in ((wanted, own), (held, theirs)):
            numbers *= count
            numbers += digit
        cells *= count
        is_whole &= theirs > 0
        if cells > most:
            wanted, held, cells = _packed(wanted, held)
    grid = np.full(cells, NOWHERE)
    grid[held] = np.where(is_whole, np.arange(len(table)), NOWHERE)
    return grid.take(wanted)


def _packed(wanted: RowNumbers, held: RowNumbers) -> tuple[RowNumbers, RowNumbers, int]:
    used, numbers = np.unique(np.concatenate([wanted, held]), return_inverse=True)
    return numbers[: len(wanted)], numbers[len(wanted) :], len(used)


def _numbered(wanted: pl.Series, held: pl.Series) -> tuple[RowNumbers, RowNumbers, int]:
    """Both as numbers below a count. The first and the last are for what can match nothing."""
    if held.dtype == pl.String:
        known = distinct(min(wanted, held, key=len))
        return numbered(wanted, known) + 1, numbered(held, known) + 1, len(known) + 2
    theirs, is_given = _integers(held)
    given = theirs[is_given]
    low, high = (int(given.min()), int(given.max())) if len(given) else (0, 0)

    def numbers(values: RowNumbers, is_given: NDArray[np.bool_] | slice) -> RowNumbers:
        found = values - (low - 1)
        found.clip(0, high - low + 2, out=found)
        return found if isinstance(is_given, slice) else found * is_given

    return numbers(*_integers(wanted)), numbers(theirs, is_given), high - low + 3


def _integers(column: pl.Series) -> tuple[RowNumbers, NDArray[np.bool_] | slice]:
    """Dates or integers as NumPy's, and which of them are not null."""
    if column.has_nulls():
        return column.cast(pl.Int64).fill_null(0).to_numpy(), column.is_not_null().to_numpy()
    is_date = column.dtype == pl.Date
    return day_numbers(column) if is_date else column.to_numpy().astype(np.int64), slice(None)


def taken(table: pl.DataFrame, at: RowNumbers) -> pl.DataFrame:
    """The table's rows at these positions, with nulls for `NOWHERE`."""
    if table.is_empty():
        return table.clear(len(at))
    if at.min(initial=0) > NOWHERE:
        return table[pl.Series(at.astype(np.uint32))]
    return table.select(pl.all().gather(pl.Series(at).cast(pl.UInt32, strict=False)))


def looked_up(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """A left join, in the rows' order, to a table that has each key once."""
    return rows.hstack(taken(table.drop(on), positions(rows, table, on)))


def ranges(first: RowNumbers, counts: RowNumbers) -> tuple[RowNumbers, RowNumbers]:
    """Every (i, j) with first[i] <= j < first[i] + counts[i]."""
    row = np.repeat(np.arange(len(first)), counts)
    return row, np.arange(len(row)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def matches(
    rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]
) -> tuple[RowNumbers, RowNumbers]:
    """An inner join's pairs of positions, in order, to a table in which equal keys are adjacent."""
    starts = run_starts(table, on)
    runs, sizes = taken(table[list(on)], starts), np.diff(starts, append=[len(table)] * 2)
    run = positions(rows, runs, on)
    return ranges(np.append(starts, 0)[run], sizes[run])  # the last of each is for `NOWHERE`


def joined(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    """An inner join, in the order of both, to a table in which equal keys are adjacent."""
    if rows.is_empty():
        return rows.hstack(table.drop(on).clear())
    row, match = matches(rows, table, on)
    return taken(rows, row).hstack(taken(table.drop(on), match))


def run_starts(rows: pl.DataFrame, by: Sequence[str]) -> RowNumbers:
    """The rows whose key is not that of the row before."""
    opens, count = np.arange(len(rows)) == 0, max(len(rows) - 1, 0)
    for key in by:
        opens[1:] |= rows[key].slice(1).ne_missing(rows[key].slice(0, count)).to_numpy()
    return np.flatnonzero(opens)


def places(groups: Integers, days: Integers, group: Integers, day: Integers) -> RowNumbers:
    """How many of the sorted pairs of `groups` and `days` come up to each `group` and `day`.

    Groups are numbered from 0.
    """
    pairs, wanted = _paired(groups, days), _paired(group, day)
    first = int(day.min(initial=2**31 - 1))
    stretches = ((int(day.max(initial=first)) - first) >> _STRETCH_BITS) + 1
    count = int(group.max(initial=0)) + 1
    if 2 * count * stretches > len(day) or group.min() < 0:
        return np.searchsorted(pairs, wanted, side="right")
    # A binary search for each row would cost ten times as much as these few steps forward.
    corners = _paired(np.arange(count)[:, None], first + (np.arange(stretches) << _STRETCH_BITS))
    starts = np.searchsorted(pairs, corners.ravel(), side="right")
    at: RowNumbers = starts.take(group * stretches + ((day - first) >> _STRETCH_BITS))
    pairs = np.append(pairs, np.iinfo(np.int64).max)
    short = np.flatnonzero(pairs.take(at) <= wanted)
    while len(short):
        at[short] += 1
        short = short[pairs[at[short]] <= wanted[short]]
    return at


def in_force(groups: Integers, days: Integers, group: Integers, day: Integers) -> RowNumbers:
    """For each `group` and `day`, the last of the sorted pairs by then, or `NOWHERE`."""
    at = places(groups, days, np.maximum(group, 0), day) - 1
    return np.where(np.append(groups, NOWHERE - 1).take(at) == group, at, NOWHERE)


def as_of(
    rows: pl.DataFrame, table: pl.DataFrame, by: str, since: str = "date", on: str = "date"
) -> pl.DataFrame:
    """Add the table's last row for the text `by` whose date `since` is no later than `on`."""
    known = distinct(table[by])
    groups, days = numbered(table[by], known), day_numbers(table[since])
    order = np.lexsort((days, groups))[np.count_nonzero(groups == NOWHERE) :]
    at = in_force(
        groups[order],
        days[order],
        numbered(rows[by], known),
        day_numbers(rows[on].fill_null(date.min) if rows[on].has_nulls() else rows[on]),
    )
    return rows.hstack(taken(table.drop(by, since), np.append(order, NOWHERE).take(at)))


def day_numbers(dates: pl.Series) -> RowNumbers:
    """Days from 1970, for dates without nulls."""
    return dates.to_numpy().view(np.int64)


def _paired(group: Integers, day: Integers) -> RowNumbers:
    pairs: RowNumbers = np.add(np.left_shift(group, 32, dtype=np.int64), day, dtype=np.int64)
    return pairs


def row_numbers(rows: pl.DataFrame, table: pl.DataFrame, on: Sequence[str]) -> pl.Series:
    return pl.Series(positions(rows, table, on)).cast(pl.UInt32, strict=False)
