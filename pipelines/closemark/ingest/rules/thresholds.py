"""A threshold is for a known band, and only for what its kind varies by."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored
from closemark.pricing.listing import BANDS

# As they are written without spaces or a unit.
_SPELLINGS = {band.replace("Y", ""): band for band in BANDS}
_SPELLINGS |= {"<1": BANDS[0], ">50": BANDS[-1], "50-PLUS": BANDS[-1]}


def normalise(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    if "band" not in rows.columns:
        return rows
    bare = pl.col("band").str.to_uppercase().str.replace_all(r"\s|Y(EARS?|RS?)?", "")
    known = bare.str.replace(r"\p{Pd}", "-").replace_strict(_SPELLINGS, default=None)
    return rows.with_columns(band=pl.coalesce(known, "band"))


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    return [
        Check("band", ~pl.col("band").is_in(BANDS), f"is not one of {', '.join(BANDS)}"),
        Check("until", pl.col("until") < pl.col("date"), "is before the row's date"),
        Check(
            "country",
            pl.col("covered") & pl.col("country").is_not_null(),
            "must be empty, since covered bonds of all countries share their thresholds",
        ),
    ]
