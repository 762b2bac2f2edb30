"""From each day's values to the levels, by a divisor or by the day's return."""

import math
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import polars as pl

from closemark.bond_index.costs import trade_totals
from closemark.bond_index.definition import BondIndex
from closemark.bond_index.method import Method
from closemark.bond_index.valuation import KEPT, OLD, Valued
from closemark.core.arithmetic import divide, share
from closemark.core.steps import Results, State, Window

PRICE, TOTAL_RETURN = SERIES = ("price", "total_return")


def last_levels(results: Results, day: date) -> pl.DataFrame:
    """Each index's last published row of `index_levels`, up to the day."""
    recent = results("index_levels", day - timedelta(days=31), day)
    return recent.sort("date").unique("index_id", keep="last")


def _as_published(closes: pl.DataFrame, results: Results, day: date) -> pl.DataFrame:
    """An index goes on from its published levels, so its divisors are scaled to give them."""
    last = last_levels(results, day).select("index_id", "^.*_level$")
    rows = closes.join(last, on="index_id", suffix="_published")
    for series in SERIES:
        level, anchor = pl.col(f"{series}_level"), pl.col(f"{series}_level_published")
        divisor = pl.col(f"next_{series}_divisor") * (level / anchor)
        rows = rows.with_columns(divisor, anchor.alias(f"{series}_level"))
    return rows


LEVELS = State("levels", required=True, published_after=_as_published)


def _opening(window: Window[BondIndex], series: str) -> dict[str, tuple[float, float | None]]:
    """Each index's last level and its next divisor, or its base level where it has not started."""
    bases = {i.id: getattr(i, f"base_{series}_level") or i.base_level for i in window.indexes}
    carried = window.carried(LEVELS).select("index_id", f"{series}_level", f"next_{series}_divisor")
    return {index_id: (level, None) for index_id, level in bases.items()} | {
        index_id: (level, divisor) for index_id, level, divisor in carried.rows()
    }


def by_return(
    window: Window[BondIndex], days: pl.DataFrame, series: str, opening: pl.Expr, closing: pl.Expr
) -> pl.DataFrame:
    """The series' level for each of `days`, and the one before. It stays while nothing is held."""
    before, after = days.select(before=opening.fill_null(0.0), after=closing).to_numpy().T
    growth = np.divide(after, before, out=np.ones(len(days)), where=before != 0)
    levels, starts = np.empty((2, len(days))), _opening(window, series)
    for index_id, own in days.with_row_index().group_by("index_id").agg("index").rows():
        # The carried level goes inside the product, so it does not matter where a window begins.
        chain = np.multiply.accumulate([starts[index_id][0], *growth[own]])
        levels[:, own] = chain[:-1], chain[1:]
    return pl.DataFrame({f"previous_{series}_level": levels[0], f"{series}_level": levels[1]})


def by_daily_return(window: Window[BondIndex], valued: Valued) -> pl.DataFrame:
    """Both series. Repaid par counts at the price that it fetched."""
    clean = valued.weighted_totals(KEPT, clean=pl.col("clean_price"))
    days = valued.days.hstack([*clean, *_of_old_par(valued)])
    worth = pl.col("market_value") + pl.col("cash")
    return by_return(
        window, days, PRICE, pl.col("opening_clean"), pl.col("clean") + pl.col("repaid")
    ).hstack(by_return(window, days, TOTAL_RETURN, pl.col("opening_value"), worth))


def by_divisor(
    window: Window[BondIndex], valued: Valued, traded: Valued, method: Method
) -> pl.DataFrame:
    """Both series, with their divisors and their levels at the early fixings."""
    times = method.suffixes
    prices = {f"clean{time}": pl.col(f"clean_price{time}") for time in times}
    sums = valued.weighted_totals(KEPT, accrued=pl.col("accrued"), **prices)
    days = valued.days.hstack([*sums, _of_old_par(valued)["repaid"]])
    clean = {time: pl.col(f"clean{time}") for time in times}
    dirty = {time: clean[time] + pl.col("accrued") for time in times} | {"": pl.col("market_value")}
    parts = (
        _divided(days.hstack(trade_totals(traded, accrued)), series, values, cash, window)
        for series, values, cash, accrued in (
            (PRICE, clean, pl.col("repaid"), pl.lit(0.0)),
            (TOTAL_RETURN, dirty, pl.col("cash"), pl.col("accrued")),
        )
    )
    return pl.concat(parts, how="horizontal")


def _of_old_par(valued: Valued) -> pl.DataFrame:
    """Its clean value at the previous close, and the principal that it was repaid."""
    repaid = pl.col("repaid_share") * pl.col("repaid_price")
    return valued.weighted_totals(OLD, opening_clean=pl.col("previous_clean_price"), repaid=repaid)


def _divided(
    days: pl.DataFrame,
    series: str,
    values: Mapping[str, pl.Expr],
    cash: pl.Expr,
    window: Window[BondIndex],
) -> pl.DataFrame:
    """One series, from the holdings' values at the close and at each early fixing, and the cash."""
    closing, *early = (value + cash for value in values.values())
    is_first, is_rebalance = pl.col("is_first"), pl.col("is_rebalance")
    steps = days.select(
        "index_id",
        closing=closing,
        # Leaving the day's cash out of the next divisor reinvests it overnight.
        is_reset=is_first | is_rebalance | (cash != 0),
        struck=pl.when(is_rebalance, "strikes_early").then([*early, closing][0]).otherwise(closing),
        # The leavers' spread comes off the level that buys the new profile.
        kept=pl.when(pl.col("fetches") != pl.col("worth"))
        .then(divide(pl.col("fetches"), pl.col("worth")))
        .otherwise(1.0),
        bought=pl.when(is_rebalance).then("cost").otherwise(values[""]),
    )
    chained = np.array(_chain(steps, _opening(window, series))).reshape(-1, 4)
    names = ["previous", "used", "level", "next"]
    level, used = pl.col("level"), pl.col("used")
    return days.hstack(pl.DataFrame(chained, names, orient="row", nan_to_null=True)).select(
        level.alias(f"{series}_level"),
        *(
            share(worth, used).fill_null(level).alias(f"{series}_level{time}")
            for time, worth in zip(list(values)[1:], early, strict=True)
        ),
        pl.col("previous").alias(f"previous_{series}_level"),
        pl.when(is_first).then("next").otherwise(used).alias(f"{series}_divisor"),
        pl.col("next").alias(f"next_{series}_divisor"),
    )


def _chain(steps: pl.DataFrame, opening: Mapping[str, tuple[float, float | None]]) -> list[float]:
    """The recurrence: for each step, the level and the divisor before it, and then after it.

    While an index holds nothing its divisor is NaN, and its level stays.
    """
    closes = {name: (level, divisor or math.nan) for name, (level, divisor) in opening.items()}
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
