"""Bond analytics with no workspace."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.terms import has_plain_cash_flows, resolve_terms, with_terms
from closemark.core import contracts
from closemark.core.config import validated
from closemark.core.errors import UsageError
from closemark.core.sources import Source
from closemark.ingest.faults import ROW
from closemark.ingest.inbox import source_of
from closemark.ingest.parsing import check_complete, parse
from closemark.ingest.readers import frame_table, read_bytes, read_tables
from closemark.ingest.reading import Reading, Table
from closemark.ingest.rules import check_rows
from closemark.market import calendars
from closemark.pricing.quotes import CLOSE

Warn = Callable[[str], None]


def bond_analytics(
    bonds: pl.DataFrame, prices: pl.DataFrame, settlement_days: int = 2, calendar: str = "TARGET"
) -> pl.DataFrame:
    """Accrued, yield and risk for each closing price, in the prices' order.

    The frames have the columns of the bonds and prices feeds. A two-sided quote is taken at its
    bid. From maturity on, and for a bond without terms or fixed cash flows, the measures are null.
    """
    terms, quotes = (
        _checked([frame_table(frame, feed)], feed, _reading(feed, Source()), lambda message: None)
        for feed, frame in (("bonds", bonds), ("prices", prices))
    )
    return _analytics(
        terms, quotes, settlement_days, calendar, lambda text: warnings.warn(text, stacklevel=4)
    )


def file_analytics(
    bonds: Path,
    prices: Path,
    settlement_days: int,
    calendar: str,
    warn: Warn,
    **settings: str | None,
) -> pl.DataFrame:
    """`settings` are keys of a `[[source]]`, such as `date_format`, and hold for both files."""
    given = {key: value for key, value in settings.items() if value is not None}
    own = validated(Source, given, "analytics").model_dump(include=set(given))

    def rows(feed: str, path: Path) -> pl.DataFrame:
        known = source_of(path.name, ())
        source = known if known and known.feed == feed else Source()
        reading = _reading(feed, source.model_copy(update=own))
        tables = read_tables(read_bytes(path, path.name), path.name, reading)
        return _checked(tables, path.name, reading, warn)

    return _analytics(rows("bonds", bonds), rows("prices", prices), settlement_days, calendar, warn)


def _reading(feed: str, source: Source) -> Reading:
    return Reading(contracts.feed(feed), source, has_workspace=False)


def _checked(tables: Iterable[Table], where: str, reading: Reading, warn: Warn) -> pl.DataFrame:
    contract, parsed = reading.contract, parse(tables, where, reading)
    for message in parsed.warnings:
        warn(message)
    rows = parsed.rows.filter(~pl.col("deleted"))
    check_complete(contract, rows.with_columns(_had="_given"), where)
    check_rows(contract, rows, lambda other: contracts.feed(other).empty(), where)
    return rows.select(*contract.schema)


def _analytics(
    bonds: pl.DataFrame, prices: pl.DataFrame, settlement_days: int, calendar: str, warn: Warn
) -> pl.DataFrame:
    if settlement_days < 0:
        raise UsageError(f"settlement_days must be 0 or more, not {settlement_days}.")
    days = calendars.calendar(calendar)
    closes = prices.filter(pl.col("fixing") == CLOSE, pl.col("source") == "primary")
    if len(closes) < len(prices):
        warn(f"{len(prices) - len(closes):,} prices are not primary closes, and are left out.")
    dates = closes["date"].to_numpy()
    terms = resolve_terms(bonds).with_columns(
        terms_id=pl.when(has_plain_cash_flows()).then("terms_id")
    )
    rows = closes.select(
        "date",
        "isin",
        settlement_date=days.shift_all(dates, settlement_days) if settlement_days else dates,
        clean_price=pl.coalesce("price", "bid"),
    )
    rows = with_terms(rows, terms, "terms_id")
    resolved = ResolvedBonds.of(terms.drop_nulls("terms_id"), days)
    if not rows["terms_id"].has_nulls():
        return resolved.analytics(rows).drop("terms_id")

    lacking = rows.filter(pl.col("terms_id").is_null())["isin"].unique().sort()
    warn(
        f"No analytics for {len(lacking):,} of the bonds ({', '.join(lacking.head(3))}"
        f"{', …' if len(lacking) > 3 else ''}): they have no terms, or no fixed cash flows."
    )
    rows = rows.with_row_index(ROW)
    measured = resolved.analytics(rows.drop_nulls("terms_id")).select(ROW, *MEASURES)
    return rows.join(measured, on=ROW, how="left", maintain_order="left").drop(ROW, "terms_id")
