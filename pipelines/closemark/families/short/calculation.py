"""The family's one step: take each index through a window."""

from collections.abc import Callable
from datetime import date
from decimal import localcontext
from functools import cache, partial

from closemark.core.errors import DataError
from closemark.families.base import Outcome, Stop, Window
from closemark.families.short import state, tables
from closemark.families.short.definition import ShortIndex
from closemark.families.short.formula import ARITHMETIC
from closemark.families.short.history import AwaitedError, History
from closemark.families.short.legs import Funding, Legs, Mark, legs_from
from closemark.families.short.market import Bar, Market


def calculate(window: Window[ShortIndex]) -> Outcome:
    with localcontext(ARITHMETIC):
        found, stops = histories(window)
        warnings = {h.index.id: text for h in found if (text := h.warning or _fee_warning(h))}
        return Outcome(tables.of(found), state.at_checkpoints(found, window), stops, warnings)


def histories(window: Window[ShortIndex]) -> tuple[list[History], list[Stop]]:
    positions, stops = state.carried(window)
    live = (position.mark.day for position in positions.values() if position.level)
    market = Market(window.feeds, window.after, window.through, min(live, default=window.after))
    legs = cache(partial(legs_from, market=market))
    stopped = {stop.index_id for stop in stops}
    found = [History(i, market, positions.get(i.id)) for i in window.indexes if i.id not in stopped]
    for history in found:
        if stop := _start(history, window) or _advance(history, legs):
            stops.append(stop)
    return found, stops


def first_bar(index: ShortIndex, market: Market) -> Bar | None:
    """The first day, from its base date on, on which the index has all that it needs."""
    bars = (b for b in market.bars(index.underlying) if b.day >= (index.base_date or date.min))
    return next((bar for bar in bars if not market.lacks(index, bar.day)), None)


def _start(history: History, window: Window[ShortIndex]) -> Stop | None:
    index, market, base_date = history.index, history.market, history.index.base_date
    if history.opening or (base_date and base_date > window.through):
        return None
    bar = first_bar(index, market)
    if base_date and index.base_is_fixed and (bar is None or bar.day != base_date):
        has_close = any(each.day == base_date for each in market.bars(index.underlying))
        reason = (has_close and market.lacks(index, base_date)) or (
            f"{index.underlying} has no close on the base date, {base_date}, and a base date that "
            "is given with a level never moves. Ingest that close, or change base_date."
        )
        return Stop(index.id, max(base_date, window.first), reason)
    if bar:
        try:
            history.start(bar)
        except DataError as error:
            return Stop(index.id, bar.day, str(error))
    return None


def _advance(history: History, legs: Callable[[Mark, Funding], Legs]) -> Stop | None:
    index, position = history.index, history.position
    if position is None or not position.level:
        return None
    ahead = legs(position.mark, Funding.of(index))
    for leg in ahead.legs:
        try:
            position = history.advance(leg, position)
        except DataError as error:
            return Stop(index.id, leg.bar.day, str(error), isinstance(error, AwaitedError))
        if not position.level:
            return None
    return Stop(index.id, *ahead.fault) if ahead.fault else None


def _fee_warning(history: History) -> str | None:
    first = next((day.leg for day in history.days if day.sessions), None)
    if not (history.index.borrowing and first and first.fee_pct is None):
        return None
    return (
        f"has no borrowing fee in force for {history.index.underlying} on {first.bar.day}, and "
        "pays none until there is one. Ingest it in the borrow_fees feed, or set borrowing = false."
    )
