"""The second step: when each index starts, and its profile for each month (MTS 6.1)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core import contracts
from closemark.core.dates import month_end, month_start, month_starts
from closemark.families.base import Outcome, Stop, Window
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.eligibility import candidates, select
from closemark.families.mts.timetable import Month, index_calendar
from closemark.market.calendars import Calendar

_PROFILE = {"effective_date": pl.Date, "isin": pl.String, "par": pl.Float64, "source": pl.String}
_VERDICT = {"effective_date": pl.Date, "isin": pl.String, "rule": pl.String, "reason": pl.String}


@dataclass(frozen=True)
class _Market:
    """What the selections of all of a market's indexes share."""

    window: Window[MtsIndex]
    calendar: Calendar
    months: list[Month]  # the window's, after the one before it
    terms: pl.DataFrame
    candidates: pl.DataFrame
    official: Mapping[tuple[str, date], pl.DataFrame]  # by index and the start of the month
    unready: Mapping[date, str]  # the days that an index waits for, with what each lacks

    def covers(self, day: date) -> bool:
        return self.window.after < day <= self.window.through


@dataclass
class _Selector:
    """Takes one index through the window's months."""

    index: MtsIndex
    market: _Market
    first_date: date | None
    book: dict[date, pl.DataFrame]  # the profiles, by effective date
    published: list[pl.DataFrame] = field(default_factory=list)
    verdicts: list[pl.DataFrame] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)

    def run(self) -> None:
        market = self.market
        self._verdicts = _by_month(select(self.index, market.candidates))
        for previous, month in zip(market.months, market.months[1:], strict=False):
            if self.first_date is None:
                self._open(previous, month)
            if self.stops:
                break
            if self.first_date is not None and self.first_date < month.rebalance_day:
                self._fix_next_profile(month, self.first_date)
        waits = (day for day in market.unready if self.first_date and day >= self.first_date)
        if day := min(waits, default=None):
            self._wait(day)

    def _fix_next_profile(self, month: Month, first_date: date) -> None:
        day = max(month.selection_day, first_date)
        if self.market.covers(day):
            profile, verdicts = self._own(month, opening_on=day if day == first_date else None)
            profile = self._held(month) if profile.is_empty() else profile
            self._publish(profile, month.next_effective_date, day, month.selection_day, verdicts)
        day = month.rebalance_day
        if self.market.covers(day) and (official := self._official(month, day)) is not None:
            self._publish(official, month.next_effective_date, day, day)

    def _open(self, previous: Month, month: Month) -> None:
        """Start on the base date or, if that may move, on the first month end with prices."""
        index, market = self.index, self.market
        base = index.base_date
        days = [base] if month_start(base) == month.start and market.calendar.is_open(base) else []
        if base < month.rebalance_day and not index.base_is_fixed:
            days.append(month.rebalance_day)
        for day in filter(market.covers, days):
            selected_in = month if day == month.rebalance_day else previous
            profile, verdicts = self._official(selected_in, day), None
            fixed_on = day
            if profile is None:
                profile, verdicts = self._own(selected_in, opening_on=day)
                fixed_on = selected_in.selection_day
            priced = market.window.tables["tape"].filter(pl.col("date") == day)["isin"]
            if self.stops or profile.is_empty() or priced.is_empty():
                continue
            if day in market.unready:
                return self._wait(day)
            self.first_date = day
            return self._publish(profile, selected_in.next_effective_date, day, fixed_on, verdicts)
        if index.base_is_fixed and base <= min(month_end(month.start), market.window.through):
            self._stop(base, self._why_base_fails())
        return None

    def _why_base_fails(self) -> str:
        base, calendar = self.index.base_date, self.market.calendar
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

    def _own(self, month: Month, opening_on: date | None) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The index's own selection in `month`, and the verdicts behind it."""
        effective = month.next_effective_date
        verdicts = self._verdicts.get(effective)
        if opening_on is not None:
            # Where the price history begins after Selection Day, its first day stands in.
            tape = self.market.window.tables["tape"].filter(pl.col("date") == opening_on)
            begins = tape.select(pl.col("first_quoted").min()).item()
            if begins is not None and begins > month.selection_day:
                bonds = self.market.candidates.filter(pl.col("effective_date") == effective)
                verdicts = select(self.index, bonds.with_columns(quoted_by=begins))
        if verdicts is None:
            verdicts = select(self.index, self.market.candidates.clear())
        return verdicts.filter("selected").select("isin", "par", source=_lit("selection")), verdicts

    def _held(self, month: Month) -> pl.DataFrame:
        """With no eligible bond the current profile is kept, less what has been repaid."""
        current = self.book.get(month.effective_date, pl.DataFrame(schema=_PROFILE))
        settles = self.market.calendar.shift(month.rebalance_day, self.index.settlement_days)
        dated = current.with_columns(date=pl.lit(month.selection_day))
        repaid = (pl.col("maturity_date") <= settles).fill_null(False)
        kept = with_terms(dated, self.market.terms, "maturity_date").filter(~repaid)
        return kept.select("isin", "par", source=_lit("held"))

    def _official(self, month: Month, day: date) -> pl.DataFrame | None:
        """The official profile that replaces the selection made in `month`."""
        rows = self.market.official.get((self.index.id, month_start(month.start, 1)))
        if rows is None:
            return None
        dates = rows["effective_date"].unique().sort()
        if len(dates) > 1:
            self._stop(
                day,
                f"it has official profiles dated both {dates[0]} and {dates[1]}, and a month has "
                "one. Send the wrong one's rows again with deleted = true.",
            )
        return rows.select("isin", "par", source=_lit("official")).unique("isin").sort("isin")

    def _publish(
        self,
        profile: pl.DataFrame,
        effective_date: date,
        day: date,
        fixed_on: date,
        verdicts: pl.DataFrame | None = None,
    ) -> None:
        labels = {"index_id": _lit(self.index.id), "date": pl.lit(day)}
        self.book[effective_date] = profile.with_columns(
            effective_date=pl.lit(effective_date), fixed_on=pl.lit(fixed_on), **labels
        )
        self.published.append(self.book[effective_date])
        if verdicts is not None:
            self.verdicts.append(verdicts.with_columns(**labels))

    def _stop(self, day: date, reason: str) -> None:
        self.stops.append(Stop(self.index.id, day, reason))

    def _wait(self, day: date) -> None:
        advice = "Ingest them, or pass --roll-missing-days to carry the last prices."
        reason = f"{self.market.unready[day]}. {advice}"
        self.stops.append(Stop(self.index.id, day, reason, waiting=True))


def select_profiles(window: Window[MtsIndex]) -> Outcome:
    """Besides what it publishes, makes `book` (the profiles in play), `starts` and `verdicts`."""
    name = window.indexes[0].market
    short = window.tables["days"].filter(pl.col("shortfall").is_not_null())
    is_rolled = pl.lit(window.roll_missing_days) | pl.col("date").is_in(
        pl.Series(sorted(window.feeds.rolled_days(name)), dtype=pl.Date).implode()
    )
    market = _market(window, short.filter(~is_rolled))
    selectors = list(_selectors(market))
    for selector in selectors:
        selector.run()

    starts = pl.DataFrame(
        [(s.index.id, s.first_date) for s in selectors if s.first_date],
        schema={"index_id": pl.String, "first_date": pl.Date},
        orient="row",
    )
    book = _stack(
        [profile for s in selectors for profile in s.book.values()], index_id=pl.String, **_PROFILE
    )
    selections = _stack(
        [rows for s in selectors for rows in s.verdicts], **contracts.table("selections").schema
    )
    carried = window.carried("verdicts", **_VERDICT).rename({"owner": "index_id"})
    verdicts = pl.concat([carried, selections.select(carried.columns)])
    return Outcome(
        tables={
            "profiles": _stack(
                [rows for s in selectors for rows in s.published],
                **contracts.table("profiles").schema,
            ),
            "selections": selections,
            "rolled_days": short.filter(is_rolled).select(
                "date", family=_lit(FAMILY), market=_lit(name), reason="shortfall"
            ),
            "book": book,
            "starts": starts,
            "verdicts": verdicts,
        },
        state=_state(market, starts, book, verdicts),
        stops=[stop for selector in selectors for stop in selector.stops],
    )


def _market(window: Window[MtsIndex], unready: pl.DataFrame) -> _Market:
    index, feeds = window.indexes[0], window.feeds
    calendar = index_calendar(index, feeds)
    starts = month_starts(month_start(window.first, -1), window.through)
    months = [Month.of(start, calendar) for start in starts]
    terms = resolve_terms(feeds.rows("bonds"))
    official = feeds.rows("official_profiles", month_start(window.first)).with_columns(
        month=pl.col("effective_date").dt.month_start()
    )
    return _Market(
        window,
        calendar,
        months,
        terms,
        candidates(index.currency, months, terms, window.tables["tape"], feeds),
        official.partition_by("index_id", "month", as_dict=True),
        dict(zip(unready["date"], unready["shortfall"], strict=True)),
    )


def _selectors(market: _Market) -> Iterator[_Selector]:
    starts = market.window.carried("starts", first_date=pl.Date)
    first_dates = dict(zip(starts["owner"], starts["first_date"], strict=True))
    books = market.window.carried("profiles", **_PROFILE).rename({"owner": "index_id"})
    for index in market.window.indexes:
        book = _by_month(books.filter(pl.col("index_id") == index.id))
        yield _Selector(index, market, first_dates.get(index.id), book)


def _state(
    market: _Market, starts: pl.DataFrame, book: pl.DataFrame, verdicts: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    checkpoints = market.window.checkpoints
    months = pl.DataFrame(
        {
            "date": checkpoints,
            "current": [month.effective_date for month in market.months[1:]],
            "next": [month.next_effective_date for month in market.months[1:]],
        }
    )
    started = starts.join(months, how="cross").filter(pl.col("first_date") <= pl.col("date"))
    within_month = started.filter(pl.col("date") != pl.col("date").dt.month_end())

    def needed(frame: pl.DataFrame, when: pl.DataFrame, which: str) -> pl.DataFrame:
        wanted = when.select("date", "index_id", effective_date=which)
        return frame.join(wanted, on=["index_id", "effective_date"])

    state = {
        "starts": started.select("date", "index_id", "first_date"),
        "profiles": pl.concat(
            [needed(book, started, "next"), needed(book, within_month, "current")]
        ),
        "verdicts": needed(verdicts, within_month, "next"),
    }
    return {name: frame.rename({"index_id": "owner"}) for name, frame in state.items()}


def _by_month(rows: pl.DataFrame) -> dict[date, pl.DataFrame]:
    return {key[0]: part for key, part in rows.partition_by("effective_date", as_dict=True).items()}


def _stack(frames: list[pl.DataFrame], **schema: pl.DataType | type[pl.DataType]) -> pl.DataFrame:
    return pl.concat([pl.DataFrame(schema=schema), *(frame[list(schema)] for frame in frames)])


def _lit(text: str) -> pl.Expr:
    return pl.lit(text, dtype=pl.String)
