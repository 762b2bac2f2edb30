"""What every part of the synthetic market shares.

A seed and a size fix the whole history. A date range only chooses which of its rows are written.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.arrays import Floats, RowNumbers

FIRST_DAY, DEFAULT_LAST_DAY, LAST_DAY = date(1998, 12, 1), date(2025, 12, 31), date(2035, 12, 31)
# Paths begin early, since the bonds alive in 1998 were issued long before.
_EPOCH = np.datetime64("1968-01-01")
_DAYS = int((np.datetime64(LAST_DAY) - _EPOCH).astype(int)) + 1


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    size: Literal["small", "full"] = "small"
    first: date = FIRST_DAY
    last: date = DEFAULT_LAST_DAY
    bonds_times: int = 1  # so many times the size's bonds, to see how the pipeline scales

    def random(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that no part disturbs another's."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(purpose).encode())])

    def wander(self, purpose: str, daily: float, half_life_days: float) -> Floats:
        """A mean-reverting path with a value for every calendar day; see `day_number`."""
        shocks = self.random(purpose).standard_t(6, _DAYS) * daily / np.sqrt(1.5)
        decay = 0.5 ** (np.arange(int(12 * half_life_days)) / half_life_days)
        return np.convolve(shocks, decay)[:_DAYS]

    @property
    def years(self) -> range:
        return range(self.first.year, self.last.year + 1)


@dataclass(frozen=True)
class DemoFile:
    feed: str
    label: str  # tells it from the feed's other files, and ends in .csv or .parquet
    rows: Callable[[], pl.DataFrame]

    @property
    def name(self) -> str:
        return f"{self.feed}_synthetic_{self.label}"


def day_number(days: NDArray[np.datetime64] | date) -> RowNumbers:
    """The position of each day in a path."""
    return np.asarray(np.asarray(days, dtype="datetime64[D]") - _EPOCH, dtype=np.int64)


def trend(anchors: Mapping[float, float]) -> Floats:
    """A path through values at fractional years."""
    return np.interp(1968 + np.arange(_DAYS) / 365.25, list(anchors), list(anchors.values()))


def isin(body: str) -> str:
    """A well-formed ISIN of nine characters' `body`, under a prefix that no country has."""
    digits = "".join(str(int(character, 36)) for character in f"ZZ{body}")
    doubled = "".join(str(int(d) * (2 - n % 2)) for n, d in enumerate(reversed(digits)))
    return f"ZZ{body}{-sum(map(int, doubled)) % 10}"


def clean_price(coupon_pct: Floats, frequency: Floats, years: Floats, yield_pct: Floats) -> Floats:
    """A regular bond's price, close enough for made-up quotes."""
    periods, coupon = years * frequency, coupon_pct / frequency
    whole = np.ceil(periods) - 1
    rate = np.where(np.abs(yield_pct) < 1e-6, 1e-6, yield_pct) / 100 / frequency
    last = (1 + rate) ** -whole
    dirty = (coupon + coupon * (1 - last) / rate + 100 * last) * (1 + rate) ** (whole - periods)
    price: Floats = dirty - coupon * (1 + whole - periods)
    return price
