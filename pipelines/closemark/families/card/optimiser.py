"""The three linear programmes over country and maturity bucket (CaRD 5.1.4 to 5.1.7)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np

from closemark.core.arrays import Floats
from closemark.core.errors import DataError
from closemark.families.card.definition import Variant

TOLERANCE = 1e-9  # to which every constraint must hold
_TIE_PCT = 1e-9  # expected returns that differ by less are the same
_DUST = 1e-13  # a weight that is only the solver's rounding
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "parallel": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class Buckets(NamedTuple):
    """The universe, with an entry per country and bucket."""

    country: Sequence[str]
    weight: Floats  # sums to 1
    duration: Floats
    expected_return_pct: Floats


class Solution(NamedTuple):
    weight: Floats
    # How much more each bucket would have had to offer to be held: its reduced cost.
    shortfall_pct: Floats


@dataclass(frozen=True)
class Constraints:
    names: list[str]
    matrix: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, buckets: Buckets, variant: Variant, multiple: float) -> "Constraints":
        countries, own = np.unique(buckets.country, return_inverse=True)
        in_country = (own == np.arange(len(countries))[:, np.newaxis]).astype(np.float64)
        names = ["the total market value", "the modified duration"]
        rows = [np.ones(len(own)), buckets.duration]
        if variant != "XOPV":
            names += [f"the market value of {country}" for country in countries]
            rows += list(in_country)
        if variant != "XOMV":
            names += [f"the PV01 of {country}" for country in countries]
            rows += list(in_country * buckets.duration)
        matrix = np.array(rows)
        lower = (matrix * buckets.weight).sum(axis=1)
        upper = lower.copy()
        # With the totals matched, a multiple of 1 leaves no country any room below its cap.
        if multiple != 1:
            lower[2:], upper[2:] = -np.inf, multiple * upper[2:]
        return cls(names, matrix, lower, upper)

    def broken_by(self, weight: Floats) -> str | None:
        """The constraint that the weights miss by most, in words; None if they meet them all."""
        values = (self.matrix * weight).sum(axis=1)
        misses = np.maximum(self.lower - values, values - self.upper)
        worst = int(np.argmax(misses))
        if not misses[worst] <= TOLERANCE:
            bound = "be" if self.lower[worst] == self.upper[worst] else "be at most"
            wanted = f"{bound} {self.upper[worst]:.10g}"
            return f"{self.names[worst]} is {values[worst]:.10g} and must {wanted}"
        return f"a weight is {weight.min():.3g}, below zero" if weight.min() < 0 else None


class Optimiser:
    """Each programme is solved from cold, so its answer does not depend on the one before."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def solve(self, buckets: Buckets, variant: Variant, multiple: float = 1.0) -> Solution:
        """The weights with the highest expected return, or a `DataError` naming a constraint."""
        constraints = Constraints.of(buckets, variant, multiple)
        count = len(buckets.weight)
        bounds = (constraints.lower, constraints.upper, np.full(count, np.inf))
        best = self._minimise(-buckets.expected_return_pct, constraints, bounds, buckets)
        weight, shortfall = np.array(best.col_value), np.array(best.col_dual)
        is_candidate = shortfall <= _TIE_PCT
        binds = np.abs(best.row_dual) > _TIE_PCT
        if is_candidate.sum() > np.count_nonzero(weight > _DUST) or multiple != 1:
            # Of the equally good, take the least spread in duration; then the first buckets.
            spread = np.square(buckets.duration) * (1 + 1e-6 * np.arange(count))
            lower = np.where(binds, constraints.upper, constraints.lower)
            bounds = (lower, constraints.upper, np.where(is_candidate, np.inf, 0.0))
            weight = np.array(self._minimise(spread, constraints, bounds, buckets).col_value)
        weight[np.abs(weight) <= _DUST] = 0.0
        if problem := constraints.broken_by(weight):
            raise DataError(f"in the solver's answer, {problem}")
        return Solution(weight, np.where(is_candidate, 0.0, shortfall))

    def _minimise(
        self,
        cost: Floats,
        constraints: Constraints,
        bounds: tuple[Floats, Floats, Floats],
        buckets: Buckets,
    ) -> highspy.HighsSolution:
        """`bounds` are the rows' lower and upper, and the weights' upper."""
        highs, (rows, columns) = self._highs, constraints.matrix.shape
        column, row = np.nonzero(constraints.matrix.T)
        highs.clearModel()
        highs.addRows(rows, bounds[0], bounds[1], 0, np.zeros(rows, np.int32), row[:0], cost[:0])
        highs.addCols(
            *(columns, cost, np.zeros(columns), bounds[2], len(row)),
            np.searchsorted(column, np.arange(columns)).astype(np.int32),
            row.astype(np.int32),
            constraints.matrix[row, column],
        )
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return highs.getSolution()
        outcome = f'the solver ended with "{highs.modelStatusToString(status)}"'
        if problem := constraints.broken_by(buckets.weight):
            raise DataError(
                f"{outcome}: no weights match the universe's totals within the countries' caps. "
                f"In the universe itself, {problem}. Set country_multiple to 1 or more"
            )
        reached = constraints.broken_by(np.resize(highs.getSolution().col_value, columns))
        raise DataError(f"{outcome}, where {reached or 'no constraint is broken'}")
