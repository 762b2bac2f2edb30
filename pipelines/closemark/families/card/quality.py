"""Index quality (CaRD 5.5)."""

import polars as pl

from closemark.core.lookup import as_of
from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, notch

_AGENCIES = ("sp", "moodys")
_SUBJECTS = ("isin", "issuer", "country")  # an agency's nearest standing rating counts


def with_quality(rows: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `quality`, a notch or null, to rows that have date, isin, issuer and country."""
    events = ratings.filter(pl.col("agency").is_in(_AGENCIES)).with_columns(notch=notch())
    standing = {
        agency: pl.repeat(None, len(rows), dtype=pl.Int8, eager=True) for agency in _AGENCIES
    }
    for subject in (name for name in _SUBJECTS if events[name].count()):
        for (agency,), given in events.drop_nulls(subject).group_by("agency"):
            found = as_of(rows[["date", subject]], given[["date", subject, "notch"]], subject)
            standing[agency] = standing[agency].fill_null(found["notch"])
    sp, moodys = (pl.lit(standing[agency]) for agency in _AGENCIES)
    is_split = (sp > LOWEST_INVESTMENT_GRADE) & (moodys <= LOWEST_INVESTMENT_GRADE)
    return rows.with_columns(quality=pl.when(is_split).then(moodys).otherwise(sp.fill_null(moodys)))
