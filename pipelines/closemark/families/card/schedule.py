"""Which fixings an index needs and uses, month by month, and the day on which it starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from closemark.core.dates import month_start, month_starts
from closemark.families.base import Feeds, Stop, Window
from closemark.families.card.definition import CardIndex
from closemark.families.card.omissions import omissions
from closemark.families.card.timetable import Timetable
from closemark.families.card.universe import OCCASION, candidates
from closemark.families.card.weights import Fixed, Key, fix, key_frame


def candidates_for(keys: Sequence[Key], tape: pl.DataFrame, feeds: Feeds) -> pl.DataFrame:
    """A profile for a later month settles at the month end; one for the day's own, that day."""
    day, is_ahead = pl.col("date"), pl.col("date") < pl.col("effective_date")
    occasions = key_frame(keys).select(OCCASION).unique()
    settles = pl.when(is_ahead).then(day.dt.month_end()).otherwise(day)
    return candidates(occasions.with_columns(settlement_date=settles), tape, feeds)


def fix_on(
    indexes: Sequence[CardIndex], keys: Sequence[Key], tape: pl.DataFrame, feeds: Feeds
) -> Fixed:
    """Each key's profile, from the data of its `day`, which may be any day on the tape."""
    days, bonds = [key.day for key in keys], candidates_for(keys, tape, feeds)
    fixed = fix(
        indexes, keys, bonds, Timetable.of(feeds).exchange_rates(feeds, min(days), max(days))
    )
    return replace(fixed, warnings=omissions(indexes, keys, bonds, feeds))


@dataclass
class Fixings:
    """The window's fixings. Those on schedule are made together, and the odd others on demand."""

    window: Window[CardIndex]
    official: Mapping[tuple[str, date], pl.DataFrame]  # by index and the start of the month
    results: dict[Key, Fixed] = field(default_factory=dict)

    def make(self, keys: Sequence[Key]) -> None:
        window = self.window
        if keys := [key for key in keys if key not in self.results]:
            fixed = fix_on(window.indexes, keys, window.tables["tape"], window.feeds)
            self.results |= dict.fromkeys(keys, fixed)

    def fault(self, key: Key) -> Stop | None:
        if key not in self.results:
            # What one index that has not started needs, the others are likely to.
            self.make([key._replace(index_id=index.id) for index in self.window.indexes])
        return self.results[key].faults.get(key)

    def is_too_early(self, key: Key, by: date) -> bool:
        """Whether it failed only for want of prices, which had not begun `by` then."""
        priced_from = self.results[key].priced_from
        return key in priced_from and (priced_from[key] or date.max) > by


@dataclass
class Schedule:
    """Takes one index through the window's months."""

    index: CardIndex
    window: Window[CardIndex]
    timetable: Timetable
    first_date: date | None
    fixed: set[date]  # the effective dates that have a profile of its own
    own: list[Key] = field(default_factory=list)
    official: list[Key] = field(default_factory=list)
    stop: Stop | None = None

    def __post_init__(self) -> None:
        self.base = self.timetable.on_or_before(self.index.base_date)
        self.starts_mid_month = self.base != self.timetable.calendar.last_day(self.base)
        first = max(self.window.first, month_start(self.base))
        self.months = month_starts(first, self.window.through)

    def scheduled(self, month: date) -> Key:
        day = self.timetable.fixing_day(self.index, month)
        day = max(day, self.base) if self.starts_mid_month else day
        return Key(self.index.id, day, self.timetable.next_effective(month))

    def covers(self, key: Key) -> bool:
        return self.window.after < key.day <= self.window.through

    def run(self, fixings: Fixings) -> None:
        for month in self.months:
            scheduled = self.scheduled(month)
            if self.starts_mid_month and month == month_start(self.base):
                opening = Key(self.index.id, self.base, self.timetable.calendar.first_day(month))
                self._take_up(opening, fixings, priced_by=date.min)
            # A fixing date can be moved after it has passed, and the profile is not fixed twice.
            is_due = self.covers(scheduled) and scheduled.effective_date not in self.fixed
            if is_due and not self.stop:
                self._fix(scheduled, fixings, priced_by=date.min)
            last_day = self.timetable.calendar.last_day(month)
            self._take_up(scheduled._replace(day=last_day), fixings, priced_by=scheduled.day)

    def _fix(self, key: Key, fixings: Fixings, priced_by: date) -> None:
        """An index that has not started lets a fixing pass if prices began after `priced_by`."""
        fault = fixings.fault(key)
        if fault is None:
            self.own.append(key)
            self.fixed.add(key.effective_date)
        elif (key.index_id, month_start(key.effective_date)) not in fixings.official:
            may_pass = self.first_date is None and fixings.is_too_early(key, priced_by)
            self.stop = None if may_pass else fault

    def _take_up(self, key: Key, fixings: Fixings, priced_by: date) -> None:
        """At the close where a profile is bought. An index that has not started may do so."""
        may_start = key.day == self.base or not self.index.base_is_fixed
        if self.stop or not self.covers(key) or not (self.first_date or may_start):
            return
        official = fixings.official.get((key.index_id, month_start(key.effective_date)))
        if official is not None:
            self._take_official(key, official)
        elif self.first_date is None:
            # Where the prices begin after the fixing date, this day stands in for it.
            if key.effective_date not in self.fixed:
                self._fix(key, fixings, priced_by)
            if key.effective_date in self.fixed:
                self.first_date = key.day

    def _take_official(self, key: Key, rows: pl.DataFrame) -> None:
        dates = rows["effective_date"].unique().sort()
        if len(dates) > 1:
            reason = (
                f"it has official profiles dated both {dates[0]} and {dates[1]}. Keep one, by "
                "sending the other's rows again with deleted = true."
            )
            self.stop = Stop(key.index_id, key.day, reason)
        elif self.first_date or not self.window.tables["tape"].filter(date=key.day).is_empty():
            self.official.append(key)
            self.first_date = self.first_date or key.day

    def stops(self) -> Iterator[Stop]:
        index = self.index
        if self.stop:
            yield self.stop
        if not index.base_is_fixed or self.base > self.window.through:
            return
        fixed_base = f"its base date {index.base_date}, which was given with a level,"
        if index.base_date > self.timetable.settlement(self.base):
            advice = f"Set base_date to {self.base}, with that day's level."
            yield Stop(index.id, self.base, f"{fixed_base} is not a business day. {advice}")
        elif self.first_date is None:
            advice = "Ingest that day's prices and the universe, or change base_date."
            yield Stop(index.id, self.base, f"{fixed_base} has no priced profile. {advice}")
