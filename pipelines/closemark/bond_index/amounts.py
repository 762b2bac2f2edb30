"""Each bond's size, and which falls in it are repayments.

A fall on the business day of a sink, call or tender is paid out at that one's price, up to its
amount. Any other change only resizes the holding.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from closemark.bonds.repayments import sinks
from closemark.bonds.schedule import PAR
from closemark.market.calendars import Calendar

# Vendors round amounts, so one within this fraction of a payment's is that payment's.
ROUNDING = 1e-3

STANDING = {"issued": pl.Float64, "outstanding": pl.Float64, "available": pl.Float64}
# These describe one day's change.
CHANGE = {
    "repaid_share": pl.Float64,  # of the par outstanding the day before
    "repaid_price": pl.Float64,
    "amount_reason": pl.String,
    "amount_fault": pl.String,
}
_HOW = {"sink": "repaid under its sinking schedule", "call": "called", "tender": "tendered"}


class _Payment(NamedTuple):
    kind: str
    price: float | None
    amount: float | None  # for a sink: its percent of original par


@dataclass
class _Day:
    amounts: list[tuple[float, float]] = field(default_factory=list)  # outstanding, unavailable
    payments: list[_Payment] = field(default_factory=list)


@dataclass
class _Repaid:
    """One day's payments, set against that day's fall."""

    before: float
    fall: float
    original: float
    par: float = 0.0
    paid: float = 0.0  # par times price
    ways: list[str] = field(default_factory=list)
    fault: str | None = None

    def match(self, payment: _Payment) -> None:
        unmatched = max(self.fall - self.par, 0.0)
        due = self._due(payment, unmatched)
        if payment.kind == "call" and due >= (1 - ROUNDING) * (self.before - self.par):
            par = self.before - self.par  # a whole call needs no row in the amounts feed
        else:
            par = unmatched if unmatched <= (1 + ROUNDING) * due else due
        if payment.kind == "call" and par < (1 - ROUNDING) * due:
            self.fault = (
                f"has a call of {due:,.0f}, but its {self.before:,.0f} outstanding falls by "
                f"{self.fall:,.0f} that day. Correct the events feed or the amounts feed."
            )
        if par and payment.price is None:
            self.fault = "is called at no price. Give it in the events feed or the schedules feed."
        elif par and payment.price:
            self.par += par
            self.paid += par * payment.price
            self.ways.append(f"{_HOW[payment.kind]} at {payment.price:g}")

    def _due(self, payment: _Payment, unmatched: float) -> float:
        if payment.amount is None:
            return self.before if payment.kind == "call" and not unmatched else unmatched
        return payment.amount * (self.original / PAR if payment.kind == "sink" else 1)


def amount_history(
    amounts: pl.DataFrame, events: pl.DataFrame, schedules: pl.DataFrame, calendar: Calendar
) -> pl.DataFrame:
    """`STANDING` and `CHANGE` for each bond and business day on which its amount may change."""
    bonds: dict[str, dict[date, _Day]] = defaultdict(lambda: defaultdict(_Day))
    for isin, day, *amount in _rolled(_changes(amounts), calendar):
        bonds[isin][day].amounts.append(tuple(amount))
    for isin, day, *payment in _rolled(_payments(events, schedules), calendar):
        bonds[isin][day].payments.append(_Payment(*payment))
    rows = [(isin, *row) for isin, days in bonds.items() for row in _replay(sorted(days.items()))]
    schema = {"isin": pl.String, "date": pl.Date, **STANDING, **CHANGE}
    return pl.DataFrame(rows, schema, orient="row")


def unsunk_share(schedules: pl.DataFrame, after: date, through: date) -> pl.DataFrame:
    """For each isin with a sink due in those days, the share of its par that is left, `unsunk`."""
    due = sinks(schedules).filter(pl.col("date").is_between(after, through, closed="right"))
    left = pl.col("left_after_pct").min() / pl.col("left_before_pct").max()
    return due.group_by("isin").agg(unsunk=left)


def _replay(days: Sequence[tuple[date, _Day]]) -> Iterator[tuple[Any, ...]]:
    issued = outstanding = unavailable = 0.0
    # The amounts feed may begin after some sinks, and then never shows the original par.
    unseen_pct = unseen_par = 0.0
    for day, news in days:
        before, unavailable_before, original = outstanding, unavailable, issued + unseen_par
        for amount in news.amounts:
            issued += max(amount[0] - outstanding, 0.0)
            outstanding, unavailable = amount
        if not original:
            unseen_pct += sum(p.amount or 0 for p in news.payments if p.kind == "sink")
            unseen_par = issued * unseen_pct / (PAR - unseen_pct) if unseen_pct < PAR else 0.0
        repaid = _Repaid(before, max(before - outstanding, 0.0), original)
        for payment in news.payments if before else ():
            repaid.match(payment)
        is_gone = bool(before) and repaid.par >= (1 - 1e-12) * before
        if is_gone:
            outstanding = unavailable = 0.0
        others = {
            "reopened": outstanding > before,
            "bought back": repaid.fall - repaid.par >= 1,
            "a change in par held by the central bank or stripped": not is_gone
            and unavailable != unavailable_before,
        }
        if issued:
            yield (
                *(day, issued, outstanding, outstanding - unavailable),
                1.0 if is_gone else repaid.par and repaid.par / before,
                repaid.par and repaid.paid / repaid.par,
                "; ".join(repaid.ways + [why for why, is_so in others.items() if is_so]) or None,
                repaid.fault,
            )
        if is_gone:
            return


def _changes(amounts: pl.DataFrame) -> pl.DataFrame:
    """A vendor may send every amount every day."""
    figures = pl.struct("isin", "outstanding", "unavailable")
    return (
        amounts.select("isin", "date", "outstanding", pl.col("unavailable").fill_null(0.0))
        .sort("isin", "date")
        .filter(figures.ne_missing(figures.shift()))
    )


def _payments(events: pl.DataFrame, schedules: pl.DataFrame) -> pl.DataFrame:
    """In the order in which they claim a fall: sinks, then events that give their amount."""
    call_prices = schedules.filter(kind="call").select("isin", "date", "value").sort("date")
    paid = (
        events.filter(pl.col("event").is_in(["call", "tender"]))
        .sort("date")
        .join_asof(call_prices, on="date", by="isin", check_sortedness=False)
        .sort(pl.col("amount").is_null(), "date", "event")
    )
    sunk = schedules.filter(kind="sink").sort("date")
    sunk = sunk.select("isin", "date", "kind", price=PAR, amount="value")
    paid = paid.with_columns(kind="event", price=pl.coalesce("price", "value"))
    return pl.concat([sunk, paid.select(sunk.columns)])


def _rolled(rows: pl.DataFrame, calendar: Calendar) -> list[tuple[Any, ...]]:
    return rows.with_columns(date=calendar.shift_all(rows["date"].to_numpy(), 0)).rows()
