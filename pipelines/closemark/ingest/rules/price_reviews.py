"""An override gives both sides of a price, and no other decision gives any."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    overrides = pl.col("action") == "override"
    return [
        *(
            Check(side, overrides == pl.col(side).is_null(), "must be given for an override alone")
            for side in ("bid", "offer")
        ),
        Check("bid", pl.col("bid") > pl.col("offer"), "is above the offer"),
    ]
