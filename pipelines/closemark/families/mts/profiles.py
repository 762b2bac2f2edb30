"""The bonds and amounts of each scheduled profile: selected, official or held (MTS 6.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from closemark.bonds.terms import with_terms
from closemark.core.lookup import joined
from closemark.families.mts.schedule import Entry
from closemark.market.calendars import Calendar

INDEX_MONTH = ("index_id", "effective_date")
BOOK = {"effective_date": pl.Date, "isin": pl.String, "par": pl.Float64, "source": pl.String}

_ENTRY = {
    **dict.fromkeys(("index_id", "source"), pl.String),
    **dict.fromkeys(("effective_date", "date", "fixed_on", "held_since", "settles"), pl.Date),
}
_PUBLISHED = ("index_id", *BOOK, "date", "fixed_on")


@dataclass(frozen=True)
class Profiles:
    published: pl.DataFrame
    selections: pl.DataFrame  # the verdicts behind those that are not official
    book: pl.DataFrame  # the last word on each index and month, with those carried in, in order

    @classmethod
    def of(
        cls,
        schedule: Sequence[Entry],
        calendar: Calendar,
        *,
        verdicts: pl.DataFrame,
        official: pl.DataFrame,
        carried: pl.DataFrame,
        terms: pl.DataFrame,
    ) -> "Profiles":
        """`official` has the first of its `month`, and `carried` is the book before the window."""
        entries = pl.DataFrame([_row(entry, calendar) for entry in schedule], _ENTRY, orient="row")
        selections = joined(entries.remove(source="official"), verdicts, INDEX_MONTH)
        given = entries.filter(source="official").join(
            official.select("index_id", "month", "isin", "par").unique(
                ["index_id", "month", "isin"]
            ),
            left_on=["index_id", pl.col("effective_date").dt.month_start()],
            right_on=["index_id", "month"],
        )
        published = pl.concat(p.select(_PUBLISHED) for p in (selections.filter("selected"), given))
        # Each held profile comes from the one before, so these go a month at a time.
        held = entries.filter(source="held").sort("effective_date")
        for month in held.partition_by("effective_date"):
            published = pl.concat([published, _held(month, _book(carried, published), terms)])
        return cls(published, selections, _book(carried, published).sort(*INDEX_MONTH, "isin"))


def _row(entry: Entry, calendar: Calendar) -> tuple[object, ...]:
    index, month, source, day = entry.index, entry.month, entry.source, entry.day
    fixed_on = day if source == "official" else month.selection_day
    settles = (
        calendar.shift(month.rebalance_day, index.settlement_days) if source == "held" else None
    )
    return index.id, source, month.next_effective_date, day, fixed_on, month.effective_date, settles


def _held(entries: pl.DataFrame, book: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """With no eligible bond the current profile is kept, less what is repaid by the rebalance."""
    current = book.select("index_id", "isin", "par", held_since="effective_date")
    kept = with_terms(entries.join(current, on=["index_id", "held_since"]), terms, "maturity_date")
    return kept.remove(pl.col("maturity_date") <= pl.col("settles")).select(_PUBLISHED)


def _book(carried: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    latest = published.filter(pl.col("date") == pl.col("date").max().over(INDEX_MONTH))
    earlier = carried.join(latest, on=INDEX_MONTH, how="anti")
    return pl.concat([earlier, latest.select(carried.columns)])
