"""Numbering a long column of text that has few different values, such as ISINs.

A text stands for its 64-bit hash, which is four times as quick as Polars' own joins and casts.
Among 10,000 texts, the chance that any two have the same one is 3 in a million million.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

RowNumbers = NDArray[np.int64]
Hashes = NDArray[np.uint64]

NOWHERE = -1
_ODD = np.uint64(0x9E3779B97F4A7C15)  # stirs a hash before the next is added


def numbered(text: pl.Series, known: pl.Series) -> RowNumbers:
    """Each cell's position in `known`, which has no value twice and no null; else `NOWHERE`."""
    if known.is_empty():
        return np.full(len(text), NOWHERE)
    hashes, own = _hashes(text), _hashes(known)
    order = np.argsort(own)
    assert np.diff(own[order]).all(), "no two of the known texts have the same hash"
    bits = _slot_bits(hashes)
    table = np.full(1 << bits, NOWHERE)
    table[_slots(own, bits)] = np.arange(len(own))
    numbers: RowNumbers = table.take(_slots(hashes, bits))
    # These found their slot taken by another text.
    ousted = np.flatnonzero((own.take(numbers) != hashes) & (numbers != NOWHERE))
    nearest = order[np.searchsorted(own[order[:-1]], hashes[ousted])]
    numbers[ousted] = np.where(own[nearest] == hashes[ousted], nearest, NOWHERE)
    return numbers


def distinct(text: pl.Series) -> pl.Series:
    """The different values other than null, in order."""
    hashes = _hashes(text)
    bits = _slot_bits(hashes)
    slots, example = _slots(hashes, bits), np.full(1 << bits, NOWHERE)
    example[slots] = np.arange(len(text))
    if len(text):
        ousted = np.flatnonzero(hashes.take(example).take(slots) != hashes)
        others = ousted[np.unique(hashes[ousted], return_index=True)[1]]
        text = gathered(text, np.concatenate([example[example != NOWHERE], others]))
    return (text.drop_nulls() if text.has_nulls() else text).sort()


def repeated(rows: pl.DataFrame, key: Sequence[str]) -> NDArray[np.bool_]:
    """Whether each row may have the key of another. Among millions, one could seem to by chance."""
    return is_repeated(key_hashes(rows, key))


def key_hashes(rows: pl.DataFrame, key: Sequence[str]) -> Hashes:
    hashes = np.zeros(len(rows), np.uint64)
    for name in key:
        hashes *= _ODD
        hashes += rows[name].hash().to_numpy()
    return hashes


def is_repeated(hashes: Hashes) -> NDArray[np.bool_]:
    ordered = np.sort(hashes)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(twice):
        return np.zeros(len(hashes), dtype=bool)
    return pl.Series(hashes).is_in(pl.Series(twice).implode()).to_numpy()


def gathered(values: pl.Series, at: RowNumbers) -> pl.Series:
    """Like `gather`, by the quickest of Polars' ways. No position is negative."""
    return values[pl.Series(at.astype(np.uint32))]


def _hashes(text: pl.Series) -> Hashes:
    return (text if text.dtype == pl.String else text.cast(pl.String)).hash().to_numpy()


def _slot_bits(hashes: Hashes) -> int:
    return min(len(hashes).bit_length() + 1, 16)


def _slots(hashes: Hashes, bits: int) -> RowNumbers:
    return (hashes >> np.uint64(64 - bits)).view(np.int64)
