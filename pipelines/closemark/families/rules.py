"""Rules that are written once, and give both the selection and its explanation."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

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


@dataclass(frozen=True)
class Finding:
    """One rule, applied to one bond."""

    rule: str
    source: str
    value: str
    limit: str
    passes: bool


@dataclass(frozen=True)
class Explanation:
    judged_on: date  # the day whose data decided the holdings, such as a Selection Day
    findings: Sequence[Finding]
    # The close at which the bond next joins or leaves, if nothing but the date changes.
    next_change_on: date | None = None
    next_change: str = ""  # in words, such as "leaves: MTS Appendix A, minimum maturity"
    note: str = ""  # whatever else decided, such as an optimiser's choice of buckets


def findings(rules: Sequence[Rule], bond: pl.DataFrame) -> list[Finding]:
    """Each rule's verdict on the one row of `bond`."""
    found = []
    for rule in rules:
        shown = pl.lit(None) if rule.value is None else rule.value
        passes, value = bond.select(passes=rule.passes.fill_null(False), value=shown).row(0)
        text = f"{value:,.15g}" if isinstance(value, float) else "none" if value is None else value
        found.append(Finding(rule.name, rule.source, str(text), rule.limit, passes))
    return found
