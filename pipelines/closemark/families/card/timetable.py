"""The monthly timetable (CaRD 5.2 and 5.8)."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from closemark.bond_index.monthly.rules import Timetable
from closemark.core.dates import DAY, month_start
from closemark.core.steps import Feeds
from closemark.families.card.definition import CALENDAR, CardIndex
from closemark.market.calendars import Calendar, calendar

REGIONS = ("US", "UK", "TARGET", "JAPAN", "AUSTRALIA")
DAYS_AFTER_FIXING = 4


@dataclass(frozen=True)
class CardTimetable(Timetable[CardIndex]):
    regions: tuple[Calendar, ...]

    @classmethod
    def of(cls, feeds: Feeds) -> "CardTimetable":
        own, *regions = (calendar(name, feeds.rows("holidays")) for name in (CALENDAR, *REGIONS))
        return cls(own, tuple(regions))

    def scheduled_day(self, month: date) -> date:
        return _scheduled_day(self, month_start(month, 1))

    def selection_day(self, index: CardIndex, month: date) -> date:
        own = [day for day in index.fixing_dates if month_start(day) == month_start(month)]
        return self._on_or_before(own[0]) if own else self.scheduled_day(month)

    def base_day(self, index: CardIndex) -> date:
        """A closed day takes the prices of the day before. With a level, it must settle by then."""
        day = self._on_or_before(index.base_date)
        settles_in_time = index.base_date <= index.basis.settlement_on(day, self.calendar)
        return day if settles_in_time or not index.base_is_fixed else index.base_date

    def _on_or_before(self, day: date) -> date:
        return self.calendar.shift(day + DAY, -1)


@lru_cache(maxsize=4096)
def _scheduled_day(timetable: CardTimetable, next_month: date) -> date:
    """The last day open in every region that leaves each four business days of the month."""
    day = min(region.shift(next_month, -DAYS_AFTER_FIXING) for region in timetable.regions) - DAY
    while not all(days.is_open(day) for days in (*timetable.regions, timetable.calendar)):
        day -= DAY
    return day
