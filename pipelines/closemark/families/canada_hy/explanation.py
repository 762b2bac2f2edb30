"""Why one bond is in or out of an index on a day, and when time alone will next change that."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from closemark.core.errors import UsageError, unknown
from closemark.families.base import Feeds
from closemark.families.canada_hy.definition import CanadaIndex, bond_calendar
from closemark.families.canada_hy.eligibility import eligibility
from closemark.families.canada_hy.facts import bond_days, described_terms, of_bonds
from closemark.families.canada_hy.membership import MEMBER, UNSEEN, VERDICTS, Judge, is_member
from closemark.families.canada_hy.prices import with_fresh_prices


@dataclass(frozen=True)
class RuleVerdict:
    name: str
    source: str
    passes: bool
    value: Any  # None where the bond has none
    limit: str


@dataclass(frozen=True)
class NextChange:
    day: date  # at whose close
    joins: bool
    rule: str
    reason: str


@dataclass(frozen=True)
class Explanation:
    selected: bool  # held after the day's close
    verdicts: list[RuleVerdict]
    # If no further news came, and the bond were quoted every day.
    next_change: NextChange | None


def explain_bond(
    index: CanadaIndex, feeds: Feeds, isin: str, day: date, *, held: bool, verify: bool = True
) -> Explanation:
    """`held` is whether the index had the bond at the previous close; `verify` is the setting."""
    calendar, all_bonds = bond_calendar(feeds), feeds.rows("bonds")
    if not calendar.is_open(day):
        raise UsageError(
            f"{day} is no {calendar.name} business day. Try {calendar.shift(day, -1)}."
        )
    if isin not in all_bonds["isin"]:
        raise UsageError(unknown("bond", isin, all_bonds["isin"]))
    bonds = of_bonds(all_bonds, [isin])
    terms = described_terms(bonds, feeds.rows("schedules"))
    days = calendar.days(day, max(day, *bonds["maturity_date"]))
    rows = bond_days(terms, days, feeds, calendar, known_by=day)
    prices, reviews = (feeds.rows(feed, day, day) for feed in ("prices", "price_reviews"))
    rows = with_fresh_prices(rows, prices, reviews, verify=verify).with_columns(
        fresh_price=pl.when(pl.col("date") > day).then(100.0).otherwise("fresh_price")
    )

    verdicts = []
    for rule in eligibility(index, held=held):
        passes, value = rows.head(1).select(passes=rule.passes, value=rule.value).row(0)
        verdicts.append(RuleVerdict(rule.name, rule.source, bool(passes), value, rule.limit))
    before = np.array([MEMBER if held else UNSEEN], dtype=np.int8)
    codes = Judge.of(rows, (len(days), 1)).verdicts(index, before)[1:, 0]
    member = is_member(codes)
    next_change = None
    for at in np.flatnonzero(member != member[0])[:1].tolist():
        joins = bool(member[at])
        said = VERDICTS.row(int(codes[at - joins]), named=True)
        reason = said["once_past" if joins else "reason"]
        next_change = NextChange(days[at], joins, said["rule"], reason)
    return Explanation(bool(member[0]), verdicts, next_change)
