"""When an index starts, and on which day each of its profiles is fixed from what (MTS 6.1).

This decides with dates alone. The profiles' rows are then made for all indexes at once.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Literal

from closemark.core.dates import month_end, month_start
from closemark.families.base import Stop, Window
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.timetable import Month
from closemark.market.calendars import Calendar


@dataclass(frozen=True)
class Entry:
    """A profile that is published on `day`."""

    index: MtsIndex
    month: Month  # the one before that in which it is held
    source: Literal["selection", "held", "official"]
    day: date


@dataclass(frozen=True)
class Facts:
    """What is known of one market in one window."""

    window: Window[MtsIndex]
    calendar: Calendar
    months: Sequence[Month]  # the window's, after the one before it
    priced: Collection[date]  # the days on which any bond has a price
    unready: Mapping[date, str]  # the days that an index waits for, with what each lacks
    selects: Collection[tuple[str, date]]  # the indexes and effective dates with an eligible bond
    official: Mapping[tuple[str, date], Sequence[date]]  # effective dates, by index and month start

    def covers(self, day: date) -> bool:
        return self.window.after < day <= self.window.through


@dataclass
class Schedule:
    """One index's way through the window's months."""

    index: MtsIndex
    facts: Facts
    first_date: date | None
    entries: list[Entry] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)

    @classmethod
    def of(cls, index: MtsIndex, facts: Facts, first_date: date | None) -> "Schedule":
        schedule = cls(index, facts, first_date)
        for previous, month in pairwise(facts.months):
            if schedule.first_date is None and not schedule.stops:
                schedule._open(previous, month)
            if schedule.first_date and schedule.first_date < month.rebalance_day:
                schedule._fix_next_profile(month, max(month.selection_day, schedule.first_date))
        for day in facts.unready:
            if schedule.first_date and day >= schedule.first_date:
                schedule._wait(day)
        return schedule

    def _open(self, previous: Month, month: Month) -> None:
        """Start on the base date or, if that may move, on the first month end with a profile."""
        for day in filter(self.facts.covers, self._opening_days(month)):
            fixed_in = month if day == month.rebalance_day else previous
            entry = self._official(fixed_in, day) or self._own(fixed_in, day)
            if entry.source != "held" and day in self.facts.priced:
                self.first_date = day
                self.entries.append(entry)
                return
        base, reached = self.index.base_date, min(month_end(month.start), self.facts.window.through)
        if self.index.base_is_fixed and base <= reached:
            self.stops.append(Stop(self.index.id, base, self._why_base_fails()))

    def _opening_days(self, month: Month) -> Iterator[date]:
        base = self.index.base_date
        if month_start(base) == month.start and self.facts.calendar.is_open(base):
            yield base
        if base < month.rebalance_day and not self.index.base_is_fixed:
            yield month.rebalance_day

    def _fix_next_profile(self, month: Month, day: date) -> None:
        """An official profile may come until the rebalance, so it takes over only on that day."""
        if self.facts.covers(day):
            self.entries.append(self._own(month, day))
        day = month.rebalance_day
        if self.facts.covers(day) and (official := self._official(month, day)):
            self.entries.append(official)

    def _own(self, month: Month, day: date) -> Entry:
        has_bonds = (self.index.id, month.next_effective_date) in self.facts.selects
        return Entry(self.index, month, "selection" if has_bonds else "held", day)

    def _official(self, month: Month, day: date) -> Entry | None:
        dates = self.facts.official.get((self.index.id, month_start(month.start, 1)), ())
        if len(dates) > 1:
            reason = (
                f"it has official profiles dated both {dates[0]} and {dates[1]}, and a month has "
                "one. Send the wrong one's rows again with deleted = true."
            )
            self.stops.append(Stop(self.index.id, day, reason))
        return Entry(self.index, month, "official", day) if dates else None

    def _wait(self, day: date) -> None:
        advice = "Ingest them, or pass --roll-missing-days to carry the last prices."
        reason = f"{self.facts.unready[day]}. {advice}"
        self.stops.append(Stop(self.index.id, day, reason, waiting=True))

    def _why_base_fails(self) -> str:
        base, calendar = self.index.base_date, self.facts.calendar
        if not calendar.is_open(base):
            return (
                f"its base date {base} is not a {calendar.name} business day. Set base_date to "
                f"{calendar.shift(base, -1)} or {calendar.shift(base, 1)}, with that day's levels."
            )
        return (
            f"it has no priced profile on its base date {base}, which cannot move since it was "
            "given with a level. Ingest that day's prices with the amounts or an official profile, "
            "or change base_date."
        )
