"""The first step: each quarter's thresholds for a market, whoever holds its bonds."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core.dates import DAY, month_start
from closemark.core.numbering import distinct
from closemark.families.base import Feeds, Outcome, Window
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.prices import in_market
from closemark.families.mts.timetable import index_calendar
from closemark.market.calendars import Calendar
from closemark.pricing.listing import Listing
from closemark.pricing.quotes import Quotes, lay_out
from closemark.pricing.thresholds import FEWEST_DAYS, SCHEMA, thresholds_from

_QUARTER = pl.col("date").dt.truncate("1q")


def quarterly_thresholds(window: Window[MtsIndex]) -> Outcome:
    """Makes `thresholds`, with those of each `quarter` of the window, and publishes the new."""
    index, feeds = window.indexes[0], window.feeds
    calendar = index_calendar(index, feeds)
    carried = window.carried("thresholds", **SCHEMA, quarter=pl.Date).drop("owner")
    days = calendar.days(window.first, window.through).to_frame()
    due = (
        days.group_by(quarter=_QUARTER)
        .agg(effective_date=pl.min("date"))
        .join(carried, on="quarter", how="anti")
    )
    span, quarters = feeds.span("prices"), sorted(due["quarter"])
    if span is None or not window.settings.prices.verify:
        quarters = []
    else:
        quarters = [q for q in quarters if q - span[0] >= timedelta(days=FEWEST_DAYS)]
    new = pl.concat([carried.clear(), *_calculated(index, feeds, calendar, quarters)])

    known = pl.concat([carried, new])
    checkpoints = pl.DataFrame({"date": window.checkpoints}).with_columns(quarter=_QUARTER)
    state = checkpoints.join(known, on="quarter", maintain_order="left_right")
    published = new.join(due, on="quarter").with_columns(
        date="effective_date",
        currency=pl.lit(index.currency),
        market=pl.lit(index.market),
        scope=pl.concat_str("covered", "country", "band", separator=" ", ignore_nulls=True),
    )
    return Outcome(
        tables={"thresholds": known, "price_thresholds": published},
        state={"thresholds": state.with_columns(owner=pl.lit(index.market))},
    )


def _calculated(
    index: MtsIndex, feeds: Feeds, calendar: Calendar, quarters: list[date]
) -> list[pl.DataFrame]:
    """Each from the twelve months before it, for the bonds that are alive on its first day."""
    if not quarters:
        return []
    first, last = month_start(quarters[0], -12), quarters[-1] - DAY
    terms, days = resolve_terms(feeds.rows("bonds")), calendar.days(first, last)
    in_play = terms.filter(in_market(index), pl.col("maturity_date") > quarters[0])
    prices = feeds.rows("prices", first, last)
    quoted = distinct(prices["isin"])
    isins = quoted.filter(quoted.is_in(in_play["isin"].implode()))
    if isins.is_empty():
        return []
    quotes = lay_out(prices, FAMILY, days, isins)
    listing = Listing.of(terms, in_market(index), days, isins)
    results = []
    for quarter in quarters:
        year = slice(*days.search_sorted(pl.Series([month_start(quarter, -12), quarter])))
        on_first_day = with_terms(
            isins.to_frame().with_columns(date=quarter),
            terms,
            *("currency", "sector", "maturity_date"),
        )
        is_alive = in_market(index) & (pl.col("maturity_date") > quarter)
        alive = on_first_day.select(is_alive.fill_null(False)).to_series().to_numpy()
        rows = thresholds_from(
            Quotes(quotes.bid[year], quotes.offer[year], quotes.indicative[year]),
            Listing(days[year], isins, listing.terms, np.where(alive, listing.version[year], -1)),
        )
        results.append(rows.with_columns(quarter=quarter))
    return results
