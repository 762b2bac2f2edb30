"""The limit on how far held prices may move an index before it waits for an operator."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from closemark.core.arithmetic import divide, ordered_sums
from closemark.families.base import Outcome, Stop, Window
from closemark.families.mts.calculation import calculate
from closemark.families.mts.definition import MtsIndex
from closemark.pricing.last_good import Ruling
from closemark.pricing.quotes import CLOSE

_INDEX_DAY = ("index_id", "date")


def calculate_within_limit(window: Window[MtsIndex]) -> Outcome:
    outcome = calculate(window)
    limit_bp = window.settings.prices.max_held_impact_bp
    if limit_bp is None:
        return outcome
    stops = _stops(outcome.tables["constituents"], window.tables["price_decisions"], limit_bp)
    return replace(outcome, stops=[*outcome.stops, *stops])


def _stops(constituents: pl.DataFrame, decisions: pl.DataFrame, limit_bp: float) -> Iterator[Stop]:
    """Any of the held bids may be the true one, so a rise does not offset a fall."""
    held = decisions.filter(
        pl.col("fixing") == CLOSE, pl.col("ruling").is_in([Ruling.BREACH, Ruling.CROSSED])
    ).select("date", "isin", points=pl.col("quoted_price") - pl.col("used_price"))
    # Prices are per 100 of par, and the weight over the value is one over the index's value.
    per_point_bp = 100 * pl.col("par") * divide(pl.col("weight"), pl.col("market_value"))
    effects = (
        constituents.filter(pl.col("market_value") > 0)
        .join(held, on=["date", "isin"])
        .select(*_INDEX_DAY, "isin", impact_bp=per_point_bp * pl.col("points"))
        .sort(*_INDEX_DAY, "isin")
    )
    impact = pl.col("impact_bp")
    beyond = (
        ordered_sums(effects, _INDEX_DAY, up=impact.clip(0), down=(-impact).clip(0))
        .select(*_INDEX_DAY, worst=pl.max_horizontal("up", "down"))
        .filter(pl.col("worst") > limit_bp)
        .unique("index_id", keep="first", maintain_order=True)
    )
    for index_id, day, worst_bp in beyond.iter_rows():
        own = effects.filter(index_id=index_id, date=day).sort(-impact.abs(), "isin")["isin"]
        named = ", ".join(own.head(3)) + (f" and {len(own) - 3} more" if len(own) > 3 else "")
        reason = (
            f"held prices ({named}) move it by {worst_bp:.1f} bp, and max_held_impact_bp is "
            f"{limit_bp:g}. See `closemark prices list`, then accept, override or roll them."
        )
        yield Stop(index_id, day, reason, waiting=True)
