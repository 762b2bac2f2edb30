"""The month-end trade: entry at the offer, exit at the bid (MTS 5.1 and 6.1)."""

from dataclasses import dataclass

import polars as pl

from closemark.core.arithmetic import divide, ordered_sums
from closemark.families.mts.holdings import INDEX_DAY
from closemark.pricing.quotes import CLOSE, FIXINGS

MORNING = FIXINGS[0]
OFFICIAL = "the official profile"  # the reason for whatever one changes
STRIKE_QUOTES = tuple(f"{side}_{f}" for side in ("bid", "offer") for f in (MORNING, CLOSE))

_KEY = (*INDEX_DAY, "isin")
_OLD, _NEW = pl.col("old_par") * 0.01, pl.col("new_par") * 0.01


@dataclass(frozen=True)
class Trades:
    """A row for each bond in the old profile or the new one, on each index's rebalance days."""

    rows: pl.DataFrame

    @classmethod
    def between(cls, old: pl.DataFrame, new: pl.DataFrame, timetable: pl.DataFrame) -> "Trades":
        """Both are valued holdings, with `STRIKE_QUOTES`, that have not been repaid."""
        prices = ["clean_price", "accrued", f"clean_{MORNING}", f"clean_{CLOSE}", *STRIKE_QUOTES]
        enters, leaves = pl.col("old_par") == 0, pl.col("new_par") == 0
        return cls(
            pl.concat([old.select(*_KEY, *prices), new.select(*_KEY, *prices)])
            .unique(_KEY)
            .join(old.select(*_KEY, old_par="par"), on=_KEY, how="left")
            .join(new.select(*_KEY, new_par="par"), on=_KEY, how="left")
            .join(timetable.select(*INDEX_DAY, "strike", "is_first"), on=INDEX_DAY)
            .with_columns(pl.col("old_par", "new_par").fill_null(0.0), own=_at_strike("clean"))
            .with_columns(
                entry=pl.when(enters).then(_at_strike("offer")).otherwise("own"),
                exit=pl.when(leaves).then(_at_strike("bid")).otherwise("own"),
            )
            .sort(_KEY)
        )

    def totals(self) -> pl.DataFrame:
        """Per index and day: the new profile's cost, and what the old one fetches for its value."""
        terms: dict[str, pl.Expr] = {}
        for kind, accrued in (("clean", pl.lit(0.0)), ("dirty", pl.col("accrued"))):
            terms |= {
                f"entry_{kind}": _NEW * (pl.col("entry") + accrued),
                f"exit_{kind}": _OLD * (pl.col("exit") + accrued),
                f"own_{kind}": _OLD * (pl.col("own") + accrued),
            }
        return ordered_sums(self.rows, INDEX_DAY, **terms)

    def costs(self, days: pl.DataFrame) -> pl.DataFrame:
        """Each bond's `share` of the step that the new divisor puts into the next day's level.

        The step is (1 + entry) x (1 + exit) x (1 + timing) - 1: the new profile from what it cost
        to its close, the leavers from their own side to the bid, and the old profile from its
        close back to the strike. `days` has the totals of the trades and of the day.
        """
        close, own = pl.col("clean_price"), pl.col("own")

        def part(amount: pl.Expr, whole: pl.Expr) -> pl.Expr:
            return pl.when(whole != 0).then(divide(amount, whole)).otherwise(0.0)

        wholes = days.select(*INDEX_DAY, "entry_dirty", "own_dirty", "market_value", "cash")
        parts = self.rows.join(wholes, on=INDEX_DAY, maintain_order="left").select(
            *_KEY,
            entry=part(_NEW * (close - pl.col("entry")), pl.col("entry_dirty")),
            exit=part(_OLD * (pl.col("exit") - own), pl.col("own_dirty")),
            timing=part(_OLD * (own - close), pl.col("market_value") + pl.col("cash")),
        )
        sums = ordered_sums(parts, INDEX_DAY, exits=pl.col("exit"), timings=pl.col("timing"))
        entry_and_exit = pl.col("entry") * (1 + pl.col("exits")) + pl.col("exit")
        return (
            parts.join(sums, on=INDEX_DAY, maintain_order="left")
            .select(*_KEY, share=entry_and_exit * (1 + pl.col("timings")) + pl.col("timing"))
            .filter(pl.col("share") != 0)
        )

    def changes(
        self, timetable: pl.DataFrame, book: pl.DataFrame, verdicts: pl.DataFrame
    ) -> pl.DataFrame:
        """The additions, removals and resizes, each with its reason."""
        old, new, month = pl.col("old_par"), pl.col("new_par"), ["index_id", "effective_date"]
        return (
            self.rows.filter(old != new)
            .join(timetable.select(*INDEX_DAY, effective_date="next_effective_date"), on=INDEX_DAY)
            .join(book.select(*month, "source").unique(), on=month, how="left")
            .join(verdicts, on=[*month, "isin"], how="left")
            .select(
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
        )


def other_changes(holdings: pl.DataFrame) -> pl.DataFrame:
    """The opening portfolio, and bonds repaid while they were held."""
    opens = pl.col("is_first")
    return holdings.filter(opens != pl.col("redeemed")).select(
        *_KEY,
        change=pl.when(opens).then(pl.lit("add")).otherwise(pl.lit("remove")),
        par_change=pl.when(opens).then("par").otherwise(-pl.col("par")),
        reason=pl.when(opens).then(pl.lit("the opening portfolio")).otherwise(pl.lit("repaid")),
    )


def _at_strike(side: str) -> pl.Expr:
    """The price at the rebalance's fixing; the close for a bond first quoted after it."""
    morning = pl.when(pl.col("strike") == MORNING).then(pl.col(f"{side}_{MORNING}"))
    return pl.coalesce(morning, pl.col(f"{side}_{CLOSE}"))
