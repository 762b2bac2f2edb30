"""Levels from values and divisors (MTS Appendix B)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from closemark.core.arithmetic import divide
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.rebalance import MORNING
from closemark.pricing.quotes import CLOSE, FIXINGS

CARRIED = ("price_level", "total_return_level", "next_price_divisor", "next_total_return_divisor")


class Close(NamedTuple):
    """A closing level, and the divisor for the next day: None while the index holds nothing."""

    level: float
    divisor: float | None


def with_levels(
    days: pl.DataFrame, indexes: Sequence[MtsIndex], carried: pl.DataFrame
) -> pl.DataFrame:
    """Add the levels and divisors to daily totals in date order, going on from `carried`."""
    prices = {i.id: Close(i.base_price_level or i.base_level, None) for i in indexes}
    totals = {i.id: Close(i.base_total_return_level or i.base_level, None) for i in indexes}
    for index_id, price, total, for_price, for_total in carried.select("owner", *CARRIED).rows():
        prices[index_id], totals[index_id] = Close(price, for_price), Close(total, for_total)
    return days.hstack(_series(days, "price", "clean", prices)).hstack(
        _series(days, "total_return", "dirty", totals)
    )


def _series(days: pl.DataFrame, name: str, kind: str, closes: Mapping[str, Close]) -> pl.DataFrame:
    """One series of each index, from the values named `kind` and the cash that it counts."""
    cash = pl.col("cash" if kind == "dirty" else "repaid")
    worth = {fixing: pl.col(f"{kind}_{fixing}") + cash for fixing in FIXINGS}
    own, is_rebalance = pl.col(f"own_{kind}"), pl.col("is_rebalance")
    steps = days.select(
        "index_id",
        closing=worth[CLOSE],
        # Leaving the day's cash out of the next divisor reinvests it overnight (MTS 1.8.2).
        is_reset=pl.col("is_first") | is_rebalance | (cash != 0),
        struck=pl.when(is_rebalance, pl.col("strike") == MORNING)
        .then(worth[MORNING])
        .otherwise(worth[CLOSE]),
        # The leavers' spread comes off the level that buys the new profile (MTS 5.1).
        kept=pl.when(pl.col(f"exit_{kind}") != own)
        .then(divide(pl.col(f"exit_{kind}"), own))
        .otherwise(1.0),
        bought=pl.when(is_rebalance).then(f"entry_{kind}").otherwise(f"{kind}_{CLOSE}"),
    )
    chained = pl.DataFrame(
        np.array(_chain(steps, closes)).reshape(-1, 4),
        ["previous", "used", "level", "next"],
        orient="row",
        nan_to_null=True,
    )
    level, used, is_first = pl.col("level"), pl.col("used"), pl.col("is_first")
    return days.hstack(chained).select(
        level.alias(f"{name}_level"),
        level.alias(f"{name}_level_{CLOSE}"),
        *(divide(worth[f], used).fill_null(level).alias(f"{name}_level_{f}") for f in FIXINGS[:-1]),
        pl.when(~is_first).then("previous").alias(f"previous_{name}_level"),
        pl.when(is_first).then("next").otherwise(used).alias(f"{name}_divisor"),
        pl.col("next").alias(f"next_{name}_divisor"),
    )


def _chain(steps: pl.DataFrame, opening: Mapping[str, Close]) -> list[float]:
    """The recurrence: for each step, the level and the divisor before it, and then after it."""
    closes = {
        index_id: (level, divisor or math.nan) for index_id, (level, divisor) in opening.items()
    }
    chained: list[float] = []
    columns = (column.to_list() for column in steps)
    for index_id, closing, is_reset, struck, kept, bought in zip(*columns, strict=True):
        level, divisor = before = closes[index_id]
        level_struck = level
        if not math.isnan(divisor):
            level, level_struck = closing / divisor, struck / divisor
        if is_reset:
            divisor = bought / (level_struck * kept) if bought else math.nan
        closes[index_id] = level, divisor
        chained += *before, level, divisor
    return chained
