"""Saying which cells of a file are wrong."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from closemark.core.errors import DataError

ROW = "_row"  # a row's number as its user sees it: in a CSV file, the header is row 1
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
    faults: dict[tuple[int, str], str] = {}
    count = 0
    for check, wrong in zip(checks, flags.iter_columns(), strict=True):
        if not wrong.any():
            continue
        count += int(wrong.sum())
        problem = pl.lit(check.problem) if isinstance(check.problem, str) else check.problem
        cells = rows.with_columns(_problem=problem).filter(wrong).head(_SHOWN)
        for row, value, text in cells.select(ROW, check.column, "_problem").iter_rows():
            faults.setdefault((row, check.column), f"{_shown(value)} {text}")
    if faults:
        first = sorted(faults.items())[:_SHOWN]
        lines = [f"{where}, row {row}, {column}: {text}." for (row, column), text in first]
        more = [f"There are {count:,} such faults in all."] if count > _SHOWN else []
        raise DataError("\n".join(lines + more))


def _shown(value: object) -> str:
    if value is None:
        return "the cell"
    text = str(value)
    return f'"{text[:_LONGEST_VALUE]}{"…" if len(text) > _LONGEST_VALUE else ""}"'
