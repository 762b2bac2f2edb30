"""Rules that are written once, and give both the selection and its explanation."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Rule:
    name: str
    source: str  # its number in the rule book
    passes: pl.Expr  # null, as from a missing value, fails
    # For explanations: what the rule looks at, and what it asks of that, in words.
    value: pl.Expr | None = None
    limit: str = ""


def verdict(rules: Sequence[Rule], otherwise: tuple[str, str]) -> list[pl.Expr]:
    """Columns `selected`, and the `rule` and `reason` of the first rule failed, or `otherwise`."""
    failed = pl.coalesce(
        pl.when(~rule.passes.fill_null(False)).then(number) for number, rule in enumerate(rules)
    ).fill_null(len(rules))
    sources = pl.Series([*(rule.source for rule in rules), otherwise[0]])
    reasons = pl.Series([*(f"fails {rule.name}" for rule in rules), otherwise[1]])
    return [
        (failed == len(rules)).alias("selected"),
        pl.lit(sources).gather(failed).alias("rule"),
        pl.lit(reasons).gather(failed).alias("reason"),
    ]
