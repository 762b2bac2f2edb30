"""Whether enough of a day's closing quotes have arrived to calculate it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.core.arrays import Flags
from closemark.core.notices import first_three
from closemark.pricing.quotes import latest

READY_SHARE = 0.75
# Dealers stop quoting a bond once a trade would settle at maturity, so it is no longer expected.
LAST_EXPECTED_DAYS_BEFORE_MATURITY = 7


@dataclass(frozen=True)
class Readiness:
    """For arrays of day x bond, where day 0 is the reference carried in."""

    reference: Flags  # the bonds quoted on the last day so far that had any quotes
    expected: Flags
    missing: Flags

    @classmethod
    def of(cls, quoted: Flags, closed: Flags, still_due: Flags) -> "Readiness":
        """`quoted` is at any fixing and `closed` at the close."""
        reference = quoted[latest(np.any(quoted, axis=1))]
        expected = np.roll(reference, 1, axis=0) & still_due
        return cls(reference, expected, expected & ~closed)

    def shortfalls(self, days: pl.Series, isins: pl.Series, currency: str) -> pl.Series:
        """What each day lacks, in words; null where it is ready."""
        expected, missing = self.expected.sum(axis=1), self.missing.sum(axis=1)
        messages: list[str | None] = [None] * len(days)
        for day in np.flatnonzero(expected - missing < READY_SHARE * expected).tolist():
            some = first_three(isins.filter(self.missing[day]).to_list())
            messages[day] = (
                f"{expected[day] - missing[day]} of the {expected[day]} {currency} bonds quoted "
                f"before {days[day]} have a closing price for it, and {READY_SHARE:.0%} are needed "
                f"(missing: {some})"
            )
        return pl.Series("shortfall", messages, dtype=pl.String)
