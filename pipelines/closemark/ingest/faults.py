"""Saying which cells of a file are wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from closemark.core.errors import DataError

ROW = "_row"  # a row's number as its user sees it: in a CSV file, the header is row 1
PART = "_part"  # where a row is from, if its file holds several tables
# Leads a cell that held a number and not text, so that no decimal mark is in doubt.
EXACT = "\ue000"
Stored = Callable[[str], pl.DataFrame]  # gives a feed's rows that are stored already
_SHOWN = 5
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class Check:
    column: str
    is_wrong: pl.Expr
    problem: str | pl.Expr  # follows the value: `"98,4,1" is not a number`


def refuse_faults(rows: pl.DataFrame, checks: Iterable[Check], where: str) -> None:
    """Raise for the first few rows that fail a check, with the row, column and value of each."""
    checks = list(checks)
    flags = rows.select(c.is_wrong.fill_null(False).alias(str(n)) for n, c in enumerate(checks))
    faults: dict[tuple[str, int, str], str] = {}
    any_wrong: dict[str, pl.Series] = {}
    for check, wrong in zip(checks, flags.iter_columns(), strict=True):
        if not wrong.any():
            continue
        any_wrong[check.column] = any_wrong.get(check.column, wrong) | wrong
        problem = pl.lit(check.problem) if isinstance(check.problem, str) else check.problem
        cells = rows.with_columns(_problem=problem).filter(wrong).head(_SHOWN)
        for cell in cells.iter_rows(named=True):
            place = cell.get(PART) or where, cell[ROW], check.column
            faults.setdefault(place, f"{shown(cell[check.column])} {cell['_problem']}")
    if faults:
        count = sum(int(wrong.sum()) for wrong in any_wrong.values())
        first = sorted(faults.items())[:_SHOWN]
        lines = [f"{part}, row {row}, {column}: {text}." for (part, row, column), text in first]
        more = [f"There are {count:,} such faults in all."] if count > _SHOWN else []
        raise DataError("\n".join(lines + more))


def shown(value: object) -> str:
    """A cell's content, fit for a terminal."""
    text = "" if value is None else str(value).replace(EXACT, "").strip()
    if not text:
        return "the cell"
    text = "".join(
        c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text[:200]
    )
    return f'"{text[:_LONGEST_VALUE]}{"…" if len(text) > _LONGEST_VALUE else ""}"'
