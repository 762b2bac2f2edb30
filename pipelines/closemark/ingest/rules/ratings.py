"""A rating has one subject, and is on its agency's scale."""

import polars as pl

from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored
from closemark.market.ratings import on_scale


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    subjects = pl.col("isin", "issuer", "country")
    count = pl.sum_horizontal(subjects.is_not_null())
    problem = pl.format("for {} is not on the scale of {}", pl.coalesce(subjects), "agency")
    return [
        Check("rating", count != 1, "must be of exactly one of isin, issuer and country"),
        Check("rating", ~on_scale(), problem),
    ]
