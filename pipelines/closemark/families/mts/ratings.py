"""An issuer's ratings from the three agencies that MTS 4.1.2 names."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closemark.bonds.groups import Groups
from closemark.core.lookup import NOWHERE, day_numbers, in_force, taken
from closemark.core.numbering import numbered
from closemark.market.ratings import LOWEST_INVESTMENT_GRADE, letters, notch
from closemark.pricing.quotes import Flags, latest

AGENCIES = ("fitch", "moodys", "sp")
_UNRATED = 127  # as after a withdrawal; below every notch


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
        notch=notch().fill_null(_UNRATED)
    )
    sovereigns = bonds.filter(pl.col("sector").is_in(["sovereign", "bill"]))
    matches = pl.concat(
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
    )
    matched = matches.sort("_bond", "date", "rank").collect(engine="in-memory")
    bond, day = matched["_bond"].to_numpy(), day_numbers(matched["date"])
    notches, own = matched["notch"].to_numpy(), matched["own"].to_numpy()
    agency = numbered(matched["agency"], pl.Series(AGENCIES))[:, np.newaxis] == range(len(AGENCIES))

    def standing(given: Flags) -> NDArray[np.int8]:
        """Row x agency: the bond's last notch among the rows `given`."""
        given = agency & given[:, np.newaxis]
        last = latest(given)
        is_known = np.take_along_axis(given, last, axis=0) & (bond[last] == bond[:, np.newaxis])
        return np.where(is_known, notches[last], _UNRATED)

    of_issuer = standing(~own)
    best_first = np.sort(np.where(of_issuer == _UNRATED, standing(own), of_issuer)).T
    rating = np.where(best_first[1] == _UNRATED, best_first[0], best_first[1])
    ends_day = Groups.of(bond, day).last == np.arange(len(day))
    return (
        matched[["_bond", "date"]]
        .with_columns(
            ig_ratings=np.count_nonzero(best_first <= LOWEST_INVESTMENT_GRADE, axis=0),
            rating=letters(pl.lit(pl.Series(rating))),
        )
        .filter(ends_day)
    )
