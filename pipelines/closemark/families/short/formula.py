"""One session's return and closing level, in decimal arithmetic (Daily Short 4.1 to 4.6)."""

from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from closemark.families.short.definition import ShortIndex

# The family's entry points calculate in this context, whatever their caller's is.
ARITHMETIC = Context(prec=38)
ZERO, HUNDRED = Decimal(0), Decimal(100)
HIGHEST_LEVEL = Decimal("1e20")  # leaves a day's room below what 38 digits can hold
_PERCENT, _PLACES = Decimal("0.01"), Decimal("1e-13")  # Daily Short 1.5


def exact(number: float) -> Decimal:
    """The decimal that was written in the file, rather than the binary fraction nearest to it."""
    return Decimal(repr(number))


def rounded(level: Decimal) -> Decimal:
    return level.quantize(_PLACES, ROUND_HALF_UP)


def change_pct(start: Decimal, end: Decimal) -> Decimal:
    return (end - start) * HUNDRED / start


class Accrued(NamedTuple):
    """The overnight rate and the borrowing fee, over the days since the last calculation."""

    rate_pct: Decimal = ZERO
    fee_pct: Decimal = ZERO


class Session(NamedTuple):
    underlying_start: Decimal
    underlying_end: Decimal
    level_start: Decimal
    level_end: Decimal  # zero where the index ceases
    leveraged_return_pct: Decimal
    interest_income_pct: Decimal
    borrowing_cost_pct: Decimal
    rebalancing_cost_pct: Decimal
    # For a session that ends before the day does, where ticks show when.
    triggered_at: datetime | None = None
    ended_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Formula:
    leverage: Decimal  # K
    cash: Decimal  # K + 1: the investor's capital, and the proceeds of the short sale
    trading_cost: Decimal  # K (K + 1) TC
    trigger_pct: Decimal

    @classmethod
    def of(cls, index: ShortIndex) -> "Formula":
        leverage, cost = exact(index.leverage), exact(index.transaction_cost_pct) * _PERCENT
        return cls(
            leverage, leverage + 1, leverage * (leverage + 1) * cost, exact(index.trigger_pct)
        )

    def session(self, level: Decimal, start: Decimal, end: Decimal, accrued: Accrued) -> Session:
        """From `level`, as the underlying goes from `start` to `end`."""
        move = change_pct(start, end)
        leveraged = -self.leverage * move  # 4.3; 4.8 drops the sign, in error
        interest = self.cash * accrued.rate_pct  # 4.4
        borrowing = self.leverage * accrued.fee_pct  # 4.5
        rebalancing = self.trading_cost * abs(move)  # 4.6
        closing = level * (HUNDRED + leveraged + interest - borrowing - rebalancing) * _PERCENT
        closing = rounded(closing if closing > ZERO else ZERO)  # 4.10
        return Session(start, end, level, closing, leveraged, interest, borrowing, rebalancing)

    def trigger_level(self, start: Decimal) -> Decimal:
        """The underlying's level at or above which the session is reset (Daily Short 4.7)."""
        return start * (HUNDRED + self.trigger_pct) * _PERCENT
