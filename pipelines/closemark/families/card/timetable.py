"""The monthly timetable (CaRD 5.2 and 5.8)."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import polars as pl

from closemark.core.dates import DAY, month_end, month_start
from closemark.families.base import Feeds
from closemark.families.card.definition import CALENDAR, CardIndex
from closemark.market.calendars import Calendar, calendar
from closemark.market.currencies import LOOKBACK, ExchangeRates

REGIONS = ("US", "UK", "TARGET", "JAPAN", "AUSTRALIA")
DAYS_AFTER_FIXING = 4


@dataclass(frozen=True)
class Timetable:
    """Any day of a month stands for that month."""

    holidays: pl.DataFrame
    _fixings: dict[date, date] = field(default_factory=dict)

    @classmethod
    def of(cls, feeds: Feeds) -> "Timetable":
        return cls(feeds.rows("holidays"))

    @cached_property
    def calendar(self) -> Calendar:
        return calendar(CALENDAR, self.holidays)

    @cached_property
    def _regions(self) -> list[Calendar]:
        return [calendar(name, self.holidays) for name in REGIONS]

    def scheduled_fixing(self, month: date) -> date:
        """The last day open in every region that leaves each four business days of the month."""
        following = month_start(month, 1)
        if following not in self._fixings:
            day = min(region.shift(following, -DAYS_AFTER_FIXING) for region in self._regions) - DAY
            while not all(days.is_open(day) for days in (*self._regions, self.calendar)):
                day -= DAY
            self._fixings[following] = day
        return self._fixings[following]

    def fixing_day(self, index: CardIndex, month: date) -> date:
        own = [day for day in index.fixing_dates if month_start(day) == month_start(month)]
        return self.on_or_before(own[0]) if own else self.scheduled_fixing(month)

    def on_or_before(self, day: date) -> date:
        return self.calendar.shift(day + DAY, -1)

    def settlement(self, day: date) -> date:
        """The same day, but a month's last business day settles on its last calendar day."""
        return month_end(day) if day == self.calendar.last_day(day) else day

    def next_effective(self, month: date) -> date:
        return self.calendar.first_day(month_start(month, 1))

    def days(self, first: date, last: date) -> pl.DataFrame:
        """Each business day, with its settlement and that of the day before."""
        dates = self.calendar.days(first, last).to_numpy()
        near = {"date": dates, "before": self.calendar.shift_all(dates, -1)}
        frame = pl.DataFrame(near | {"after": self.calendar.shift_all(dates, 1)})

        def settles(day: str, following: str) -> pl.Expr:
            is_last = pl.col(day).dt.month() != pl.col(following).dt.month()
            return pl.when(is_last).then(pl.col(day).dt.month_end()).otherwise(day)

        return frame.select(
            "date",
            settlement_date=settles("date", "after"),
            previous_settlement=settles("before", "date"),
            ends_month=pl.col("date").dt.month() != pl.col("after").dt.month(),
        )

    def exchange_rates(self, feeds: Feeds, first: date, last: date) -> ExchangeRates:
        fx = feeds.rows("fx", first - LOOKBACK, last)
        return ExchangeRates.of(fx, first, last, calendar("TARGET", self.holidays))


def upcoming(index: CardIndex, feeds: Feeds, after: date) -> dict[str, date]:
    timetable, months = Timetable.of(feeds), (after, month_start(after, 1))
    events = {
        "fixing date": [timetable.fixing_day(index, month) for month in months],
        "rebalance": [timetable.calendar.last_day(month) for month in months],
    }
    return {name: next(day for day in days if day > after) for name, days in events.items()}
