"""Window functions over runs of adjacent rows.

Polars' `over` evaluates a running sum group by group, which is slow where the groups are many and
short, as a bond's payments are.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.int64]


@dataclass(frozen=True)
class Groups:
    starts: Positions
    sizes: Positions

    @classmethod
    def of(cls, frame: pl.DataFrame, *keys: str) -> "Groups":
        """The keys are numbers or dates, with no nulls."""
        opens = np.arange(len(frame)) == 0
        for key in keys:
            values = frame[key].to_physical().to_numpy()
            opens[1:] |= values[1:] != values[:-1]
        starts = np.flatnonzero(opens)
        return cls(starts, np.diff(starts, append=len(frame)))

    @property
    def first(self) -> Positions:
        """For each row, its group's first."""
        return np.repeat(self.starts, self.sizes)

    @property
    def last(self) -> Positions:
        return np.repeat(self.starts + self.sizes - 1, self.sizes)

    def sum_before(self, values: Floats) -> Floats:
        """For each row, the sum of its group's earlier rows, added in order."""
        return self._sums(values, self.starts, 1)

    def sum_after(self, values: Floats) -> Floats:
        """For each row, the sum of its group's later rows, added from the last."""
        return self._sums(values, self.starts + self.sizes - 1, -1)

    def _sums(self, values: Floats, at: Positions, step: int) -> Floats:
        sums, sizes = np.zeros(len(values)), self.sizes
        for taken in range(1, sizes.max(initial=0)):
            goes_on = sizes > taken
            at, sizes = at[goes_on] + step, sizes[goes_on]
            sums[at] = sums[at - step] + values[at - step]
        return sums
