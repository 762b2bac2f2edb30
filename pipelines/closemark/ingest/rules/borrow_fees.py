"""A fee is for a whole underlying, or for one constituent with its weight."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    constituent, weight = pl.col("constituent"), pl.col("weight")
    return [
        Check(
            "weight",
            constituent.is_not_null() & weight.is_null(),
            "is empty: a constituent's fee needs its weight in the underlying",
        ),
        Check(
            "weight",
            constituent.is_null() & (weight != 1),
            "has no constituent: name it, or leave the weight out for the whole underlying's fee",
        ),
    ]
