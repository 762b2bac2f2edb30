"""One index from close to close: its sessions, reverse splits and cessation.

Each level is rounded before the next is made from it, so this is a recurrence, and steps by day.
"""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from closemark.core.errors import DataError
from closemark.families.short import events
from closemark.families.short.definition import ShortIndex
from closemark.families.short.events import SPLIT_BELOW, SPLIT_NOTICE_DAYS, SPLIT_RATIO, Event
from closemark.families.short.formula import HIGHEST_LEVEL, Formula, Session, exact, rounded
from closemark.families.short.legs import Leg, Mark
from closemark.families.short.market import Bar, Market
from closemark.families.short.resets import Opening, from_bar, from_ticks


class Split(NamedTuple):
    """A reverse split of which notice has been given."""

    triggered_on: date
    closes_left: int = SPLIT_NOTICE_DAYS


class Position(NamedTuple):
    """All that an index carries from one close to the next."""

    mark: Mark
    level: Decimal  # in the underlying's currency; zero once the index has ceased
    converted_level: Decimal  # in the index's own
    base_spot: Decimal | None  # the exchange rate on its first day, where it is converted
    split: Split | None


class Day(NamedTuple):
    day: date
    status: str  # firm, indicative or approximate, even on the day that it ceases
    position: Position  # at the close
    leg: Leg | None = None  # None on the first day
    sessions: tuple[Session, ...] = ()
    split_ratio: int = 1
    spot: Decimal | None = None


@dataclass
class History:
    """An index's days in one window."""

    index: ShortIndex
    market: Market
    opening: Position | None  # None where it had not started before the window
    days: list[Day] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    warning: str | None = None

    def __post_init__(self) -> None:
        self._formula = formula = Formula.of(self.index)
        self._conversion = self.index.conversion
        # A leg that is well short of this can neither trigger a reset nor reach zero on the way.
        wipe_out_pct = 100 / (formula.cash + formula.trading_cost)
        self._calm_pct = 0.9 * float(min(formula.trigger_pct, wipe_out_pct))

    @property
    def position(self) -> Position | None:
        return self.days[-1].position if self.days else self.opening

    def start(self, bar: Bar) -> None:
        level = rounded(exact(min(self.index.first_level, float(HIGHEST_LEVEL))))
        if not 0 < level < HIGHEST_LEVEL:
            raise DataError(f"its base level, {self.index.first_level:g}, is out of range.")
        spot = self._spot(bar.day)
        position = Position(Mark.at(bar), level, level, spot, self._notice(bar.day, level))
        self.days.append(Day(bar.day, _firmness(bar), position, spot=spot))

    def advance(self, leg: Leg, before: Position) -> Position:
        day, split = leg.bar.day, before.split
        spot = self._spot(day)
        if leg.end is leg.start:
            self.days.append(Day(day, _firmness(leg.bar), before, leg, spot=spot))
            return before

        level, ratio = before.level, 1
        if split and not split.closes_left:
            level, ratio = level * SPLIT_RATIO, SPLIT_RATIO
            self.events.append(events.split_applied(day, split.triggered_on, before.level))
            split = None
        if leg.worst_pct < self._calm_pct:
            session = self._formula.session(level, leg.start.close, leg.bar.close, leg.accrued)
            sessions: tuple[Session, ...] = (session,)
            status = _firmness(leg.bar)
        else:
            sessions, status = self._eventful(Opening(level, leg.start.close, leg.accrued), leg.bar)

        converted = level = sessions[-1].level_end
        if spot and before.base_spot:
            converted = rounded(level * spot / before.base_spot)
        if level >= HIGHEST_LEVEL:
            raise DataError(f"its level would be {level:.3e}. Check its underlying and its rate.")
        if not level:
            self.events += events.ceased(day, sessions[-1], split.triggered_on if split else None)
            split = None
        elif split:  # it goes ahead even if the level has recovered
            split = split._replace(closes_left=split.closes_left - 1)
        else:
            split = self._notice(day, level)
        after = Position(leg.end, level, converted, before.base_spot, split)
        self.days.append(Day(day, status, after, leg, sessions, ratio, spot))
        return after

    def _eventful(self, opening: Opening, bar: Bar) -> tuple[tuple[Session, ...], str]:
        """The sessions and the status of a day on which the underlying rose far."""
        index, formula, status = self.index, self._formula, _firmness(bar)
        tape = self.market.tape(index.underlying, bar.day, index.close_time)
        if tape:
            sessions = from_ticks(formula, opening, tape, bar.close)
            trigger = formula.trigger_level(opening.underlying)
            if max(tick.level for tick in tape.ticks) < trigger <= exact(bar.high):
                self.warning = (
                    f"was not reset on {bar.day}: the daily bar of {index.underlying} reaches the "
                    "trigger, but none of that day's ticks does. See that the ticks are complete."
                )
        elif bar.status == "I":  # Daily Short 1.12: no resets on indicative values
            sessions = [opening.until(bar.close, formula)]
        else:
            open_ = exact(bar.open) if bar.open else None
            sessions = from_bar(formula, opening, open_, exact(bar.high), bar.close)
            status = "approximate" if len(sessions) > 1 else status
        if len(sessions) > 1 or sessions[0].triggered_at:
            self.events.append(events.reset(bar.day, sessions, formula.trigger_pct))
        return tuple(sessions), status

    def _notice(self, day: date, level: Decimal) -> Split | None:
        if level >= SPLIT_BELOW:
            return None
        self.events.append(events.split_announced(day, level))
        return Split(day)

    def _spot(self, day: date) -> Decimal | None:
        if self._conversion is None:
            return None
        if (spot := self.market.spot(self._conversion, day)) is None:
            raise AwaitedError(self.market.missing_spot(self._conversion, day))
        return spot


class AwaitedError(DataError):
    """Part of the day's data has not come."""


def _firmness(bar: Bar) -> str:
    return "indicative" if bar.status in ("I", "H") else "firm"
