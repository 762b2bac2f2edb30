"""A correction names a known calendar."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored
from closemark.market.calendars import CALENDARS


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    return [
        Check(
            "calendar",
            ~pl.col("calendar").is_in(CALENDARS),
            f"is not one of {', '.join(CALENDARS)}",
        ),
        Check(
            "date",
            pl.col("open") & (pl.col("date").dt.weekday() > 5),
            "is a weekend day, which cannot be opened",
        ),
    ]
