"""The last step: constituents, analytics and levels (Canada Appendix A).

A day's return is earned by the par of the previous close, and its analytics describe the par after
its own. Appendix A has no term for principal, so repaid par counts at the price that it fetched.
"""

import numpy as np
import polars as pl

from closemark.core.arithmetic import divide, ordered_sums
from closemark.families.base import Outcome, Window, at_checkpoints
from closemark.families.canada_hy import marks
from closemark.families.canada_hy.definition import BASIS, FAMILY, CanadaIndex

PUBLISHED_PLACES = 4

_INDEX_DAY = ("index_id", "date")
_LEVELS = ("price_level", "total_return_level")
_OF_ALL = ("coupon_pct", "years_to_maturity")
_OF_PERFORMING = ("yield_pct", "macaulay_duration", "modified_duration", "convexity", "dv01")
_MARKS = (
    *("isin", "clean_price", "accrued", "dirty_price", "coupon", "repaid_share", "repaid_price"),
    *("previous_clean_price", "previous_accrued", "price_decision", *_OF_ALL, *_OF_PERFORMING),
)
# Prices are per 100 of par.
_OLD, _NEW = pl.col("old_par") * 0.01, pl.col("new_par") * 0.01
_REPAID, _KEPT = _OLD * pl.col("repaid_share"), _OLD * (1 - pl.col("repaid_share"))


def calculate(window: Window[CanadaIndex]) -> Outcome:
    if "holdings" not in window.tables:
        return Outcome()
    marked, marks_state = marks.mark(window)
    held = _valued(window.tables["holdings"], marked)
    carried = window.carried("levels", **dict.fromkeys(_LEVELS, pl.Float64))
    days = _timetable(window).join(_totals(held), on=_INDEX_DAY, how="left", maintain_order="left")
    days = days.with_columns(pl.exclude(*_INDEX_DAY, "status", "is_first").fill_null(0.0))
    days = pl.concat(_chain(i, days.filter(index_id=i.id), carried) for i in window.indexes)

    held = held.join(
        days.select(*_INDEX_DAY, "opening_value", "closing_value", "market_value", "changes"),
        on=_INDEX_DAY,
        maintain_order="left",
    )
    earned = held.filter((pl.col("old_par") > 0) | pl.col("is_first")).with_columns(
        par=pl.when("is_first").then("new_par").otherwise("old_par")
    )
    kept = held.filter(pl.col("changes") > 0, _NEW > 0).with_columns(par="new_par", cash=0.0)
    closes = pl.concat(
        [
            carried.with_columns(date=pl.lit(window.after)),
            days.select(pl.col("index_id").alias("owner"), *_LEVELS, "date"),
        ]
    )
    business_days = window.tables["days"]["date"].to_list()
    return Outcome(
        tables={
            "index_levels": _published_levels(days),
            "index_analytics": _averages(days),
            "bond_analytics": marks.bond_analytics(marked),
            "constituents": _weighted(earned, "old_value", "closing_value"),
            "rebalanced_holdings": _weighted(kept, "new_value", "market_value"),
            "contributions": _repayment_gains(held),
        },
        state={"marks": marks_state, "levels": at_checkpoints(closes, business_days, window)},
    )


def _timetable(window: Window[CanadaIndex]) -> pl.DataFrame:
    """A row for each index and day since its start."""
    day, first_date = pl.col("date"), pl.col("first_date")
    is_rolled = day.is_in(window.tables["rolled_days"]["date"].implode())
    return (
        window.tables["starts"]
        .join(window.tables["days"], how="cross", maintain_order="left_right")
        .filter(day >= first_date)
        .select(
            *_INDEX_DAY,
            is_first=day == first_date,
            status=pl.when(is_rolled).then(pl.lit("indicative")).otherwise(pl.lit("firm")),
        )
    )


def _valued(holdings: pl.DataFrame, marked: pl.DataFrame) -> pl.DataFrame:
    at = marked["row"].search_sorted(holdings["row"].cast(marked["row"].dtype))
    assert (marked["row"].gather(at) == holdings["row"]).all(), "every bond in play has a mark"
    dirty = pl.col("dirty_price")
    return holdings.hstack(marked.select(_MARKS)[at]).with_columns(
        # On its first day an index shows the portfolio that it opens with.
        old_value=pl.when("is_first").then(_NEW).otherwise(_KEPT) * dirty,
        new_value=_NEW * dirty,
        cash=_OLD * pl.col("coupon") + _REPAID * (pl.col("repaid_price") + pl.col("accrued")),
    )


def _totals(held: pl.DataFrame) -> pl.DataFrame:
    value, previous_clean = pl.col("new_value"), pl.col("previous_clean_price")
    changes = (pl.col("old_par") != pl.col("new_par")) | (_REPAID > 0)
    return ordered_sums(
        held,
        _INDEX_DAY,
        opening_clean=_OLD * previous_clean,
        closing_clean=_KEPT * pl.col("clean_price") + _REPAID * pl.col("repaid_price"),
        opening_value=_OLD * (previous_clean + pl.col("previous_accrued")),
        closing_value=pl.col("old_value"),
        cash=pl.col("cash"),
        changes=changes & ~pl.col("is_first"),
        bond_count=_NEW > 0,
        notional=pl.col("new_par"),
        market_value=value,
        performing_value=value * pl.col("yield_pct").is_not_null(),
        stale_weight=value * pl.col("price_decision").is_in(["held", "rolled"]),
        **{name: value * pl.col(name) for name in (*_OF_ALL, *_OF_PERFORMING)},
    )


def _chain(index: CanadaIndex, days: pl.DataFrame, carried: pl.DataFrame) -> pl.DataFrame:
    """Add one index's levels. It keeps them while it holds nothing."""
    bases = (index.base_price_level, index.base_total_return_level)
    before = carried.filter(owner=index.id).select(_LEVELS).rows()
    starts = before[0] if before else [level or index.base_level for level in bases]
    opening = days.select("opening_clean", "opening_value").to_numpy()
    closing = days.select("closing_clean", pl.col("closing_value") + pl.col("cash")).to_numpy()
    growth = np.divide(closing, opening, out=np.ones(closing.shape), where=opening != 0)
    price, total = np.multiply.accumulate(np.vstack([starts, growth])).T
    columns = {"price_level": price[1:], "total_return_level": total[1:], "previous": total[:-1]}
    return days.hstack(pl.DataFrame(columns))


def _published_levels(days: pl.DataFrame) -> pl.DataFrame:
    level, previous = pl.col("total_return_level"), pl.col("previous")
    return days.with_columns(
        published_level=level.round(PUBLISHED_PLACES, mode="half_away_from_zero"),
        return_pct=pl.when(~pl.col("is_first")).then(100 * divide(level - previous, previous)),
        opening_value=pl.when(pl.col("opening_value") != 0).then("opening_value"),
        rebalanced=pl.col("changes") > 0,
    )


def _averages(days: pl.DataFrame) -> pl.DataFrame:
    weights = dict.fromkeys((*_OF_ALL, "stale_weight"), "market_value") | dict.fromkeys(
        _OF_PERFORMING, "performing_value"
    )
    return days.with_columns(
        pl.when(pl.col(weight) != 0).then(divide(pl.col(name), pl.col(weight))).alias(name)
        for name, weight in weights.items()
    )


def _weighted(holdings: pl.DataFrame, value: str, whole: str) -> pl.DataFrame:
    share = divide(pl.col(value), pl.col(whole))
    return holdings.select(
        *(*_INDEX_DAY, "isin", "par", "cash"),
        market_value=value,
        weight=pl.when(pl.col(whole) != 0).then(share).otherwise(0.0),
        family=pl.lit(FAMILY),
        basis=pl.lit(BASIS),
    )


def _repayment_gains(held: pl.DataFrame) -> pl.DataFrame:
    """The attribution view takes all par to the market's price. Repaid par went on to its own."""
    gain = _REPAID * (pl.col("repaid_price") - pl.col("clean_price"))
    return held.filter(_REPAID > 0).select(
        *_INDEX_DAY, "isin", price_bp=1e4 * divide(gain, pl.col("opening_value"))
    )
