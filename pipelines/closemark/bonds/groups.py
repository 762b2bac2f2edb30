"""Window functions over many short runs of adjacent rows, such as a bond's periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closemark.core.arrays import Floats, RowNumbers


@dataclass(frozen=True)
class Groups:
    starts: RowNumbers
    sizes: RowNumbers

    @classmethod
    def of(cls, *keys: NDArray[Any]) -> "Groups":
        opens = np.arange(len(keys[0])) == 0
        for values in keys:
            opens[1:] |= values[1:] != values[:-1]
        starts = np.flatnonzero(opens)
        return cls(starts, np.diff(starts, append=len(opens)))

    @property
    def first(self) -> RowNumbers:
        """For each row, its group's first."""
        return np.repeat(self.starts, self.sizes)

    @property
    def last(self) -> RowNumbers:
        return np.repeat(self.starts + self.sizes - 1, self.sizes)

    def sum_before(self, values: Floats) -> Floats:
        """For each row, the sum of its group's earlier rows, added in order."""
        return self._sums(values, np.arange(len(values)) - self.first)

    def sum_after(self, values: Floats) -> Floats:
        """For each row, the sum of its group's later rows, added from the last."""
        return self._sums(values, self.last - np.arange(len(values)))

    def _sums(self, values: Floats, place: RowNumbers) -> Floats:
        # A line for each group, so that no group's rounding depends on those before it.
        sizes, sums = self.sizes[self.sizes > 1], np.zeros(len(values))
        rows = np.flatnonzero(np.repeat(self.sizes > 1, self.sizes))
        place, line = place[rows], np.repeat(np.arange(len(sizes)), sizes)
        lines = np.zeros((sizes.max(initial=0) + 1, len(sizes)))
        lines[place + 1, line] = values[rows]
        sums[rows] = np.cumsum(lines, axis=0)[place, line]
        return sums
