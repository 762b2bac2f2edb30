"""Levels from values and divisors (MTS Appendix B). A recurrence, so it steps through the days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from closemark.families.mts.definition import MtsIndex
from closemark.pricing.quotes import CLOSE, FIXINGS

Day = Mapping[str, Any]

CARRIED = ("price_level", "total_return_level", "next_price_divisor", "next_total_return_divisor")
_CHAINED = (
    *(f"{kind}_level_{fixing}" for kind in ("price", "total_return") for fixing in FIXINGS),
    *("price_divisor", "total_return_divisor", "previous_level", *CARRIED),
)


@dataclass(frozen=True)
class Series:
    """A closing level, and the divisor for the next day: None while the index holds nothing."""

    level: float
    divisor: float | None

    def level_of(self, value: float) -> float:
        return self.level if self.divisor is None else value / self.divisor

    def holding(self, value: float, level: float | None = None) -> "Series":
        """With the divisor at which `value` stands for `level`, by default the close."""
        return replace(self, divisor=value / (level or self.level) if value else None)


def chain(index: MtsIndex, days: pl.DataFrame, carried: pl.DataFrame) -> pl.DataFrame:
    """Add the levels and divisors to one index's daily totals, going on from `carried`."""
    if carried.is_empty():
        price = Series(index.base_price_level or index.base_level, None)
        total = Series(index.base_total_return_level or index.base_level, None)
    else:
        price_level, total_level, price_divisor, total_divisor = carried.select(CARRIED).row(0)
        price, total = Series(price_level, price_divisor), Series(total_level, total_divisor)

    rows = []
    for day in days.iter_rows(named=True):
        prices = {f: price.level_of(day[f"clean_{f}"]) for f in FIXINGS}
        totals = {f: total.level_of(day[f"dirty_{f}"] + day["cash"]) for f in FIXINGS}
        used = (price.divisor, total.divisor, None if day["is_first"] else total.level)
        price, total = Series(prices[CLOSE], price.divisor), Series(totals[CLOSE], total.divisor)
        if day["is_rebalance"]:
            price = _rebalanced(price, prices[day["strike"]], day, "clean")
            total = _rebalanced(total, totals[day["strike"]], day, "dirty")
        else:
            # Leaving the day's cash out of the next divisor reinvests it overnight (MTS 1.8.2).
            if day["is_first"] or day["cash"]:
                total = total.holding(day["market_value"])
            if day["is_first"] or day["live_clean"] != day[f"clean_{CLOSE}"]:
                price = price.holding(day["live_clean"])
        if day["is_first"]:
            used = (price.divisor, total.divisor, None)
        state = (price.level, total.level, price.divisor, total.divisor)
        rows.append((*prices.values(), *totals.values(), *used, *state))
    return days.hstack(pl.DataFrame(rows, dict.fromkeys(_CHAINED, pl.Float64), orient="row"))


def _rebalanced(series: Series, struck_at: float, day: Day, kind: str) -> Series:
    """The leavers' spread comes off the level that buys the new profile."""
    own = day[f"own_{kind}"]
    after_exit = struck_at * (day[f"exit_{kind}"] / own) if own else struck_at
    return series.holding(day[f"entry_{kind}"], after_exit)
