"""A market has a known calendar and currency: its own, or those that its row gives."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored
from closemark.market.calendars import CALENDARS
from closemark.market.countries import HOMES


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    lacks_default = ~pl.col("country").is_in(list(HOMES)) & pl.any_horizontal(
        pl.col("currency", "calendar").is_null()
    )
    unknown_calendar = ~pl.col("calendar").is_in(CALENDARS)
    return [
        Check("calendar", unknown_calendar, f"is not one of {', '.join(CALENDARS)}"),
        Check(
            "country",
            lacks_default & pl.col("member"),
            "has no built-in currency and calendar, so its row must give both",
        ),
    ]
