"""Which days an index has, and what keeps it from one. These see the feeds for all dates."""

from datetime import date, timedelta
from decimal import localcontext

import polars as pl

from closemark.core.dates import DAY
from closemark.core.steps import Feeds, Stop
from closemark.families.short.definition import ShortIndex
from closemark.families.short.formula import ARITHMETIC
from closemark.families.short.funding import ESTR_FROM
from closemark.families.short.market import ShortInputs
from closemark.market.calendars import calendar

_LONGEST_HOLIDAY = timedelta(days=10)  # Tokyo's, in 2019


def days(index: ShortIndex, feeds: Feeds, first: date, last: date) -> pl.Series:
    """Those on which the underlying has a close (Daily Short 1.7)."""
    bars = feeds.rows("underlyings", first, last)
    return bars["date"].filter(bars["underlying"] == index.underlying).sort()


def last_data_day(index: ShortIndex, feeds: Feeds, after: date) -> date | None:
    span = feeds.span("underlyings")
    if span is None or span[1] <= after:
        return None
    found = days(index, feeds, after + DAY, span[1])
    return found[-1] if len(found) else None


def needs(index: ShortIndex, feeds: Feeds, day: date) -> set[tuple[str, str]]:
    own = ["underlyings", "ticks"] + ["borrow_fees"] * index.borrowing
    rates = [index.rate_id] + ["ESTR"] * (index.rate_id == "EONIA" and day > ESTR_FROM)
    return {
        *((feed, index.underlying) for feed in own),
        *(("rates", rate_id) for rate_id in rates if rate_id),
        *(("fx", currency) for currency in index.conversion or ()),
    }


def held_up(index: ShortIndex, feeds: Feeds, last_date: date | None, target: date) -> Stop | None:
    """What a window cannot tell, since it does not see whether the data comes on a later day."""
    closes = days(index, feeds, last_date or date.min, date.max)
    if closes.is_empty():  # or its last close has been withdrawn
        closes = days(index, feeds, date.min, date.max)
    if closes.is_empty() or (index.base_date and index.base_date > target):
        return None
    unstarted = None if last_date else _cannot_start(index, feeds, closes)
    return unstarted or _awaited_close(index, feeds, closes[-1], target)


def _cannot_start(index: ShortIndex, feeds: Feeds, closes: pl.Series) -> Stop | None:
    closes = closes.filter(closes >= (index.base_date or date.min))
    if closes.is_empty() or index.base_is_fixed:  # the calculation speaks for a fixed base date
        return None
    first, last = closes[0], closes[-1]
    with localcontext(ARITHMETIC):
        for through in (first, last):  # the first day nearly always serves
            market = ShortInputs(feeds, first - DAY, through, first)
            if not all(market.lacks(index, day) for day in closes.filter(closes <= through)):
                return None
        return Stop(index.id, first, str(market.lacks(index, first)))


def _awaited_close(index: ShortIndex, feeds: Feeds, latest: date, target: date) -> Stop | None:
    """A day without a close is the market's holiday, provided that the day's file has come."""
    if latest >= target:
        return None
    # TARGET closes only on days when most equity markets do.
    due = calendar("TARGET").days(latest + DAY, target)
    span = feeds.span("underlyings")
    if due.is_empty() or (span and span[1] >= due[-1] and due[-1] - latest <= _LONGEST_HOLIDAY):
        return None
    reason = (
        f"{index.underlying} has no close after {latest}. Ingest it in the underlyings feed; if "
        "its market was shut, the index goes on with the next close."
    )
    return Stop(index.id, due[0], reason, waiting=True)
