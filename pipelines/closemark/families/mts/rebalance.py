"""The month-end trade: entry at the offer, exit at the bid (MTS 5.1 and 6.1)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.core.arithmetic import divide, weighted_sums
from closemark.core.lookup import looked_up, taken
from closemark.families.mts.holdings import INDEX_DAY, Holdings
from closemark.pricing.quotes import CLOSE, FIXINGS

MORNING = FIXINGS[0]
OFFICIAL = "the official profile"  # the reason for whatever one changes

_PRICES = [
    *("isin", "clean_price", "accrued"),
    *(f"{side}_{fixing}" for side in ("clean", "bid", "offer") for fixing in (MORNING, CLOSE)),
]
_KEY = (*INDEX_DAY, "isin")
_OLD, _NEW = pl.col("old_par") * 0.01, pl.col("new_par") * 0.01


@dataclass(frozen=True)
class Trades:
    """A row for each bond in the old profile or the new one, on each index's rebalance days.

    `day` is its row of the timetable.
    """

    rows: pl.DataFrame

    @classmethod
    def between(cls, old: Holdings, new: Holdings) -> "Trades":
        """Both are of bonds that are priced, and have not been repaid."""
        marks = old.marks.rows
        sides = [held.day * len(marks) + held.mark for held in (old, new)]
        trades, trade = np.unique(np.concatenate(sides), return_inverse=True)
        old_par, new_par = np.zeros((2, len(trades)))
        old_par[trade[: len(old.day)]], new_par[trade[len(old.day) :]] = old.par, new.par
        day, mark = np.divmod(trades, max(len(marks), 1))
        enters, leaves = pl.col("old_par") == 0, pl.col("new_par") == 0
        return cls(
            pl.DataFrame({"day": day, "old_par": old_par, "new_par": new_par})
            .hstack(taken(old.timetable[[*INDEX_DAY, "strike", "next_effective_date"]], day))
            .hstack(taken(marks[_PRICES], mark))
            .with_columns(own=_at_strike("clean"))
            .with_columns(
                entry=pl.when(enters).then(_at_strike("offer")).otherwise("own"),
                exit=pl.when(leaves).then(_at_strike("bid")).otherwise("own"),
            )
        )

    def totals(self, days: int) -> pl.DataFrame:
        """By day: the new profile's cost, and what the old one fetches for its value."""
        terms: dict[str, pl.Expr] = {}
        for kind, accrued in (("clean", pl.lit(0.0)), ("dirty", pl.col("accrued"))):
            terms |= {
                f"entry_{kind}": _NEW * (pl.col("entry") + accrued),
                f"exit_{kind}": _OLD * (pl.col("exit") + accrued),
                f"own_{kind}": _OLD * (pl.col("own") + accrued),
            }
        return self._by_day(self.rows.select(**terms), days)

    def costs(self, days: pl.DataFrame) -> pl.DataFrame:
        """Each bond's `share` of the step that the new divisor puts into the next day's level.

        The step is (1 + entry) x (1 + exit) x (1 + timing) - 1: the new profile from what it cost
        to its close, the leavers from their own side to the bid, and the old profile from its
        close back to the strike. `days` has the totals of the trades and of the day.
        """
        close, own = pl.col("clean_price"), pl.col("own")

        def part(amount: pl.Expr, whole: pl.Expr) -> pl.Expr:
            return pl.when(whole != 0).then(divide(amount, whole)).otherwise(0.0)

        day = self.rows["day"].to_numpy()
        wholes = days[["entry_dirty", "own_dirty", "market_value", "cash"]]
        parts = self.rows.hstack(taken(wholes, day)).select(
            *_KEY,
            entry=part(_NEW * (close - pl.col("entry")), pl.col("entry_dirty")),
            exit=part(_OLD * (pl.col("exit") - own), pl.col("own_dirty")),
            timing=part(_OLD * (own - close), pl.col("market_value") + pl.col("cash")),
        )
        sums = self._by_day(parts.select(exits="exit", timings="timing"), len(days))
        entry_and_exit = pl.col("entry") * (1 + pl.col("exits")) + pl.col("exit")
        return (
            parts.hstack(taken(sums, day))
            .select(*_KEY, share=entry_and_exit * (1 + pl.col("timings")) + pl.col("timing"))
            .filter(pl.col("share") != 0)
        )

    def changes(self, book: pl.DataFrame, verdicts: pl.DataFrame) -> pl.DataFrame:
        """The additions, removals and resizes, each with its reason."""
        old, new, month = pl.col("old_par"), pl.col("new_par"), ["index_id", "effective_date"]
        rows = self.rows.select(*_KEY, old, new, effective_date="next_effective_date")
        rows = looked_up(rows.filter(old != new), book[[*month, "source"]], month)
        return looked_up(rows, verdicts, [*month, "isin"]).select(
            *_KEY,
            change=pl.when(old == 0)
            .then(pl.lit("add"))
            .when(new == 0)
            .then(pl.lit("remove"))
            .otherwise(pl.lit("resize")),
            par_change=new - old,
            reason=pl.when(pl.col("source") == "official")
            .then(pl.lit(OFFICIAL))
            .when(old != 0, new != 0)
            .then(pl.lit("MTS 6.1: the amount outstanding on Selection Day"))
            .otherwise(pl.concat_str("rule", "reason", separator=": "))
            .fill_null("MTS 4.1.1: no longer a bond of this market"),
        )

    def _by_day(self, terms: pl.DataFrame, days: int) -> pl.DataFrame:
        edges = np.searchsorted(self.rows["day"].to_numpy(), np.arange(days + 1))
        return weighted_sums(edges, terms, np.arange(len(terms)), None)


def other_changes(held: Holdings) -> pl.DataFrame:
    """The opening portfolio, and bonds repaid while they were held."""
    opens, changes = pl.col("is_first"), held.of_day("is_first") != held.of_mark("redeemed")
    return (
        held.only(changes)
        .rows("is_first")
        .select(
            *_KEY,
            change=pl.when(opens).then(pl.lit("add")).otherwise(pl.lit("remove")),
            par_change=pl.when(opens).then("par").otherwise(-pl.col("par")),
            reason=pl.when(opens).then(pl.lit("the opening portfolio")).otherwise(pl.lit("repaid")),
        )
    )


def _at_strike(side: str) -> pl.Expr:
    """The price at the rebalance's fixing; the close for a bond first quoted after it."""
    morning = pl.when(pl.col("strike") == MORNING).then(pl.col(f"{side}_{MORNING}"))
    return pl.coalesce(morning, pl.col(f"{side}_{CLOSE}"))
