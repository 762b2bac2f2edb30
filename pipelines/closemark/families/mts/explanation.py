"""Why one bond is in or out of an index on a day, and when that next changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core.dates import month_start, month_starts
from closemark.families.base import Feeds
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.eligibility import candidates, eligibility, select
from closemark.families.mts.prices import in_market
from closemark.families.mts.rebalance import OFFICIAL
from closemark.families.mts.timetable import Month, index_calendar
from closemark.families.rules import Explanation, findings
from closemark.market.calendars import Calendar
from closemark.pricing.quotes import offered_to

_HORIZON_MONTHS = 150 * 12  # a perpetual bond may be dated 9999


@dataclass(frozen=True)
class _Standing:
    """The bond's place in the profile that is fixed in `month`."""

    month: Month
    is_in: bool
    reason: str
    note: str = ""  # where the rules did not decide


def explain(index: MtsIndex, feeds: Feeds, isin: str, day: date) -> Explanation:
    calendar, terms = index_calendar(index, feeds), resolve_terms(feeds.rows("bonds"))
    tape = _first_quotes(index, feeds, terms, calendar, day)
    prices_begin: date | None = min(tape["first_quoted"], default=None)
    opening = _opening_month(index, calendar, prices_begin or day)
    # An index that starts on a month end opens with the next month's profile.
    opens = day == opening.rebalance_day and index.base_date <= day
    judged = month_start(day, 0 if opens else -1)
    own = with_terms(pl.DataFrame({"date": [day], "isin": [isin]}), terms, "maturity_date")
    maturity: date = min(own["maturity_date"].item() or day, month_start(day, _HORIZON_MONTHS))
    firsts = month_starts(min(opening.start, judged), max(maturity, day))
    months = [Month.of(first, calendar) for first in firsts]

    bonds = candidates(index.currency, months, terms, tape, feeds, prices_begin, always=[isin])
    standings = _standings(index, isin, months, select([index], bonds), feeds)
    now, *later = (each for each in standings if each.month.start >= judged)
    repaid_on = calendar.shift(calendar.shift(maturity, 0), -index.settlement_days)
    facts = bonds.filter(isin=isin, date=now.month.selection_day)
    return Explanation(
        now.month.selection_day,
        findings(eligibility(index), facts),
        *_next_change(now, later, day, repaid_on),
        note=f"It was repaid on {repaid_on}." if now.is_in and repaid_on < day else now.note,
    )


def _first_quotes(
    index: MtsIndex, feeds: Feeds, terms: pl.DataFrame, calendar: Calendar, day: date
) -> pl.DataFrame:
    """The day of each bond's first sane quote, whether or not verification then held it."""
    prices = feeds.rows("prices", None, day).filter(
        offered_to(FAMILY),
        pl.col("source") != "second",
        pl.col("bid").is_between(0, pl.col("offer"), closed="right"),
        pl.col("isin").is_in(terms.filter(in_market(index))["isin"].implode()),
    )
    days = calendar.days(min(prices["date"].unique(), default=day), day)
    usable = prices.filter(pl.col("date").is_in(days.implode()))
    return usable.group_by("isin").agg(first_quoted=pl.min("date"))


def _opening_month(index: MtsIndex, calendar: Calendar, prices_begin: date) -> Month:
    """The month whose selection the index opens with, if it has a bond."""
    base, earliest = index.base_date, max(index.base_date, prices_begin)
    month = Month.of(earliest, calendar)
    if base == earliest and base < month.rebalance_day and calendar.is_open(base):
        return Month.of(month_start(base, -1), calendar)
    return (
        month if earliest <= month.rebalance_day else Month.of(month_start(earliest, 1), calendar)
    )


def _standings(
    index: MtsIndex, isin: str, months: Sequence[Month], verdicts: pl.DataFrame, feeds: Feeds
) -> Iterator[_Standing]:
    official = feeds.rows("official_profiles").filter(index_id=index.id)
    by_month = official.group_by(pl.col("effective_date").dt.month_start())
    officially = dict(by_month.agg(pl.col("isin").eq(isin).any()).rows())
    has_bonds = set(verdicts.filter("selected")["effective_date"])
    own = verdicts.filter(isin=isin).sort("effective_date").select("selected", "rule", "reason")
    is_in = False
    for month, (selected, rule, reason) in zip(months, own.rows(), strict=True):
        held_in = month_start(month.start, 1)
        if held_in in officially:
            is_in = officially[held_in]
            note = f"The official profile for {held_in:%B %Y} decided, and not these rules."
            yield _Standing(month, is_in, OFFICIAL, note)
        elif month.next_effective_date in has_bonds:
            is_in = selected
            yield _Standing(month, is_in, f"{rule}, {reason}")
        else:
            note = "No bond was eligible, so the profile before was held (MTS 6.1)."
            yield _Standing(month, is_in, "MTS 6.1, held", note)


def _next_change(
    now: _Standing, later: Sequence[_Standing], day: date, repaid_on: date
) -> tuple[date | None, str]:
    for each in later:
        if each.is_in != now.is_in and each.month.rebalance_day < repaid_on:
            return each.month.rebalance_day, f"{'joins' if each.is_in else 'leaves'}: {each.reason}"
    return (repaid_on, "leaves: repaid") if now.is_in and repaid_on >= day else (None, "")
