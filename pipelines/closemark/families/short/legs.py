"""The way from one close to the next, which indexes that differ only in leverage share."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from closemark.core.errors import DataError
from closemark.families.short.definition import ShortIndex
from closemark.families.short.formula import ZERO, Accrued
from closemark.families.short.market import Bar, Market


class Mark(NamedTuple):
    """The underlying at an index's last calculation."""

    day: date
    close: Decimal
    suspended: bool

    @classmethod
    def at(cls, bar: Bar) -> "Mark":
        return cls(bar.day, bar.close, bar.status == "H")


class Funding(NamedTuple):
    """The keys of an index that its legs depend on."""

    underlying: str
    rate_id: str | None
    borrowing: bool
    days_in_year: int

    @classmethod
    def of(cls, index: ShortIndex) -> "Funding":
        return cls(index.underlying, index.rate_id, index.borrowing, index.days_in_year)


class Leg(NamedTuple):
    bar: Bar
    start: Mark
    end: Mark  # the same as `start` while the index is suspended
    rate_pct: Decimal | None = None
    fee_pct: Decimal | None = None
    accrued: Accrued = Accrued()
    # Roughly, the most that the underlying was up by, and that interest and the fee can cost.
    worst_pct: float = 0.0


@dataclass
class Legs:
    legs: list[Leg] = field(default_factory=list)
    fault: tuple[date, str] | None = None  # the day at which they end early, and why


def legs_from(mark: Mark, funding: Funding, market: Market) -> Legs:
    found = Legs()
    for bar in market.bars(funding.underlying):
        if bar.day <= mark.day:
            continue
        try:
            leg = _leg(mark, bar, funding, market)
        except DataError as error:
            found.fault = bar.day, str(error)
            break
        found.legs.append(leg)
        mark = leg.end
    return found


def _leg(start: Mark, bar: Bar, funding: Funding, market: Market) -> Leg:
    # Daily Short 1.7: calculated once on the latest value, and then suspended with the underlying.
    if start.suspended and bar.status == "H" and bar.highest_tick is None:
        return Leg(bar, start, start)
    rate_pct = None
    if funding.rate_id:
        rate = market.rate(funding.rate_id)
        if (rate_pct := rate.on(start.day)) is None:
            raise DataError(rate.missing(start.day))
    fee_pct = market.fees(funding.underlying).on(bar.day) if funding.borrowing else None
    days = (bar.day - start.day).days
    accrued = Accrued(
        (rate_pct or ZERO) * days / funding.days_in_year,
        (fee_pct or ZERO) * days / funding.days_in_year,
    )
    rise_pct = 100 * (max(bar.high, bar.highest_tick or 0.0) / float(start.close) - 1)
    worst_pct = max(rise_pct, 0.0) + float(abs(accrued.rate_pct) + abs(accrued.fee_pct))
    return Leg(bar, start, Mark.at(bar), rate_pct, fee_pct, accrued, worst_pct)
