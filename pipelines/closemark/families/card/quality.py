"""Index quality (CaRD 5.5)."""

import polars as pl

from closemark.bond_index.ratings import standing
from closemark.market.ratings import LOWEST_INVESTMENT_GRADE

_SUBJECTS = ("isin", "issuer", "country")  # an agency's nearest standing rating counts


def with_quality(rows: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `quality`, a notch or null, to rows that have date, isin, issuer and country."""
    sp, moodys = (
        pl.coalesce(standing(rows, ratings, agency, subject)["notch"] for subject in _SUBJECTS)
        for agency in ("sp", "moodys")
    )
    is_split = (sp > LOWEST_INVESTMENT_GRADE) & (moodys <= LOWEST_INVESTMENT_GRADE)
    return rows.with_columns(quality=pl.when(is_split).then(moodys).otherwise(sp.fill_null(moodys)))
