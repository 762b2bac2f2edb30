"""One session's return and closing level, in decimal arithmetic (Daily Short 4.1 to 4.6)."""

from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple, TypeVar

import polars as pl

from closemark.families.short.definition import ShortIndex

Number = TypeVar("Number", Decimal, pl.Expr)

# The family's entry points calculate in this context, whatever their caller's is. A stored
# level has as many digits, so `rounded` refuses exactly those that could not be stored.
ARITHMETIC = Context(prec=38)
ZERO, HUNDRED = Decimal(0), Decimal(100)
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
    # For a session that ends before the day does, where ticks show when.
    triggered_at: datetime | None = None
    ended_at: datetime | None = None


def terms_pct(
    leverage: Number, cost: Number, move_pct: Number, rate_pct: Number, fee_pct: Number
) -> tuple[Number, Number, Number, Number]:
    """LIP, II, SB and RB. `cost` is a fraction; the rate and the fee are as accrued.

    Levels are made from these in decimals. On columns, they are what short_sessions shows.
    """
    cash = leverage + 1  # the investor's capital, and the proceeds of the short sale
    return (
        -leverage * move_pct,  # 4.3; 4.8 drops the sign, in error
        cash * rate_pct,  # 4.4
        leverage * fee_pct,  # 4.5
        leverage * cash * abs(move_pct) * cost,  # 4.6
    )


@dataclass(frozen=True, slots=True)
class Formula:
    leverage: Decimal
    cost: Decimal  # stamp duty and execution cost, as a fraction
    trigger_pct: Decimal

    @classmethod
    def of(cls, index: ShortIndex) -> "Formula":
        cost = exact(index.transaction_cost_pct) * _PERCENT
        return cls(exact(index.leverage), cost, exact(index.trigger_pct))

    def closing(self, level: Decimal, move_pct: Decimal, accrued: Accrued) -> Decimal:
        """Where a session that starts at `level` ends. Never below zero (Daily Short 4.10)."""
        leveraged, interest, borrowing, rebalancing = terms_pct(
            self.leverage, self.cost, move_pct, accrued.rate_pct, accrued.fee_pct
        )
        level *= (HUNDRED + leveraged + interest - borrowing - rebalancing) * _PERCENT
        return rounded(level if level > ZERO else ZERO)

    def trigger_level(self, start: Decimal) -> Decimal:
        """The underlying's level at or above which the session is reset (Daily Short 4.7)."""
        return start * (HUNDRED + self.trigger_pct) * _PERCENT

    def calm_pct(self) -> float:
        """A rise that is well short of both the trigger and a level of zero."""
        wipe_out_pct = HUNDRED / ((self.leverage + 1) * (1 + self.leverage * self.cost))
        return 0.9 * float(min(self.trigger_pct, wipe_out_pct))
