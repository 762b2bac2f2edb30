"""No more can be unavailable than is outstanding."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    excess = pl.col("unavailable") > pl.col("outstanding")
    return [
        Check("unavailable", excess, pl.format("is more than the {} outstanding", "outstanding"))
    ]
