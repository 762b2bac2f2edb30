"""Next month's profile, on one day's data and at its prices."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core.dates import month_end, month_start
from closemark.core.errors import DataError
from closemark.families.base import Feeds
from closemark.families.card.definition import CardIndex
from closemark.families.card.positions import HUNDREDS
from closemark.families.card.rates import rate_stop, with_rates
from closemark.families.card.schedule import fix_on
from closemark.families.card.timetable import Timetable
from closemark.families.card.weights import Key

_KEY = ("index_id", "isin")
_REASON = pl.format("{}: {}", "rule", "reason").alias("reason")


def project(
    indexes: Sequence[CardIndex], feeds: Feeds, day: date, tables: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """An official profile counts as soon as it has arrived, then one that has been fixed."""
    following, marks = month_start(day, 1), tables["bond_analytics"]
    official = feeds.rows("official_profiles", following, month_end(following))
    fixed = tables["selections"].join(tables["profiles"], on=_KEY, how="left")
    parts = [
        official.unique(_KEY).select(*_KEY, "par", reason=pl.lit("the official profile")),
        fixed.join(official, on="index_id", how="anti").select(*_KEY, "par", _REASON),
    ]
    known = {*official["index_id"], *fixed["index_id"]}
    if unfixed := [index for index in indexes if index.id not in known]:
        parts.append(_optimised(unfixed, feeds, day, marks).select(*_KEY, "par", _REASON))
    currencies = pl.DataFrame({"index_id": i.id, "index_currency": i.currency} for i in indexes)
    rows = pl.concat(parts).join(currencies, on="index_id")
    return _valued(rows.with_columns(pl.col("par").fill_null(0.0), date=day), marks, feeds, day)


def _optimised(
    indexes: Sequence[CardIndex], feeds: Feeds, day: date, marks: pl.DataFrame
) -> pl.DataFrame:
    """Until next month's licensed universe arrives, this month's stands in for it."""
    timetable, month, following = Timetable.of(feeds), month_start(day), month_start(day, 1)
    stands_in = set(feeds.rows("universe", month, following)["month"]) == {month}
    effective = timetable.calendar.first_day(month if stands_in else following)
    tape = marks.select(
        "date", "isin", "clean_price", first_quoted="date", shortfall=pl.lit(None, pl.String)
    )
    fixed = fix_on(indexes, [Key(index.id, day, effective) for index in indexes], tape, feeds)
    for fault in fixed.faults.values():
        raise DataError(f"for {fault.index_id}, {fault.reason}")
    return fixed.bonds


def _valued(rows: pl.DataFrame, marks: pl.DataFrame, feeds: Feeds, day: date) -> pl.DataFrame:
    timetable = Timetable.of(feeds)
    rates = timetable.exchange_rates(feeds, day, day)
    rows = with_terms(rows, resolve_terms(feeds.rows("bonds")), "currency").join(
        marks.select("isin", "dirty_price", "modified_duration"), on="isin", how="left"
    )
    rows = with_rates(rows.sort(_KEY), rates).with_columns(
        market_value=HUNDREDS * pl.col("dirty_price") * pl.col("spot")
    )
    for gap in rows.filter(pl.col("par") > 0, pl.col("market_value").is_null()).head(1).to_dicts():
        if gap["dirty_price"] is None:
            raise DataError(f"{gap['isin']}, in that of {gap['index_id']}, has no price for {day}.")
        pair = gap["currency"], gap["index_currency"]
        raise DataError(rate_stop(gap["index_id"], "spot", pair, day, rates).reason)
    return rows.select(
        *(*_KEY, "par", "modified_duration", "reason"),
        pl.col("market_value").fill_null(0.0),
        effective_date=timetable.next_effective(day),
    )
