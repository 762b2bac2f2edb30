"""An issuer's ratings from the three agencies that MTS 4.1.2 names."""

import numpy as np
import polars as pl

from closemark.core.lookup import NOWHERE, day_numbers, in_force, taken
from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, letters, notch

AGENCIES = ("fitch", "moodys", "sp")
_ENDED = 0  # stands for a withdrawn rating while the last one is carried forward


def with_ratings(rows: pl.DataFrame, terms: pl.DataFrame, ratings: pl.DataFrame) -> pl.DataFrame:
    """Add `ig_ratings` and `rating` to rows that have a date, and a terms_id of all the `terms`.

    Each agency's rating is its latest of the issuer or, for a sovereign, of the country; else its
    rating of the bond. `rating` is the second best, which is the one that decides two of three.
    """
    terms_id = rows["terms_id"].fill_null(len(terms)).to_numpy()
    used = np.flatnonzero(np.bincount(terms_id)[: len(terms)])
    # Bonds with no rating of their own share their issuer's history, which is worked out once.
    is_rated = pl.col("isin").is_in(ratings["isin"].drop_nulls().implode())
    subjects = terms[used].select(
        "issuer", "country", "sector", isin=pl.when(is_rated).then("isin")
    )
    subjects = subjects.with_columns(_bond=pl.struct(pl.all()).rank("dense"))
    timeline = _timeline(subjects.lazy().unique(), ratings.lazy())
    subject = np.full(len(terms) + 1, NOWHERE)
    subject[used] = subjects["_bond"].to_numpy()
    at = in_force(
        *(timeline["_bond"].to_numpy(), day_numbers(timeline["date"])),
        *(subject.take(terms_id), day_numbers(rows["date"])),
    )
    standing = timeline[["ig_ratings", "rating"]]
    unrated = pl.DataFrame([(0, None)], standing.schema, orient="row")
    return rows.hstack(taken(pl.concat([unrated, standing], rechunk=True), at + 1))


def _timeline(bonds: pl.LazyFrame, ratings: pl.LazyFrame) -> pl.DataFrame:
    """A row for each `_bond` and day on which any of its ratings was given, in that order."""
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
                (bonds, "isin"),
            )
        )
    ).sort("_bond", "date", "rank")

    def standing(agency: str, own: bool) -> pl.Expr:
        given = pl.when(pl.col("agency") == agency, pl.col("own") == own).then("notch")
        return given.forward_fill().over("_bond").replace(_ENDED, None)

    notches = [pl.coalesce(standing(agency, False), standing(agency, True)) for agency in AGENCIES]
    best_first = pl.concat_list(AGENCIES).list.drop_nulls().list.sort()
    return (
        matched.with_columns(n.alias(a) for n, a in zip(notches, AGENCIES, strict=True))
        .unique(["_bond", "date"], keep="last", maintain_order=True)
        .select(
            "_bond",
            "date",
            ig_ratings=pl.sum_horizontal(pl.col(AGENCIES) <= LOWEST_INVESTMENT_GRADE),
            rating=letters(best_first.list.head(2).list.last()),
        )
        .collect(engine="in-memory")
    )
