"""Levels, averages and attribution from the positions' values (CaRD 5.7)."""

from collections.abc import Mapping

import polars as pl

from closemark.core.arithmetic import divide, ordered_sums
from closemark.families.card.positions import HUNDREDS, INDEX_DAY, RISK

PUBLISHED_PLACES = 4

_LIVE = ~pl.col("redeemed")
_SPOT, _PREVIOUS_SPOT = pl.col("spot"), pl.col("previous_spot")
MARKET_VALUE = HUNDREDS * _LIVE * (pl.col("clean_price") + pl.col("accrued")) * _SPOT
CASH = HUNDREDS * pl.col("cash") * _SPOT


def totals(held: pl.DataFrame) -> pl.DataFrame:
    """Per index and day, in its currency: the averages, and its worth at both closes."""
    held = held.with_columns(
        hundreds=HUNDREDS, market_value=MARKET_VALUE, notional=pl.col("par") * _LIVE * _SPOT
    )
    hundreds = pl.col("hundreds")
    worth: dict[str, pl.Expr] = {}
    for when in ("", "previous_"):
        value, spot, hedge = (pl.col(when + name) for name in ("value", "spot", "hedge"))
        worth |= {
            f"{when}local": hundreds * value * pl.col("opening_spot"),
            f"{when}unhedged": hundreds * (value * spot),
            f"{when}worth": hundreds * (value * spot + hedge),
        }
    value, par = pl.col("market_value"), pl.col("notional")
    by_value, by_par = (*RISK, "stale"), ("coupon_pct", "years_to_maturity")
    sums = ordered_sums(
        held,
        INDEX_DAY,
        bond_count=_LIVE,
        notional=par,
        market_value=value,
        cash=CASH,
        rolled=pl.col("is_rolled"),
        **{name: value * pl.col(name) for name in by_value},
        **{name: par * pl.col(name) for name in by_par},
        **worth,
    )
    return sums.with_columns(
        *(share(pl.col(name), value).alias(name) for name in by_value),
        *(share(pl.col(name), pl.col("notional")).alias(name) for name in by_par),
    ).rename({"stale": "stale_weight"})


def share(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    return pl.when(whole != 0).then(divide(part, whole))


def levels(days: pl.DataFrame, opening_levels: Mapping[str, float]) -> pl.DataFrame:
    """Chain the days' `totals` on from each index's carried level, or its base.

    Nothing is bought or sold within a month, so the days' ratios multiply to the return on the
    beginning-of-month value, as Figure 3 has it.
    """

    def return_pct(name: str) -> pl.Expr:
        now, before = pl.col(name), pl.col(f"previous_{name}")
        return pl.when(~pl.col("is_first")).then(100 * divide(now - before, before))

    growth = divide(pl.col("worth"), pl.col("previous_worth"))
    growth = pl.when("is_first").then(1.0).otherwise(growth)
    opening = pl.col("index_id").replace_strict(opening_levels, return_dtype=pl.Float64)
    # The carried level goes inside the product, so that it does not matter where a run begins.
    factor = (
        pl.when(pl.col("index_id").is_first_distinct()).then(opening * growth).otherwise(growth)
    )
    level = pl.col("total_return_level")
    return (
        days.with_columns(total_return_level=factor)
        .with_columns(level.cum_prod().over("index_id"))
        .with_columns(
            published_level=level.round(PUBLISHED_PLACES, mode="half_away_from_zero"),
            return_pct=return_pct("worth"),
            local_return_pct=return_pct("local"),
            unhedged_return_pct=return_pct("unhedged"),
            status=pl.when(pl.col("rolled") > 0)
            .then(pl.lit("indicative"))
            .otherwise(pl.lit("firm")),
        )
    )


def contributions(held: pl.DataFrame) -> pl.DataFrame:
    """Price and income are converted at the previous spot, and the rest of the change is currency.

    `held` has its index's `previous_worth`.
    """
    to_bp = 1e4 * divide(HUNDREDS, pl.col("previous_worth"))
    price, value, spot, hedge = (
        pl.col(name) - pl.col(f"previous_{name}")
        for name in ("clean_price", "value", "spot", "hedge")
    )
    return held.select(
        *(*INDEX_DAY, "isin"),
        price_bp=to_bp * price * _PREVIOUS_SPOT,
        income_bp=to_bp * (value - price) * _PREVIOUS_SPOT,
        currency_bp=to_bp * pl.col("value") * spot,
        hedge_bp=to_bp * hedge,
    )
