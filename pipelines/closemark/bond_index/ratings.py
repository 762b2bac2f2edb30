"""One agency's standing rating, from which each family's rating method starts."""

import polars as pl

from closemark.core.lookup import as_of
from closemark.market.ratings import notch


def standing(rows: pl.DataFrame, ratings: pl.DataFrame, agency: str, subject: str) -> pl.DataFrame:
    """The agency's latest `notch` of each row's isin, issuer or country by its date, `rated_on`.

    The notch is null where the agency has withdrawn its rating. Both are where it never gave one.
    """
    given = ratings.filter(pl.col(subject).is_not_null(), agency=agency)
    given = given.select("date", subject, notch=notch(), rated_on="date")
    if given.is_empty():
        return given.select("notch", "rated_on").clear(len(rows))
    return as_of(rows.select("date", subject), given, subject).select("notch", "rated_on")
