"""A rating has one subject, and is on its agency's scale."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored
from closemark.market.ratings import on_scale, standard_spelling


def normalise(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    """Each grade in its agency's own spelling. A "u" after it means unsolicited."""
    if "rating" not in rows.columns:
        return rows
    written = rows.select("agency", "rating").drop_nulls().unique().iter_rows()
    spellings = pl.DataFrame(
        [(agency, text, *standard_spelling(agency, text)) for agency, text in written],
        {"agency": pl.String, "rating": pl.String, "_grade": pl.String, "_marked": pl.Boolean},
        orient="row",
    )
    rows = rows.join(spellings, on=["agency", "rating"], how="left", maintain_order="left")
    if spellings["_marked"].any():
        stated = pl.col("solicited") if "solicited" in rows.columns else None
        rows = rows.with_columns(solicited=pl.when("_marked").then(False).otherwise(stated))
    return rows.with_columns(rating="_grade").drop("_grade", "_marked")


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    subjects = pl.col("isin", "issuer", "country")
    count = pl.sum_horizontal(subjects.is_not_null())
    problem = pl.format("for {} is not on the scale of {}", pl.coalesce(subjects), "agency")
    return [
        Check("rating", count != 1, "must be of exactly one of isin, issuer and country"),
        Check("rating", ~on_scale(), problem),
    ]
