"""An issuer's ratings from the three agencies that MTS 4.1.2 names."""

import polars as pl

from closemark.bond_index.ratings import standing
from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, letters

AGENCIES = ("fitch", "moodys", "sp")


def with_ratings(rows: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `ig_ratings` and `rating` to rows that have date, isin, issuer, country and sector.

    Each agency's rating is its latest of the issuer or, for a sovereign, of the country; else its
    rating of the bond. `rating` is the second best, which is the one that decides two of three.
    """
    is_sovereign, notches = rows["sector"].is_in(["sovereign", "bill"]), []
    for agency in AGENCIES:
        bond, issuer, country = (
            standing(rows, ratings, agency, s) for s in ("isin", "issuer", "country")
        )
        is_later = (country["rated_on"] > issuer["rated_on"]).fill_null(True)
        by_country = is_sovereign & country["rated_on"].is_not_null() & is_later
        of_issuer = pl.when(by_country).then(country["notch"]).otherwise(issuer["notch"])
        notches.append(of_issuer.fill_null(bond["notch"]).alias(agency))
    every = pl.col(AGENCIES)
    best, worst = pl.min_horizontal(every), pl.max_horizontal(every)
    middle = pl.sum_horizontal(every, ignore_nulls=False) - best - worst
    ig_ratings = pl.sum_horizontal(every <= LOWEST_INVESTMENT_GRADE)
    rating = letters(middle.fill_null(worst))
    return rows.hstack(rows.select(notches).select(ig_ratings=ig_ratings, rating=rating))
