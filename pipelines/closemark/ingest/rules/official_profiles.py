"""A profile is dated at the start of its month."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    # A month-end date could mean that month's profile or the next one's.
    late = pl.col("effective_date").dt.day() > 10
    return [Check("effective_date", late, "is not the first business day of the profile's month")]
