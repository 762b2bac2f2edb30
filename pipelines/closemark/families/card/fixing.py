"""The second step: when each index starts, and its profile for each month (CaRD 5.8)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from closemark.core import contracts
from closemark.core.dates import month_end, month_start, month_starts
from closemark.families.base import Feeds, Outcome, Stop, Window
from closemark.families.card.definition import CardIndex
from closemark.families.card.timetable import Timetable
from closemark.families.card.universe import candidates
from closemark.families.card.weights import FIXING, Fixed, Key, fix, key_frame

_MONTH = ("index_id", "effective_date")
_PUBLISHED = ("profiles", "selections", "card_buckets")


def fix_on(
    indexes: Sequence[CardIndex], keys: Sequence[Key], tape: pl.DataFrame, feeds: Feeds
) -> Fixed:
    """Each key's profile, from the data of its `day`, which may be any day on the tape."""
    timetable = Timetable.of(feeds)
    day, is_ahead = pl.col("date"), pl.col("date") < pl.col("effective_date")
    occasions = key_frame(keys).select("date", "effective_date").unique()
    occasions = occasions.with_columns(
        settlement_date=pl.when(is_ahead).then(day.dt.month_end()).otherwise(day)
    )
    days = [key.day for key in keys]
    rates = timetable.exchange_rates(feeds, min(days), max(days))
    return fix(indexes, keys, candidates(occasions, tape, feeds), rates)


@dataclass
class _Fixings:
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
class _Schedule:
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

    def run(self, fixings: _Fixings) -> None:
        for month in self.months:
            scheduled = self.scheduled(month)
            if self.starts_mid_month and month == month_start(self.base):
                opening = Key(self.index.id, self.base, self.timetable.calendar.first_day(month))
                self._take_up(opening, fixings, priced_by=date.min)
            if self.covers(scheduled) and not self.stop:
                self._fix(scheduled, fixings, priced_by=date.min)
            last_day = self.timetable.calendar.last_day(month)
            self._take_up(scheduled._replace(day=last_day), fixings, priced_by=scheduled.day)

    def _fix(self, key: Key, fixings: _Fixings, priced_by: date) -> None:
        """An index that has not started lets a fixing pass if prices began after `priced_by`."""
        fault = fixings.fault(key)
        if fault is None:
            self.own.append(key)
            self.fixed.add(key.effective_date)
        elif (key.index_id, month_start(key.effective_date)) not in fixings.official:
            may_pass = self.first_date is None and fixings.is_too_early(key, priced_by)
            self.stop = None if may_pass else fault

    def _take_up(self, key: Key, fixings: _Fixings, priced_by: date) -> None:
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


def fix_profiles(window: Window[CardIndex]) -> Outcome:
    """Besides what it publishes, makes `starts`, and the `book` and `verdicts` in play."""
    timetable = Timetable.of(window.feeds)
    starts = dict(window.carried("starts", first_date=pl.Date).iter_rows())
    if "tape" not in window.tables and not any(i.base_is_fixed for i in window.indexes):
        return Outcome()
    carried = {name: _carried(window, name) for name in _PUBLISHED}
    known = carried["profiles"].select(_MONTH).unique().rows()
    schedules = [
        _Schedule(
            i, window, timetable, starts.get(i.id), {day for own, day in known if own == i.id}
        )
        for i in window.indexes
    ]
    if "tape" not in window.tables:
        return Outcome(stops=[stop for schedule in schedules for stop in schedule.stops()])

    official = window.feeds.rows("official_profiles", month_start(window.first))
    official = official.with_columns(month=pl.col("effective_date").dt.month_start())
    fixings = _Fixings(window, official.partition_by("index_id", "month", as_dict=True))
    fixings.make([key for s in schedules for key in map(s.scheduled, s.months) if s.covers(key)])
    for schedule in schedules:
        schedule.run(fixings)
    first_dates = pl.DataFrame(
        [(s.index.id, s.first_date) for s in schedules if s.first_date],
        schema={"index_id": pl.String, "first_date": pl.Date},
        orient="row",
    )
    own = _own_rows(fixings, [key for schedule in schedules for key in schedule.own], carried)
    profiles = pl.concat([own["profiles"], *_official_rows(fixings, schedules)])

    def published(rows: pl.DataFrame) -> pl.DataFrame:
        """What was fixed before an index's first day is published with that day."""
        dated = rows.join(first_dates, on="index_id", maintain_order="left").with_columns(
            date=pl.max_horizontal("date", "first_date")
        )
        return dated.filter(pl.col("date") > window.after).drop("first_date")

    is_official = pl.col("source") == "official"
    book = profiles.filter(is_official == is_official.any().over(_MONTH))
    # An opening profile that an official one replaces on the same day is never seen.
    shown = published(profiles).filter(is_official == is_official.any().over(*FIXING))
    return Outcome(
        tables={name: published(rows) for name, rows in own.items()}
        | {
            "profiles": shown,
            "book": book.drop("date"),
            "verdicts": own["selections"].drop("date"),
            "starts": first_dates,
        },
        state=_state(window, first_dates, own | {"profiles": profiles}),
        stops=[stop for schedule in schedules for stop in schedule.stops()],
    )


def _carried(window: Window[CardIndex], name: str) -> pl.DataFrame:
    contract = contracts.table(name)
    rows = window.state.get(name, pl.DataFrame())
    return contract.conform(rows.rename({"owner": "index_id", "made_on": "date"}, strict=False))


def _own_rows(
    fixings: _Fixings, keys: Sequence[Key], carried: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    parts = {name: [rows] for name, rows in carried.items()}
    for fixed in {id(fixings.results[key]): fixings.results[key] for key in keys}.values():
        used = key_frame([key for key in keys if fixings.results[key] is fixed])
        bonds, buckets = (
            rows.join(used, on=FIXING, how="semi", maintain_order="left")
            for rows in (fixed.bonds, fixed.buckets)
        )
        held = bonds.filter("selected").with_columns(fixed_on="date", source=pl.lit("selection"))
        for name, rows in zip(_PUBLISHED, (held, bonds, buckets), strict=True):
            parts[name].append(contracts.table(name).conform(rows))
    return {name: pl.concat(frames) for name, frames in parts.items()}


def _official_rows(fixings: _Fixings, schedules: Sequence[_Schedule]) -> Iterator[pl.DataFrame]:
    for key in (key for schedule in schedules for key in schedule.official):
        rows = fixings.official[key.index_id, month_start(key.effective_date)].with_columns(
            effective_date=key.effective_date,
            date=key.day,
            fixed_on=key.day,
            source=pl.lit("official"),
        )
        yield contracts.table("profiles").conform(rows)


def _state(
    window: Window[CardIndex], starts: pl.DataFrame, made: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """By a month end every profile has been bought, so only a window that ends sooner has any."""
    checkpoints = pl.DataFrame({"date": window.checkpoints})
    started = starts.join(checkpoints, how="cross").filter(pl.col("first_date") <= pl.col("date"))
    state = {"starts": started.rename({"index_id": "owner"})}
    if window.through != month_end(window.through):
        for name, rows in made.items():
            ahead = rows.filter(pl.col("effective_date") > month_end(window.through))
            state[name] = ahead.rename({"index_id": "owner", "date": "made_on"}).with_columns(
                date=window.through
            )
    return state
