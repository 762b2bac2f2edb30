"""A file's cells as rows of its feed. A file with any fault is refused whole."""

from dataclasses import dataclass

import polars as pl

from closemark.core.contracts import Column, Contract
from closemark.core.errors import DataError, nearest
from closemark.ingest import cells
from closemark.ingest.faults import ROW, Check, refuse_faults
from closemark.ingest.rules import normalise_rows

DELETED = Column("deleted", pl.Boolean(), "", False, False, {}, (), False, None, False, False)
# An unknown column this like an absent one is taken for a slip, since ignoring it would go unseen.
_SLIP = 0.85


@dataclass(frozen=True)
class Parsed:
    rows: pl.DataFrame  # the contract's columns, `deleted`, `_given` and the row's number
    rows_read: int
    warnings: list[str]


def parse(contract: Contract, frame: pl.DataFrame, where: str) -> Parsed:
    columns = [c for c in (*contract.columns, DELETED) if c.name in frame.columns]
    warnings = _check_header(contract, frame, where)
    frame = frame.select(ROW, *(cells.tidy(c, frame.schema[c.name], where) for c in columns))
    frame = frame.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))

    both = frame.with_columns(
        cells.convert(c, frame.schema[c.name]).alias(f"={c.name}") for c in columns
    )
    checks = [check for c in columns for check in cells.checks(c, pl.col(f"={c.name}"))]
    checks += [
        Check(c.name, pl.col(c.name).is_null(), "is empty") for c in columns if c.key and c.required
    ]
    refuse_faults(both, checks, where)

    rows = both.select(ROW, *(pl.col(f"={c.name}").alias(c.name) for c in columns))
    rows = normalise_rows(contract, rows, where, warnings)
    given = sum(1 << n for n, name in enumerate(contract.values) if name in rows.columns)
    rows = rows.with_columns(
        *(_filled(column, column.name in rows.columns) for column in (*contract.columns, DELETED)),
        _given=pl.lit(given, pl.UInt32),
    ).select(*contract.schema, "deleted", "_given", ROW)
    return Parsed(_one_row_per_key(contract, rows, where), len(frame), warnings)


def check_complete(contract: Contract, rows: pl.DataFrame, where: str) -> None:
    """Once stored values have been filled in, a row must have every required one."""
    checks = (
        Check(
            column.name,
            pl.col(column.name).is_null(),
            pl.when(pl.col("_had") & (1 << number) != 0)
            .then(pl.lit("is empty"))
            .otherwise(pl.lit("is missing: the file has no such column, and this row is new")),
        )
        for number, column in enumerate(c for c in contract.columns if not c.key)
        if column.required
    )
    refuse_faults(rows, checks, where)


def conflicts(contract: Contract, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that share a key with a different row, key by key and in their first order."""
    # Hashing first spares a whole market's quotes the exact comparison.
    suspects = rows.filter(pl.struct(contract.key).hash().is_duplicated())
    differs = [
        pl.col(name).filter(pl.col("_given") & (1 << number) != 0).n_unique() > 1
        for number, name in enumerate(contract.values)
    ]
    clash = pl.any_horizontal(*differs, pl.col("deleted").n_unique() > 1).over(contract.key)
    return suspects.filter(clash).sort(contract.key, maintain_order=True)


def describe_conflict(contract: Contract, one: dict[str, object], other: dict[str, object]) -> str:
    """The column, the two values and their key, to follow the name of `other`'s row."""
    shared = int(str(one["_given"])) & int(str(other["_given"]))
    names = [name for n, name in enumerate(contract.values) if shared & (1 << n)] + ["deleted"]
    column = next((name for name in names if one[name] != other[name]), names[0])
    defaults = {c.name: c.default for c in contract.columns}
    key = ", ".join(f"{name} {one[name]}" for name in contract.key if one[name] != defaults[name])
    return f'{column}: "{other[column]}" for {key} contradicts "{one[column]}"'


def _one_row_per_key(contract: Contract, rows: pl.DataFrame, where: str) -> pl.DataFrame:
    if not rows.select(pl.struct(contract.key).hash().n_unique() < pl.len()).item():
        return rows
    clashing = conflicts(contract, rows).unique(
        [*contract.schema, "deleted"], maintain_order=True, keep="first"
    )
    if not clashing.is_empty():
        one, other = clashing.head(2).to_dicts()
        problem = describe_conflict(contract, one, other)
        raise DataError(f"{where}, row {other[ROW]}, {problem} in row {one[ROW]}. Keep one.")
    return rows.unique(contract.key, keep="first", maintain_order=True)


def _filled(column: Column, present: bool) -> pl.Expr:
    default = pl.lit(column.default, column.dtype)
    return (pl.col(column.name).fill_null(default) if present else default).alias(column.name)


def _check_header(contract: Contract, frame: pl.DataFrame, where: str) -> list[str]:
    known = [*contract.schema, DELETED.name]
    absent = [name for name in known if name not in frame.columns]
    strangers = [name for name in frame.columns if name not in (*known, ROW)]
    for stranger in strangers:
        if meant := nearest(stranger, absent, _SLIP):
            raise DataError(
                f'{where}, header: "{stranger}" is not a column of the {contract.name} feed. '
                f'Did you mean "{meant}"?'
            )
    if lacking := [c.name for c in contract.columns if c.key and c.required and c.name in absent]:
        found = ", ".join(name for name in frame.columns if name != ROW)
        raise DataError(
            f'{where}, header: the {contract.name} feed needs the column "{lacking[0]}". '
            f"The file has: {found[:200]}."
        )
    if not strangers:
        return []
    return [f"{where}: not in the {contract.name} feed, so not read: {', '.join(strangers)}."]
