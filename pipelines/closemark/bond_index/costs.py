"""What a rebalance costs an index that buys new bonds at the offer and sells old ones at the bid.

The trade is *struck* at a fixing: the close, or the day's first. It is put into the next divisor,
so its cost falls on the next day.
"""

import polars as pl

from closemark.bond_index.holdings import INDEX_DAY
from closemark.bond_index.method import Method
from closemark.bond_index.valuation import KEPT, NEW, Valued
from closemark.core.arithmetic import divide, share
from closemark.core.steps import State

COSTS = State("costs")


def trades(valued: Valued, method: Method) -> Valued:
    """The holdings of rebalance days, with the clean prices `own`, `entry` and `exit`."""
    traded = valued.only(pl.col("is_rebalance"))
    early = method.suffixes[1:2]
    prices = (name + time for name in ("clean_price", "bid", "offer") for time in ("", *early))
    traded = traded.with_columns(
        *traded.of_marks("accrued", *prices), *traded.of_days(valued.days.select("strikes_early"))
    )

    def at_strike(price: str) -> pl.Expr:
        """A bond that is first quoted after an early strike is traded at the close."""
        return pl.coalesce(*(pl.when("strikes_early").then(price + time) for time in early), price)

    return traded.with_columns(
        own=at_strike("clean_price"),
        entry=pl.when(kept_par=0).then(at_strike("offer")).otherwise(at_strike("clean_price")),
        exit=pl.when(new_par=0).then(at_strike("bid")).otherwise(at_strike("clean_price")),
    )


def trade_totals(traded: Valued, accrued: pl.Expr) -> pl.DataFrame:
    """By day: what the new profile costs, and what the old one is worth and fetches."""
    return traded.totals(
        cost=NEW * (pl.col("entry") + accrued),
        worth=KEPT * (pl.col("own") + accrued),
        fetches=KEPT * (pl.col("exit") + accrued),
    )


def cost_shares(traded: Valued) -> pl.DataFrame:
    """Each bond's `share` of the step that the new divisor puts into the next day's level.

    The step is (1 + entry) x (1 + exit) x (1 + timing) - 1: the new profile from what it cost to
    its close, the leavers from their own side to the bid, and the old profile from its close back
    to the strike.
    """
    close, own = pl.col("clean_price"), pl.col("own")
    wholes = trade_totals(traded, pl.col("accrued")).with_columns(
        traded.days.select(closing=pl.col("market_value") + pl.col("cash"))
    )
    parts = traded.with_columns(*traded.of_days(wholes)).with_columns(
        entry=share(NEW * (close - pl.col("entry")), pl.col("cost")).fill_null(0.0),
        exit=share(KEPT * (pl.col("exit") - own), pl.col("worth")).fill_null(0.0),
        timing=share(KEPT * (own - close), pl.col("closing")).fill_null(0.0),
    )
    sums = parts.of_days(parts.totals(exits=pl.col("exit"), timings=pl.col("timing")))
    entry_and_exit = pl.col("entry") * (1 + pl.col("exits")) + pl.col("exit")
    step = entry_and_exit * (1 + pl.col("timings")) + pl.col("timing")
    rows = parts.rows.hstack(sums).select(*INDEX_DAY, "isin", share=step)
    return rows.filter(pl.col("share") != 0)


def cost_contributions(costs: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """A rebalance's cost falls on the next day, and grows with that day's return."""
    growth = divide(pl.col("market_value") + pl.col("cash"), pl.col("opening_value"))
    next_days = days.select(*INDEX_DAY, "previous_day", growth=growth.fill_null(1.0))
    rows = next_days.join(costs.rename({"date": "previous_day"}), on=["previous_day", "index_id"])
    return rows.select(*INDEX_DAY, "isin", cost_bp=1e4 * pl.col("share") * pl.col("growth"))
