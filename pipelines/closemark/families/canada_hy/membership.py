"""Each bond's verdict at each close.

It depends on the day before, since members are kept on terms on which no bond would join.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.families.canada_hy.definition import BROAD, CanadaIndex
from closemark.families.canada_hy.eligibility import (
    DEFAULT_STAY,
    DOWNGRADE_WAIT,
    eligibility,
    market_rules,
    own_rules,
)
from closemark.families.rules import Rule
from closemark.pricing.quotes import Flags, latest

Codes = NDArray[np.int8]

_RULES = eligibility(BROAD, held=False)
_STAY, _WAIT = f"{DEFAULT_STAY.days} days", f"{DOWNGRADE_WAIT.days} days"
# For the rules that bonds come and go by: the words for one that fails it, and once it is past it.
_WORDS = {
    "par to hold": ("no par is left to hold", "there is par to hold again"),
    "more than a year left": ("a year or less to effective maturity", "its maturity was extended"),
    "default": (f"in default; a member leaves after {_STAY}", "out of default"),
    "rated": ("no agency rates it", "rated high yield"),
    "below investment grade": ("rated investment grade", "rated high yield"),
    "rated above D": ("still rated D", "upgraded from D"),
    "wait after a downgrade": (f"downgraded less than {_WAIT} ago", f"{_WAIT} after its downgrade"),
    "priced": ("no price to join at", "it has a price"),
}
# A verdict's code is its row here: the first rule failed, or one of the last three.
VERDICTS = pl.DataFrame(
    [
        *(
            (r.name, r.source, *_WORDS.get(r.name, (f"fails {r.name}", f"now meets {r.name}")))
            for r in _RULES
        ),
        ("unseen", "Canada 6.2.1", "not a bond of this market", "a new issue"),
        ("member", "Canada 4.1.1", "meets every rule", "meets every rule"),
        ("defaulted", "Canada 6.3.2", f"in default, and kept for {_STAY}", "out of default"),
    ],
    ["name", "rule", "reason", "once_past"],
    orient="row",
)
UNSEEN, MEMBER, DEFAULTED = range(len(_RULES), len(VERDICTS))


@dataclass(frozen=True)
class Judge:
    """Holds arrays of day x bond for `rows`: `facts.bond_days`, with their fresh prices."""

    rows: pl.DataFrame
    shape: tuple[int, int]
    to_join: Codes  # by the rules that all indexes share
    to_stay: Codes

    @classmethod
    def of(cls, rows: pl.DataFrame, shape: tuple[int, int]) -> "Judge":
        first = len(own_rules(BROAD))
        passed = pl.when("in_default").then(DEFAULTED).otherwise(MEMBER)
        to_join, to_stay = (
            _codes(rows, _first_failed(market_rules(held=held), first, passed), shape)
            for held in (False, True)
        )
        return cls(rows, shape, to_join, to_stay)

    def verdicts(self, index: CanadaIndex, before: Codes) -> Codes:
        """Day 0 is `before`, the close carried in."""
        own_code = _first_failed(own_rules(index), 0, pl.lit(MEMBER))
        own = _codes(self.rows, pl.when("is_seen").then(own_code).otherwise(UNSEEN), self.shape)
        to_join, to_stay = (
            np.vstack([before, np.where(own == MEMBER, shared, own)])
            for shared in (self.to_join, self.to_stay)
        )
        joins, leaves = is_member(to_join), ~is_member(to_stay)
        member = np.take_along_axis(joins, latest(joins | leaves), axis=0)
        codes: Codes = np.where(np.roll(member, 1, axis=0), to_stay, to_join)
        return codes


def is_member(codes: Codes) -> Flags:
    return codes >= MEMBER


def _first_failed(rules: Sequence[Rule], first: int, otherwise: pl.Expr) -> pl.Expr:
    failed = (pl.when(~r.passes.fill_null(False)).then(n) for n, r in enumerate(rules, first))
    return pl.coalesce(*failed, otherwise)


def _codes(rows: pl.DataFrame, code: pl.Expr, shape: tuple[int, int]) -> Codes:
    return rows.select(code.cast(pl.Int8)).to_series().to_numpy().reshape(shape)
