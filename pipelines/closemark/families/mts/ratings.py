"""An issuer's ratings from the three agencies that MTS 4.1.2 names."""

import polars as pl

from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, letters, notch

AGENCIES = ("fitch", "moodys", "sp")
_ENDED = 0  # stands for a withdrawn rating while the last one is carried forward


def with_ratings(rows: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `ig_ratings` and `rating` to rows in date order that have isin, issuer, country, sector.

    Each agency's rating is its latest of the issuer or, for a sovereign, of the country; else its
    rating of the bond. `rating` is the second best, which is the one that decides two of three.
    """
    # Bonds with no rating of their own share their issuer's history, which is worked out once.
    is_rated = pl.col("isin").is_in(ratings["isin"].drop_nulls().implode())
    rows = rows.with_columns(_rated_isin=pl.when(is_rated).then("isin").otherwise(pl.lit("")))
    subject = ["_rated_isin", "issuer", "country", "sector"]
    bonds = rows.select(subject).unique().with_row_index("_bond")
    events = ratings.filter(pl.col("agency").is_in(AGENCIES)).with_columns(
        notch=notch().fill_null(_ENDED)
    )
    sovereigns = bonds.filter(pl.col("sector").is_in(["sovereign", "bill"]))
    matched = pl.concat(
        events.join(whose.select("_bond", by), on=by).select(
            "_bond", "date", "agency", "notch", own=pl.lit(by == "isin"), rank=pl.lit(rank)
        )
        for rank, (whose, by) in enumerate(
            (
                (sovereigns, "country"),
                (bonds, "issuer"),
                (bonds.rename({"_rated_isin": "isin"}), "isin"),
            )
        )
    ).sort("date", "rank")

    def standing(agency: str, own: bool) -> pl.Expr:
        given = pl.when(pl.col("agency") == agency, pl.col("own") == own).then("notch")
        return given.forward_fill().over("_bond").replace(_ENDED, None)

    notches = [pl.coalesce(standing(agency, False), standing(agency, True)) for agency in AGENCIES]
    best_first = pl.concat_list(AGENCIES).list.drop_nulls().list.sort()
    timeline = (
        matched.with_columns(n.alias(a) for n, a in zip(notches, AGENCIES, strict=True))
        .unique(["_bond", "date"], keep="last", maintain_order=True)
        .select(
            "_bond",
            "date",
            ig_ratings=pl.sum_horizontal(pl.col(AGENCIES) <= LOWEST_INVESTMENT_GRADE),
            rating=letters(best_first.list.head(2).list.last()),
        )
    )
    return (
        rows.join(bonds, on=subject, how="left", maintain_order="left")
        .join_asof(timeline, on="date", by="_bond", check_sortedness=False)
        .with_columns(pl.col("ig_ratings").fill_null(0))
        .drop("_bond", "_rated_isin")
    )
