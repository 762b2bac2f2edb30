"""A tick is dated by its time."""

import polars as pl

from closemark.ingest.cells import EARLIEST, LATEST
from closemark.ingest.faults import Check, refuse_faults


def normalise(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    day = pl.col("time").dt.date()
    years = f"is not between {EARLIEST.year} and {LATEST.year}"
    checks = [Check("time", ~day.is_between(EARLIEST, LATEST), years)]
    if "date" in rows.columns:
        checks.append(Check("date", pl.col("date") != day, "is not the day of the row's time"))
    refuse_faults(rows, checks, where)
    return rows.with_columns(date=day)
