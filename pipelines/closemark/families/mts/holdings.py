"""What the indexes hold each day, and its totals (MTS Appendix B)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from closemark.bonds.terms import with_terms
from closemark.core.arithmetic import divide, sums_between, weighted_sums
from closemark.core.lookup import NOWHERE, Positions, matches, taken
from closemark.families.base import Stop
from closemark.families.mts.marks import Marks
from closemark.pricing.quotes import CLOSE, FIXINGS, Flags, Prices

INDEX_DAY = ("date", "index_id")
# Prices are per 100 of par.
HUNDREDS = pl.col("par") * 0.01

_LIVE = ~pl.col("redeemed")
_RISK = ("macaulay_duration", "modified_duration", "convexity", "dv01")


@dataclass(frozen=True)
class Holdings:
    """An entry for each index, day and bond, in that order of the timetable's rows and ISINs.

    There are half a million in a year, so each is only three positions in smaller tables.
    """

    timetable: pl.DataFrame
    book: pl.DataFrame
    marks: Marks
    day: Positions  # in `timetable`
    entry: Positions  # in `book`
    mark: Positions  # in `marks.rows`, or `NOWHERE`

    @classmethod
    def due(
        cls, timetable: pl.DataFrame, book: pl.DataFrame, month: pl.Expr, marks: Marks
    ) -> "Holdings":
        """On each day, the profile whose effective date is `month`. The `book` is in key order."""
        wanted = timetable.select("index_id", effective_date=month)
        day, entry = matches(wanted, book, wanted.columns)
        cells = marks.axes.day_cells(timetable).take(day) + marks.axes.bond_cells(book).take(entry)
        return cls(timetable, book, marks, day, entry, marks.grid.take(cells))

    def only(self, chosen: Flags) -> "Holdings":
        if chosen.all():
            return self
        at = np.flatnonzero(chosen)
        return replace(self, day=self.day[at], entry=self.entry[at], mark=self.mark[at])

    def priced(self) -> "Holdings":
        return self.only(self.mark != NOWHERE)

    def live(self) -> "Holdings":
        return self.only(~self.of_mark("redeemed"))

    def of_day(self, flag: str) -> Flags:
        return self.timetable[flag].to_numpy().repeat(np.diff(self.edges))

    def of_mark(self, flag: str) -> Flags:
        return self.marks.rows[flag].to_numpy().take(self.mark)

    @cached_property
    def par(self) -> Prices:
        return self.book["par"].to_numpy().take(self.entry)

    @cached_property
    def edges(self) -> Positions:
        """Where the entries of each row of the timetable begin, and then where the last's end."""
        return np.searchsorted(self.day, np.arange(len(self.timetable) + 1))

    def rows(self, *of_timetable: str) -> pl.DataFrame:
        """date, index_id, isin and par, with these columns of the timetable."""
        days = taken(self.timetable[[*INDEX_DAY, *of_timetable]], self.day)
        return days.hstack(taken(self.book[["isin"]], self.entry)).hstack(
            [pl.Series("par", self.par)]
        )

    def sums(self, weight: Prices | None, **terms: pl.Expr) -> pl.DataFrame:
        """For each row of the timetable, the sum of each term of the marks times the weight."""
        values = self.marks.rows.select(**terms)
        return weighted_sums(self.edges, values, self.mark, weight)


def unpriced(due: Holdings, month: str, terms: pl.DataFrame) -> Iterator[Stop]:
    """A stop for each index that should hold a bond with no mark, unless it has been repaid."""
    missing = due.only(due.mark == NOWHERE)
    if not len(missing.day):
        return
    gaps = missing.rows("day_before", "previous_settlement", month)
    gaps = gaps.hstack(taken(due.book[["source"]], missing.entry))
    # By the terms of the day before: new ones could date a repayment that the index never had.
    gaps = with_terms(gaps.with_columns(day="date", date="day_before"), terms, "maturity_date")
    repaid = (pl.col("maturity_date") <= pl.col("previous_settlement")).fill_null(False)
    first_gaps = gaps.filter(~repaid).unique("index_id", keep="first", maintain_order=True)
    for gap in first_gaps.iter_rows(named=True):
        problem = (
            "has no terms. Add it to the bonds feed"
            if gap["maturity_date"] is None
            else "cannot be valued: it must be a fixed-coupon sovereign bond, bill or covered "
            "bond in the index's currency, with a price by then. Ingest its price or correct its "
            "terms"
        )
        reason = (
            f"{gap['isin']}, in its {gap['source']} profile for {gap[month]:%B %Y}, "
            f"{problem}, or correct the profile."
        )
        yield Stop(gap["index_id"], gap["day"], reason)


def revived(held: Holdings) -> Iterator[Stop]:
    """A stop for each index in which new terms bring back a bond whose cash it has had."""
    back = held.only(~held.of_day("is_first") & ~held.of_mark("was_live")).rows()
    first = back.unique("index_id", keep="first", maintain_order=True)
    for day, index_id, isin, _ in first.rows():
        reason = (
            f"{isin} was repaid, but by its terms on {day} it has not matured. Correct its "
            "maturity_date, or the valid_from of its new terms."
        )
        yield Stop(index_id, day, reason)


def with_totals(held: Holdings) -> pl.DataFrame:
    """The timetable with the published analytics, and the values that the levels divide."""
    value, duration = pl.col("value"), pl.col("modified_duration")
    counts = held.sums(
        None, bond_count=_LIVE, **{f"held_{f}": pl.col(f"held_{f}") & _LIVE for f in FIXINGS}
    )
    by_par = held.sums(
        held.par,
        notional=_LIVE,
        coupon_pct=_LIVE * pl.col("coupon_pct"),
        years_to_maturity=pl.col("years_to_maturity"),
    )
    by_value = held.sums(
        held.par * 0.01,
        market_value=value,
        cash=pl.col("cash"),
        repaid=~_LIVE * pl.col("clean_price"),
        opening_value=pl.col("previous_clean_price") + pl.col("previous_accrued"),
        with_yield=value * pl.col("yield_pct").is_not_null(),
        yield_pct=value * duration * pl.col("yield_pct"),
        stale_weight=value * pl.col("stale"),
        **{name: value * pl.col(name) for name in _RISK},
        **{f"clean_{f}": _LIVE * pl.col(f"clean_{f}") for f in FIXINGS},
        accrued=pl.col("accrued"),
    )
    weights = dict.fromkeys(_RISK, "with_yield") | {
        "yield_pct": "modified_duration",
        "coupon_pct": "notional",
        "years_to_maturity": "notional",
        "stale_weight": "market_value",
    }
    holds_any = np.diff(held.edges) > 0
    return held.timetable.hstack([*counts, *by_par, *by_value]).with_columns(
        *(
            pl.when(pl.col(weight) != 0).then(divide(pl.col(name), pl.col(weight))).alias(name)
            for name, weight in weights.items()
        ),
        *((pl.col(f"clean_{f}") + pl.col("accrued")).alias(f"dirty_{f}") for f in FIXINGS[:-1]),
        pl.col("market_value").alias(f"dirty_{CLOSE}"),
        opening_value=pl.when(pl.Series(holds_any)).then("opening_value"),
        # The holder before the index's first day had that day's coupon.
        cash=pl.col("cash") * ~pl.col("is_first"),
    )


def weighted(held: Holdings, *, with_cash: bool) -> pl.DataFrame:
    """The holdings as they are published."""
    hundreds, marks = held.par * 0.01, held.marks.rows
    value = hundreds * marks["value"].to_numpy().take(held.mark)
    whole = sums_between(held.edges, value)
    weight = value / np.where(whole == 0, np.inf, whole).repeat(np.diff(held.edges))
    cash = np.zeros(len(value))
    if with_cash:
        paid = marks["cash"].to_numpy()
        at = np.flatnonzero((paid != 0).take(held.mark) & ~held.of_day("is_first"))
        cash[at] = hundreds[at] * paid[held.mark[at]]
    figures = pl.DataFrame({"market_value": value, "weight": weight, "cash": cash})
    return held.rows("basis").hstack(figures)
