"""A currency costs one of itself."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    wrong = (pl.col("base") == pl.col("quote")) & (pl.col("spot") != 1)
    return [Check("spot", wrong, pl.format("cannot be right: 1 {} is 1 of itself", "base"))]
