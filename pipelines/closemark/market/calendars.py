"""Business-day calendars: the `holidays` package, corrected where a bond market differs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Any, Literal

import holidays
import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.core.dates import month_end, month_start
from closemark.core.errors import UsageError, unknown

Days = NDArray[np.datetime64]

# Outside these years only weekends are closed, unless the holidays feed says more.
_YEARS = range(1980, 2101)


def _target() -> Iterable[date]:
    # Before the euro, the two days on which TARGET would be closed in its first year.
    early = [date(year, *day) for year in _YEARS if year < 1999 for day in ((1, 1), (12, 25))]
    return [*early, *holidays.financial_holidays("XECB", years=_YEARS)]


def _canada() -> Iterable[date]:
    # The bond market also keeps Ontario's Civic Holiday and, from 2008, its Family Day.
    federal = holidays.country_holidays("CA", years=_YEARS, categories=("government", "optional"))
    civic = [_monday(year, 8, 1) for year in _YEARS]
    family = [_monday(year, 2, 3) for year in _YEARS if year >= 2008]
    return [*federal, *civic, *family]


def _monday(year: int, month: int, nth: int) -> date:
    first = date(year, month, 1)
    return first + timedelta(days=-first.weekday() % 7, weeks=nth - 1)


def _australia() -> Iterable[date]:
    # Sydney's days in lieu of a weekend holiday were proclaimed until 2011; `holidays` lacks some.
    usual = _national("AU", subdiv="NSW", categories=("public", "bank"))()
    # (month, day) -> the weekdays on which that date stands in for a holiday at the weekend
    in_lieu = {(1, 3): (0,), (1, 28): (0,), (12, 27): (0, 1), (12, 28): (0, 1)}
    days = (date(year, *day) for year in _YEARS for day in in_lieu)
    return [*usual, *(day for day in days if day.weekday() in in_lieu[day.month, day.day])]


def _wgbi() -> Iterable[date]:
    # CaRD 5.2.1. One that falls on a weekend is observed on the Monday after.
    days = (date(year, *day) for year in _YEARS for day in ((1, 1), (12, 25)))
    return [day + timedelta(days=7 - day.weekday() if day.weekday() > 4 else 0) for day in days]


@cache
def _easter_sundays() -> list[date]:
    return holidays.country_holidays("NO", years=_YEARS, language="en_US").get_named("Easter Sun")


def _national(
    country: str, *fixed: tuple[int, int], easter: Iterable[int] = (), **options: Any
) -> Callable[[], Iterable[date]]:
    """A country's holidays, and the banks' own: (month, day), or days from Easter Sunday."""

    def closed() -> Iterable[date]:
        return [
            *holidays.country_holidays(country, years=_YEARS, **options),
            *(date(year, *day) for year in _YEARS for day in fixed),
            *(sunday + timedelta(days) for days in easter for sunday in _easter_sundays()),
        ]

    return closed


def _denmark() -> Iterable[date]:
    # Since 2009 the banks also close on the Friday after Ascension Day.
    usual = _national("DK", (6, 5), (12, 24), (12, 31))()
    return [*usual, *(day + timedelta(40) for day in _easter_sundays() if day.year >= 2009)]


_CLOSED_DAYS: dict[str, Callable[[], Iterable[date]]] = {
    "TARGET": _target,
    "UK": lambda: holidays.country_holidays("GB", subdiv="ENG", years=_YEARS),
    "US": lambda: holidays.financial_holidays("XSIF", years=_YEARS),
    "CANADA": _canada,
    "JAPAN": lambda: holidays.country_holidays("JP", years=_YEARS, categories=("public", "bank")),
    "AUSTRALIA": _australia,
    "WEEKDAYS": tuple,
    "WGBI": _wgbi,
    "CHINA": _national("CN"),
    "DENMARK": _denmark,
    "ISRAEL": _national("IL"),
    "KOREA": _national("KR", categories=("public", "bank")),
    "MALAYSIA": _national("MY", subdiv="14"),  # Kuala Lumpur
    "MEXICO": _national("MX", (11, 2), (12, 12), easter=[-3, -2]),
    "NEW_ZEALAND": _national("NZ"),
    "NORWAY": _national("NO", (12, 24)),
    "POLAND": _national("PL"),
    "SINGAPORE": _national("SG"),
    "SOUTH_AFRICA": _national("ZA"),
    "SWEDEN": _national("SE", categories=("public", "de_facto")),
    "SWITZERLAND": _national("CH", (1, 2), (5, 1), (12, 26), easter=[-2, 1, 50]),
}
CALENDARS = tuple(_CLOSED_DAYS)


@dataclass(frozen=True)
class Calendar:
    name: str
    _rules: np.busdaycalendar

    def is_open(self, day: date) -> bool:
        return bool(np.is_busday(day, busdaycal=self._rules))

    def days(self, first: date, last: date) -> pl.Series:
        """The business days from `first` to `last`, both included."""
        every = np.arange(np.datetime64(first), np.datetime64(last) + 1)
        return pl.Series("date", every[np.is_busday(every, busdaycal=self._rules)], dtype=pl.Date)

    def shift(self, day: date, count: int) -> date:
        """The `count`-th business day after `day`, or before it if negative.

        A count of 0 rolls a closed day forward.
        """
        shifted: date = self.shift_all(np.array([day], dtype="datetime64[D]"), count)[0].item()
        return shifted

    def shift_all(self, days: Days, count: int) -> Days:
        roll: Literal["backward", "forward"] = "backward" if count > 0 else "forward"
        return np.busday_offset(days, count, roll=roll, busdaycal=self._rules)

    def before_all(self, days: Days, counts: NDArray[np.int32]) -> Days:
        """Each day moved back by its own number of business days."""
        return np.busday_offset(days, -counts, roll="forward", busdaycal=self._rules)

    def first_day(self, month: date) -> date:
        return self.shift(month_start(month), 0)

    def last_day(self, month: date) -> date:
        return self.shift(month_end(month) + timedelta(days=1), -1)


def calendar(name: str, corrections: pl.DataFrame | None = None) -> Calendar:
    """The named calendar, with any rows of the holidays feed applied to it."""
    if name not in _CLOSED_DAYS:
        raise UsageError(unknown("calendar", name, CALENDARS))
    closed = _closed_days(name)
    if corrections is not None and not corrections.is_empty():
        own = corrections.filter(pl.col("calendar") == name)
        closed = np.union1d(closed, own.filter(~pl.col("open"))["date"].to_numpy())
        closed = np.setdiff1d(closed, own.filter("open")["date"].to_numpy())
    return Calendar(name, np.busdaycalendar(holidays=closed))


@cache
def _closed_days(name: str) -> Days:
    return np.array(sorted(_CLOSED_DAYS[name]()), dtype="datetime64[D]")
