"""Each bond's value and analytics at each close, worked out once for all the indexes."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import with_terms
from closemark.core.dates import month_start
from closemark.core.lookup import looked_up, positions, taken
from closemark.families.base import Feeds
from closemark.families.card.definition import BASIS, FAMILY
from closemark.families.card.markets import CALENDAR_OF_CURRENCY
from closemark.families.card.quality import with_quality
from closemark.families.card.timetable import Timetable
from closemark.market.calendars import calendar
from closemark.market.ratings import letters


def resolved(terms: pl.DataFrame, rows: pl.DataFrame, timetable: Timetable) -> ResolvedBonds:
    """The terms that `rows` use. Each bond goes ex-dividend by its own market's business days."""
    used = terms[np.flatnonzero(np.bincount(rows["terms_id"].to_numpy()))]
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
        looked_up(tape, days, ["date"]),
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
    rows = marks.filter(pl.col("shortfall").is_null())
    month = np.searchsorted(np.array(months, "datetime64[D]"), rows["date"].to_numpy(), "right") - 1
    fixings = pl.Series([timetable.scheduled_fixing(month_start(each, -1)) for each in months])
    # One row of each month and version of a bond's terms is rated for all of them.
    keys = pl.DataFrame({"month": month, "terms_id": rows["terms_id"]})
    twin = positions(keys, keys, keys.columns)
    rated = np.flatnonzero(twin == np.arange(len(rows)))
    bonds = taken(rows[["isin", "issuer", "country"]], rated)
    ratings = with_quality(bonds.with_columns(date=fixings[month[rated]]), feeds.rows("ratings"))
    ratings = ratings.select(rating=letters(pl.col("quality")))
    return rows.hstack(taken(ratings, np.searchsorted(rated, twin))).with_columns(
        pl.when(~pl.col("redeemed")).then(pl.col("clean_price", *MEASURES)),
        family=pl.lit(FAMILY),
        basis=pl.lit(BASIS),
    )
