"""Resets, reverse splits and cessations, each with its reason and its rule."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from closemark.families.short.formula import Session, change_pct
from closemark.market.calendars import calendar

SPLIT_BELOW, SPLIT_RATIO, SPLIT_NOTICE_DAYS = Decimal(100), 100, 2  # Daily Short 4.9
_FROM_BAR = "; approximated from the daily bar, for want of ticks"


class Event(NamedTuple):
    """A row of short_events. A split has two: its notice, and what came of it."""

    day: date
    kind: str
    triggered_on: date
    effective_date: date | None
    state: str
    rule: str
    reason: str
    resets: int | None = None


def reset(day: date, sessions: Sequence[Session], trigger_pct: Decimal) -> Event:
    # The last session is one only where the index ceased in its observation period.
    resets = [*sessions[:-1], *(last for last in sessions[-1:] if last.triggered_at)]
    each = ", then ".join(
        f"at {_plain(session.underlying_end)}"
        + (f" (triggered at {session.triggered_at:%H:%M:%S})" if session.triggered_at else "")
        for session in resets
    )
    reason = (
        f"the underlying rose {_plain(trigger_pct)}% or more from "
        f"{_plain(sessions[0].underlying_start)}, and the index was reset {each}"
    )
    if not resets[0].triggered_at:
        reason += _FROM_BAR
    return Event(day, "reset", day, day, "applied", "Daily Short 4.8", reason, len(resets))


def split_announced(day: date, level: Decimal) -> Event:
    # The underlying's holidays are not known ahead, so the notice counts weekdays.
    expected = calendar("WEEKDAYS").shift(day, SPLIT_NOTICE_DAYS + 1)
    reason = f"the index closed at {_plain(level)}, below {SPLIT_BELOW}"
    return Event(day, "split", day, expected, "announced", "Daily Short 4.9", reason)


def split_applied(day: date, triggered_on: date, level: Decimal) -> Event:
    reason = (
        f"the index closed below {SPLIT_BELOW} on {triggered_on}, and its close of {_plain(level)} "
        f"after {SPLIT_NOTICE_DAYS} days' notice was rebased to {_plain(level * SPLIT_RATIO)}"
    )
    return Event(day, "split", triggered_on, day, "applied", "Daily Short 4.9", reason)


def split_cancelled(day: date, triggered_on: date) -> Event:
    reason = f"the index ceased on {day}, before the split was due"
    return Event(day, "split", triggered_on, None, "cancelled", "Daily Short 4.9", reason)


def cessation(day: date, last: Session, is_approximate: bool) -> Event:
    when = f" by {last.ended_at:%H:%M:%S}" if last.ended_at else ""
    move_pct = change_pct(last.underlying_start, last.underlying_end)
    reason = (
        f"the underlying went from {_plain(last.underlying_start)} to "
        f"{_plain(last.underlying_end)} ({move_pct:+.2f}%){when}, which took the index to zero"
    ) + _FROM_BAR * is_approximate
    return Event(day, "cessation", day, day, "applied", "Daily Short 4.10", reason)


def _plain(number: Decimal) -> str:
    return f"{number.normalize():f}"
