"""How the rules and the optimisation judged one bond for the holdings of a day."""

from datetime import date

import polars as pl

from closemark.core.dates import DAY, month_end, month_start
from closemark.core.errors import DataError
from closemark.families.base import Feeds, Window
from closemark.families.card.definition import CardIndex
from closemark.families.card.prices import price_bonds
from closemark.families.card.schedule import candidates_for, fix_on
from closemark.families.card.timetable import Timetable
from closemark.families.card.universe import BUCKETS, eligibility
from closemark.families.card.weights import HELD, Key
from closemark.families.rules import Explanation, Finding, findings

_PRICES_LAST_MONTHS = 12  # how far back a bond's last price is looked for


def explain(index: CardIndex, feeds: Feeds, isin: str, day: date) -> Explanation:
    timetable = Timetable.of(feeds)
    window = Window([index], month_start(day, -_PRICES_LAST_MONTHS - 1) - DAY, day, feeds)
    tape, keys = price_bonds(window).tables.get("tape"), _possible_fixings(index, timetable, day)
    if tape is None or not keys:
        raise DataError(f"{index.id} had no profile by {day}. Choose a later --date.")
    fixed = fix_on([index], keys, tape, feeds)
    key = next((key for key in keys if key not in fixed.faults), keys[0])
    bond = candidates_for([key], tape, feeds).filter(isin=isin)
    if bond.is_empty():
        limit = "a listed bond, or a sovereign one that is issued or quoted and has not matured"
        return Explanation(key.day, [Finding("candidate", "CaRD 4.1", "no", limit, passes=False)])

    found, row = findings(eligibility(index), bond), bond.row(0, named=True)
    if key in fixed.faults or not all(finding.passes for finding in found):
        return Explanation(key.day, found)
    bucket = fixed.buckets.filter(
        date=key.day,
        effective_date=key.effective_date,
        country=row["country"],
        bucket=list(BUCKETS)[row["bucket"]],
    )
    found += findings([HELD], bucket)
    leaves_on = timetable.calendar.last_day(_month_under_a_year(row["maturity_date"]))
    if index.variant == "MARKET":
        return Explanation(key.day, found, leaves_on, "leaves: CaRD 5.4.1, minimum life")
    change = "stops being eligible: CaRD 5.4.1, minimum life"
    return Explanation(key.day, found, leaves_on, change, _in_words(bucket))


def _possible_fixings(index: CardIndex, timetable: Timetable, day: date) -> list[Key]:
    """The scheduled fixing of the day's profile, then those with which an index can start."""
    days, base = timetable.calendar, timetable.on_or_before(index.base_date)
    starts_mid_month, keys = base != days.last_day(base), []
    if starts_mid_month and month_start(base) == month_start(day):
        keys.append(Key(index.id, base, days.first_day(base)))
    for month in (month_start(day, -1), month_start(day)):
        if days.last_day(month) >= base:
            fixing = timetable.fixing_day(index, month)
            occasions = (max(fixing, base) if starts_mid_month else fixing, days.last_day(month))
            keys += [Key(index.id, each, timetable.next_effective(month)) for each in occasions]
    return [key for key in dict.fromkeys(keys) if key.day <= day]


def _month_under_a_year(maturity: date) -> date:
    """The first month at whose end the bond has less than a year left."""
    month = month_start(maturity, -12)
    return month if maturity.day < month_end(month).day else month_start(month, 1)


def _in_words(bucket: pl.DataFrame) -> str:
    row = bucket.row(0, named=True)
    outcome = (
        f"got {row['weight']:.2%} of the index, for {row['universe_weight']:.2%} of the universe"
        if row["weight"] > 0
        else f"needed at least {row['shortfall_pct']:.3f} points more to be held"
    )
    return (
        f"Its bucket, {row['country']} {row['bucket']}, offered {row['expected_return_pct']:.3f}% "
        f"at a duration of {row['modified_duration']:.2f}, and {outcome}. Each month's "
        "optimisation can take it in or leave it out."
    )
