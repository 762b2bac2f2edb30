"""A universe is dated at the start of the month in which it is held."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    # A month-end date could mean that month's constituents or the next one's.
    problem = "is not a month. Give the one in which the bonds are held, as 2024-05 or 2024-05-01"
    return [Check("month", pl.col("month").dt.day() != 1, problem)]
