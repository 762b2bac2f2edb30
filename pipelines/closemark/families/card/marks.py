"""Each bond's value and analytics at each close, worked out once for all the indexes."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import with_terms
from closemark.core.dates import month_start
from closemark.families.base import Feeds
from closemark.families.card.definition import BASIS, FAMILY
from closemark.families.card.markets import CALENDAR_OF_CURRENCY
from closemark.families.card.quality import with_quality
from closemark.families.card.timetable import Timetable
from closemark.market.calendars import calendar
from closemark.market.ratings import letters


def resolved(terms: pl.DataFrame, rows: pl.DataFrame, timetable: Timetable) -> ResolvedBonds:
    """The terms that `rows` use. Each bond goes ex-dividend by its own market's business days."""
    used = terms.join(rows, on="terms_id", how="semi")
    calendars = {
        currency: calendar(CALENDAR_OF_CURRENCY.get(currency, "WEEKDAYS"), timetable.holidays)
        for currency in used["currency"].unique()
    }
    return ResolvedBonds.of(used, calendars)


def mark(
    tape: pl.DataFrame, days: pl.DataFrame, terms: pl.DataFrame, timetable: Timetable
) -> tuple[pl.DataFrame, ResolvedBonds]:
    """The tape with its analytics and the day's `coupon`. A `redeemed` bond stands at par."""
    rows = with_terms(
        tape.join(days, on="date", maintain_order="left"),
        terms,
        *("terms_id", "name", "issuer", "country", "currency", "sector", "coupon_pct"),
        "maturity_date",
    )
    bonds = resolved(terms, rows, timetable)
    redeemed = pl.col("settlement_date") >= pl.col("maturity_date")
    rows = rows.with_columns(
        redeemed=redeemed, clean_price=pl.when(redeemed).then(PAR).otherwise("clean_price")
    )
    rows = bonds.analytics(rows).with_columns(
        pl.col("accrued").fill_null(0.0), bonds.coupon_received(rows, since="previous_settlement")
    )
    return rows, bonds


def bond_analytics(
    marks: pl.DataFrame, months: Sequence[date], timetable: Timetable, feeds: Feeds
) -> pl.DataFrame:
    """What is published of the marks. A month's `rating` is the quality at its profile's fixing.

    A day whose prices are still to come is left out, so that they restate nothing when they do.
    """
    rows = marks.filter(pl.col("shortfall").is_null()).with_columns(
        month=pl.col("date").dt.month_start()
    )
    fixings = pl.DataFrame(
        {
            "month": months,
            "date": [timetable.scheduled_fixing(month_start(month, -1)) for month in months],
        }
    )
    key = ["month", "isin", "issuer", "country"]
    bond_months = fixings.join(rows.select(key).unique(), on="month", maintain_order="left")
    ratings = with_quality(bond_months, feeds.rows("ratings")).select(
        *key, rating=letters(pl.col("quality"))
    )
    return rows.join(ratings, on=key, how="left", maintain_order="left").with_columns(
        pl.when(~pl.col("redeemed")).then(pl.col("clean_price", *MEASURES)),
        family=pl.lit(FAMILY),
        basis=pl.lit(BASIS),
    )
