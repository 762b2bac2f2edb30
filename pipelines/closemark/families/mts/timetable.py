"""The monthly timetable (MTS 6.1)."""

from dataclasses import dataclass
from datetime import date

from closemark.core.dates import month_start
from closemark.families.base import Feeds
from closemark.families.mts.definition import MtsIndex
from closemark.market.calendars import Calendar, calendar

# The first rebalance struck on the close. Earlier ones are struck at 11:00.
CLOSING_REBALANCE_FROM = date(2020, 11, 30)


@dataclass(frozen=True)
class Month:
    start: date
    effective_date: date  # of the profile held in this month
    selection_day: date  # on which the next profile is fixed
    rebalance_day: date
    next_effective_date: date

    @classmethod
    def of(cls, day: date, days: Calendar) -> "Month":
        return cls(
            start=month_start(day),
            effective_date=days.first_day(day),
            selection_day=days.shift(day.replace(day=15), 1),
            rebalance_day=days.last_day(day),
            next_effective_date=days.first_day(month_start(day, 1)),
        )


def index_calendar(index: MtsIndex, feeds: Feeds) -> Calendar:
    return calendar(index.calendar, feeds.rows("holidays"))


def upcoming(index: MtsIndex, feeds: Feeds, after: date) -> dict[str, date]:
    days = index_calendar(index, feeds)
    months = [Month.of(month_start(after, step), days) for step in (0, 1)]
    return {
        "Selection Day": next(m.selection_day for m in months if m.selection_day > after),
        "rebalance": next(m.rebalance_day for m in months if m.rebalance_day > after),
    }
