"""Rules that are written once, and give both the selection and its explanation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from closemark.core.lookup import taken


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
class RuleBooks:
    """Several indexes' rules. One that they share is tried once."""

    tests: Sequence[pl.Expr]
    books: Sequence[Sequence[int]]  # each index's positions in `tests`
    outcomes: pl.DataFrame  # for each book in turn, the verdict on failing each rule, then none

    @classmethod
    def of(cls, books: Iterable[Sequence[Rule]], otherwise: tuple[str, str]) -> "RuleBooks":
        tests: dict[bytes, pl.Expr] = {}
        numbers, outcomes = [], []
        for rules in books:
            own = [rule.passes.meta.serialize() for rule in rules]
            tests |= zip(own, (rule.passes for rule in rules), strict=True)
            numbers.append([list(tests).index(test) for test in own])
            outcomes += [*((False, r.source, f"fails {r.name}") for r in rules), (True, *otherwise)]
        frame = pl.DataFrame(outcomes, ["selected", "rule", "reason"], orient="row")
        return cls([test.fill_null(False) for test in tests.values()], numbers, frame)

    def verdicts(self, bonds: pl.DataFrame) -> pl.DataFrame:
        """The columns of `verdict`, for every bond by the first book, then by the second."""
        named = {f"_{number}": test for number, test in enumerate(self.tests)}
        passes = [column.to_numpy() for column in bonds.with_columns(**named)[list(named)]]
        outcomes, first = [], 0
        for book in self.books:
            outcome = np.full(len(bonds), first + len(book))
            for place in reversed(range(len(book))):
                outcome[~passes[book[place]]] = first + place
            outcomes.append(outcome)
            first += len(book) + 1
        return taken(self.outcomes, np.concatenate(outcomes))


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
