"""The second step: the price of every bond of a market at every fixing, whoever holds it."""

from datetime import date

import numpy as np
import polars as pl

from closemark.bonds.terms import resolve_terms
from closemark.core.numbering import distinct, gathered
from closemark.families.base import Feeds, Outcome, Window, at_checkpoints
from closemark.families.last_quote import last_quote_day
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.timetable import index_calendar
from closemark.market.calendars import Calendar
from closemark.pricing.decisions import decisions
from closemark.pricing.last_good import Ruling, Tape
from closemark.pricing.limits import Limits
from closemark.pricing.listing import Listing
from closemark.pricing.quotes import FIXINGS, Flags, latest, lay_out
from closemark.pricing.readiness import LAST_EXPECTED_DAYS_BEFORE_MATURITY, Readiness
from closemark.pricing.reviews import reviews_for
from closemark.pricing.ruled import STANDING, Market, Ruled, late_reviews

SECTORS = ("sovereign", "bill", "covered")  # MTS pricing 1.1.2

_CARRIED = {"isin": pl.String, "first_quoted": pl.Date, "in_reference": pl.Boolean}


def in_market(index: MtsIndex) -> pl.Expr:
    return (pl.col("currency") == index.currency) & pl.col("sector").is_in(SECTORS)


def last_data_day(index: MtsIndex, feeds: Feeds, after: date) -> date | None:
    isins = feeds.rows("bonds").filter(in_market(index))["isin"]
    return last_quote_day(FAMILY, isins, feeds, after)


def price_market(window: Window[MtsIndex]) -> Outcome:
    """Makes `tape`, a row per priced bond and day, and `days`, a row per business day."""
    index = window.indexes[0]
    carried = window.carried("last_prices", **_CARRIED)
    market = _market(window, carried["isin"])
    ruled = Ruled.of(market, window.settings.prices)
    present = market.quotes.present & market.alive[:, np.newaxis, :]
    fixed = np.any(present, axis=2)
    fixed[:, -1] = True
    decided = decisions(ruled, fixed)

    # From here on, day 0 is the close carried in from before the window.
    own = slice(int(market.is_past.sum()) - 1, None)
    days, isins, fixed = market.listing.days[own], market.listing.isins, fixed[own]
    tape = Tape(ruled.tape.bid[own], ruled.tape.offer[own], ruled.tape.ruling[own])
    before = isins.to_frame().join(carried, on="isin", how="left", maintain_order="left")
    was_quoted = np.any(present[own], axis=1)
    was_quoted[0] = before["in_reference"].fill_null(False).to_numpy()
    closed = present[own, -1] | (tape.ruling[:, -1] == Ruling.OPERATOR_OVERRODE)
    still_due = market.listing.days_left[own] > LAST_EXPECTED_DAYS_BEFORE_MATURITY
    readiness = Readiness.of(was_quoted, closed, still_due)

    rows = _tape_rows(tape, days, before, readiness.reference)
    state = {
        "last_prices": at_checkpoints(rows.select("date", *_CARRIED), days[1:].to_list(), window),
        "standing": ruled.standing(window.checkpoints),
    }
    is_priced = (pl.col("date") > window.after) & pl.col("first_quoted").is_not_null()
    return Outcome(
        tables={
            "tape": rows.filter(is_priced).drop("in_reference"),
            "days": pl.DataFrame([days, readiness.shortfalls(days, isins, index.currency)])
            .hstack([pl.Series(f"fixed_{f}", fixed[:, n]) for n, f in enumerate(FIXINGS)])
            .slice(1),
            "price_decisions": decided.with_columns(
                family=pl.lit(FAMILY), market=pl.lit(index.market)
            ),
        },
        state={name: rows.with_columns(owner=pl.lit(index.market)) for name, rows in state.items()},
    )


def _market(window: Window[MtsIndex], carried: pl.Series) -> Market:
    index, feeds = window.indexes[0], window.feeds
    calendar, terms = index_calendar(index, feeds), resolve_terms(feeds.rows("bonds"))
    standing = window.carried("standing", **STANDING).drop("owner")
    # A bond that matured on a closed day is still priced on the next open one.
    unpaid = pl.col("maturity_date") > calendar.shift(window.first, -1)
    in_play = pl.col("isin").is_in(terms.filter(in_market(index), unpaid)["isin"].implode())

    prices = feeds.rows("prices", window.first, window.through)
    reviews = reviews_for(feeds.rows("price_reviews").filter(in_play), FAMILY)
    reviewed_on = reviews["date"].to_numpy()
    reviews = reviews.filter(calendar.shift_all(reviewed_on, 0) == reviewed_on)
    late = late_reviews(reviews, standing, window.after)
    quoted = distinct(prices["isin"]).to_frame().filter(in_play)
    isins = pl.concat([carried, quoted["isin"], reviews["isin"], standing["isin"]]).unique().sort()

    # Only a bond that is quoted again is set against its neighbours at its standing quotes.
    requoted = standing.join(quoted, on="isin", how="semi")
    earlier = [feeds.rows("prices", on, on) for on in {*requoted["quoted_on"], *late["date"]}]
    prices = pl.concat([prices, *earlier])
    past = sorted({window.after, *standing["quoted_on"], *late["date"]})
    days = pl.Series("date", past).append(calendar.days(window.first, window.through))
    listing = Listing.of(terms, in_market(index), days, isins)

    calculated = window.tables["thresholds"]
    given = feeds.rows("thresholds").filter(
        pl.col("currency").fill_null(index.currency) == index.currency,
        pl.col("until").fill_null(date.max) >= window.first,
    )
    if not window.settings.prices.verify:
        calculated, given = calculated.clear(), given.clear()
    return Market(
        listing=listing,
        after=window.after,
        alive=_alive(listing, calendar) | (days <= window.after).to_numpy()[:, np.newaxis],
        quotes=lay_out(prices, FAMILY, days, isins),
        second=lay_out(prices.filter(source="second"), FAMILY, days, isins, sources=["second"]),
        limits=Limits.of(listing, calculated, given),
        reviews=reviews,
        standing=standing,
    )


def _alive(listing: Listing, calendar: Calendar) -> Flags:
    """A bond stays until the first business day on or after its maturity, when it is repaid."""
    dates = listing.days.to_numpy()
    since_previous = (dates - calendar.shift_all(dates, -1)).astype(np.int64)
    alive: Flags = listing.days_left + since_previous[:, np.newaxis] > 0
    return alive


def _tape_rows(tape: Tape, days: pl.Series, before: pl.DataFrame, reference: Flags) -> pl.DataFrame:
    """Also a row, with no `first_quoted`, for a bond that is quoted but has had no good price."""
    priced = ~np.isnan(tape.bid[:, -1])
    since = latest(priced & ~np.roll(priced, 1, axis=0))
    carried = before["first_quoted"].fill_null(days[0]).to_numpy()
    first_quoted = np.where(since > 0, days.to_numpy()[since], carried)
    first_quoted[~priced] = np.datetime64("NaT")
    kept = priced | reference
    day, bond = np.nonzero(kept)
    at_first_fixing = day * len(FIXINGS) * kept.shape[1] + bond
    columns = {
        f"{name}_{fixing}": values.ravel()[number * kept.shape[1] :].take(at_first_fixing)
        for name, values in (("bid", tape.bid), ("offer", tape.offer), ("ruling", tape.ruling))
        for number, fixing in enumerate(FIXINGS)
    }
    return pl.DataFrame(
        {
            "date": gathered(days, day),
            "isin": gathered(before["isin"], bond),
            "first_quoted": pl.Series(first_quoted[kept], dtype=pl.Date),
            "in_reference": reference[kept],
            **columns,
        },
        nan_to_null=True,
    )
