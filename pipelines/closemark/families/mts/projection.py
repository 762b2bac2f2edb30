"""Next month's profile, on one day's data and at its prices."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core.dates import month_end, month_start
from closemark.core.errors import DataError
from closemark.families.base import Feeds
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.eligibility import candidates, select
from closemark.families.mts.holdings import HUNDREDS
from closemark.families.mts.rebalance import OFFICIAL
from closemark.families.mts.timetable import Month, index_calendar

_KEY = ("index_id", "isin")
_HELD = "MTS 6.1: held, since no bond is eligible"


def project(
    indexes: Sequence[MtsIndex], feeds: Feeds, day: date, tables: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """An official profile counts as soon as it has arrived, and a bond until it is repaid."""
    calendar, terms = index_calendar(indexes[0], feeds), resolve_terms(feeds.rows("bonds"))
    month, marks = Month.of(day, calendar), tables["bond_analytics"]
    if day < month.selection_day:
        quoted = marks.select("isin", first_quoted=day)
        verdicts = select(indexes, candidates(indexes[0].currency, [month], terms, quoted, feeds))
        chosen = verdicts.filter("selected")
    else:
        verdicts, chosen = tables["selections"], tables["profiles"].filter(source="selection")
    reasons = verdicts.select(*_KEY, reason=pl.concat_str("rule", "reason", separator=": "))
    following = month_start(day, 1)
    official = feeds.rows("official_profiles", following, month_end(following))

    # An index takes the first of these that has any bond for it.
    coming = official.select(*_KEY, "par", reason=pl.lit(OFFICIAL)).unique(_KEY)
    for rows in (
        chosen.select(*_KEY, "par").join(reasons, on=_KEY),
        tables["constituents"].select(*_KEY, "par", reason=pl.lit(_HELD)),
    ):
        coming = pl.concat([coming, rows.join(coming, on="index_id", how="anti")])
    is_official = pl.col("index_id").is_in(official["index_id"].implode())
    left_out = reasons.join(coming, on=_KEY, how="anti").select(
        *_KEY,
        par=0.0,
        reason=pl.when(is_official).then(pl.lit(OFFICIAL)).otherwise("reason"),
    )

    bases = pl.DataFrame(
        {
            "index_id": index.id,
            "basis": index.basis,
            "settles": calendar.shift(month.rebalance_day, index.settlement_days),
        }
        for index in indexes
    )
    rows = pl.concat([coming, left_out]).join(bases, on="index_id").with_columns(date=day)
    repaid = pl.col("maturity_date") <= pl.col("settles")
    rows = with_terms(rows, terms, "maturity_date").with_columns(
        effective_date=month.next_effective_date,
        par=pl.when(repaid).then(0.0).otherwise("par"),
        reason=pl.when(repaid).then(pl.lit("repaid")).otherwise("reason"),
    )
    return _valued(rows, marks)


def _valued(rows: pl.DataFrame, marks: pl.DataFrame) -> pl.DataFrame:
    prices = marks.select("basis", "isin", "dirty_price", "modified_duration")
    rows = rows.join(prices, on=["basis", "isin"], how="left")
    unpriced = rows.filter(pl.col("par") > 0, pl.col("dirty_price").is_null()).sort(_KEY)
    for index_id, isin in unpriced.select(_KEY).head(1).rows():
        raise DataError(
            f"{isin}, in the next profile of {index_id}, cannot be valued yet. It needs fixed "
            "terms and a price by the rebalance."
        )
    return rows.select(
        *(*_KEY, "effective_date", "par", "modified_duration", "reason"),
        market_value=(HUNDREDS * pl.col("dirty_price")).fill_null(0.0),
    )
