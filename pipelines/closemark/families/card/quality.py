"""Index quality (CaRD 5.5)."""

import polars as pl

from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, notch

_AGENCIES = ("sp", "moodys")
_SUBJECTS = ("isin", "issuer", "country")  # an agency's nearest standing rating counts


def with_quality(rows: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `quality`, a notch or null, to rows in date order that have isin, issuer and country."""
    events = ratings.filter(pl.col("agency").is_in(_AGENCIES)).sort("date")
    events = events.with_columns(notch=notch())
    standing = {agency: pl.Series([None] * len(rows), dtype=pl.Int8) for agency in _AGENCIES}
    for subject in _SUBJECTS:
        for (agency,), given in events.drop_nulls(subject).group_by("agency"):
            found = rows.select("date", subject).join_asof(
                given.select("date", subject, "notch"),
                on="date",
                by=subject,
                check_sortedness=False,
            )
            standing[agency] = standing[agency].fill_null(found["notch"])
    sp, moodys = (pl.lit(standing[agency]) for agency in _AGENCIES)
    is_split = (sp > LOWEST_INVESTMENT_GRADE) & (moodys <= LOWEST_INVESTMENT_GRADE)
    return rows.with_columns(quality=pl.when(is_split).then(moodys).otherwise(sp.fill_null(moodys)))
