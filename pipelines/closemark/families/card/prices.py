"""The first step: each day's closing bid for every government bond, whoever holds it."""

from datetime import date

import numpy as np
import polars as pl

from closemark.bonds.terms import has_plain_cash_flows, resolve_terms, with_terms
from closemark.core.dates import DAY, month_start
from closemark.core.lookup import looked_up
from closemark.core.numbering import distinct, numbered
from closemark.families.base import Feeds, Outcome, Window, at_checkpoints
from closemark.families.card.definition import FAMILY, MARKET, CardIndex
from closemark.families.card.markets import first_profile_month, with_calendars
from closemark.families.card.timetable import Timetable
from closemark.families.last_quote import last_quote_day
from closemark.market.calendars import calendar
from closemark.pricing.anomalies import HISTORY, flag_anomalies
from closemark.pricing.quotes import CLOSE, latest, lay_out
from closemark.pricing.readiness import LAST_EXPECTED_DAYS_BEFORE_MATURITY, Readiness
from closemark.pricing.reviews import reviewed_closes, reviewed_last_prices

CAN_BE_VALUED = (pl.col("sector") == "sovereign") & has_plain_cash_flows()

_CARRIED = {
    "isin": pl.String,
    "bid": pl.Float64,
    "priced_on": pl.Date,
    "first_quoted": pl.Date,
    "in_reference": pl.Boolean,
    "shortfall": pl.String,
    **HISTORY,
}
_TAPE = (
    *("date", "isin", "clean_price", "first_quoted", "stale", "price_decision"),
    *("shortfall", "is_rolled"),
)
_PEER_BAND_YEARS = (3, 7, 15)


def last_data_day(index: CardIndex, feeds: Feeds, after: date) -> date | None:
    span = feeds.span("prices")
    if span is None or first_profile_month(feeds, span[1]) is None:
        return None
    return last_quote_day(FAMILY, feeds.rows("bonds").filter(CAN_BE_VALUED)["isin"], feeds, after)


def price_bonds(window: Window[CardIndex]) -> Outcome:
    """Makes `tape`, a row per priced bond and business day; nothing before there is a universe.

    A row with a `shortfall` is of a currency whose prices for the day have not all arrived.
    """
    feeds, carried = window.feeds, window.carried("last_prices", **_CARRIED)
    first = window.first
    if carried.is_empty():
        month = first_profile_month(feeds, window.through)
        if month is None:
            return Outcome()
        first = max(first, month_start(month, -1))
    # A market can be open on a day when the index is not, and that close may then be carried.
    weekdays = calendar("WEEKDAYS").days(first, window.through)
    days = pl.Series("date", [window.after]).append(weekdays)
    terms = resolve_terms(feeds.rows("bonds")).with_columns(can_be_valued=CAN_BE_VALUED)
    prices = feeds.rows("prices", first, window.through).filter(fixing=CLOSE)
    unrepaid = terms.filter("can_be_valued", pl.col("maturity_date") >= month_start(first))
    quoted = unrepaid["isin"].filter(unrepaid["isin"].is_in(distinct(prices["isin"]).implode()))
    isins = quoted.append(carried["isin"]).unique().sort()
    if isins.is_empty():
        return Outcome()

    carried = reviewed_last_prices(
        carried.with_columns(offer="bid"), feeds.rows("price_reviews"), FAMILY, window.after
    )
    before = isins.to_frame().join(carried, on="isin", how="left", maintain_order="left")
    grid = _with_quotes(_grid(days, isins, terms, feeds), prices, days, isins, feeds)
    grid = _with_last_prices(grid, before, days)
    grid, rolled_days = _with_readiness(grid, before, days, window)
    rows = grid.filter(pl.col("clean_price").is_not_null())
    fresh = _with_decisions(rows.filter(pl.col("date") > window.after), carried)

    closes = pl.concat(
        [
            carried.select(*_CARRIED, date=pl.lit(window.after)),
            fresh.with_columns(bid="clean_price").select(*_CARRIED, "date"),
        ]
    ).with_columns(owner=pl.lit(MARKET))
    tape = fresh.filter("is_index_day")
    decisions = tape.filter(pl.col("price_decision").is_not_null(), pl.col("shortfall").is_null())
    labels = {"family": pl.lit(FAMILY), "market": pl.lit(MARKET)}
    return Outcome(
        tables={
            "tape": tape.select(_TAPE),
            "price_decisions": decisions.select(
                *("date", "isin", "reason"),
                fixing=pl.lit(CLOSE),
                quoted_price="quoted_bid",
                used_price="clean_price",
                decision="price_decision",
                **labels,
            ),
            "rolled_days": rolled_days.with_columns(**labels),
        },
        state={"last_prices": at_checkpoints(closes, weekdays.to_list(), window)},
    )


def _grid(days: pl.Series, isins: pl.Series, terms: pl.DataFrame, feeds: Feeds) -> pl.DataFrame:
    """A row for each day and bond, in that order. Day 0 is for what is carried in."""
    timetable, first, last = Timetable.of(feeds), days[0], days[-1]
    grid = days.to_frame().with_columns(
        month=pl.col("date").dt.month_start(),
        is_index_day=pl.col("date").is_in(timetable.calendar.days(first, last).implode()),
    )
    grid = with_terms(
        grid.join(isins.to_frame(), how="cross", maintain_order="left_right"),
        terms,
        *("can_be_valued", "country", "currency", "maturity_date"),
    )
    grid = with_calendars(grid, feeds.rows("markets"))
    open_days = pl.concat(
        calendar(name, timetable.holidays)
        .days(first, last)
        .to_frame()
        .with_columns(calendar=pl.lit(name), is_open=True)
        for name in grid["calendar"].unique()
    )
    # A bond that has been repaid stays to the month end, as the cash that it has become.
    alive = pl.col("can_be_valued") & (pl.col("maturity_date") >= pl.col("month"))
    return looked_up(grid, open_days, ["date", "calendar"]).with_columns(
        pl.col("is_open").fill_null(False),
        is_alive=alive.fill_null(False),
        days_left=(pl.col("maturity_date") - pl.col("date")).dt.total_days(),
    )


def _with_quotes(
    grid: pl.DataFrame, prices: pl.DataFrame, days: pl.Series, isins: pl.Series, feeds: Feeds
) -> pl.DataFrame:
    """Add the `bid` as any operator left it, and whether it is `fresh`: the price to use."""
    quotes = lay_out(prices, FAMILY, days, isins)
    closes = grid.select("date", "isin").with_columns(
        pl.Series(side, values[:, -1].ravel(), nan_to_null=True)
        for side, values in (("bid", quotes.bid), ("offer", quotes.offer))
    )
    reviews = feeds.rows("price_reviews", days[0] + DAY, days[-1])
    counts = pl.col("is_open") | pl.col("decision").eq_missing("overridden")  # CaRD 5.2.1
    return grid.hstack(reviewed_closes(closes, reviews, FAMILY)).with_columns(
        indicative=quotes.indicative[:, -1].ravel(),
        fresh=(counts & pl.col("is_alive") & (pl.col("bid") > 0)).fill_null(False),
    )


def _with_last_prices(grid: pl.DataFrame, before: pl.DataFrame, days: pl.Series) -> pl.DataFrame:
    shape = (len(days), len(before))
    bids = grid.select(pl.when("fresh").then("bid")).to_numpy(writable=True).reshape(shape)
    bids[0] = before["bid"].to_numpy()
    source = latest(~np.isnan(bids) | ~grid["is_alive"].to_numpy().reshape(shape))
    prices = np.take_along_axis(bids, source, axis=0)
    priced = ~np.isnan(prices)

    def dated(day: np.ndarray, carried: str) -> pl.Series:
        dates = np.where(day > 0, days.to_numpy()[day], before[carried].to_numpy())
        return pl.Series(carried, dates.ravel(), dtype=pl.Date)

    return grid.with_columns(
        pl.Series("clean_price", prices.ravel(), nan_to_null=True),
        dated(source, "priced_on"),
        dated(latest(priced & ~np.roll(priced, 1, axis=0)), "first_quoted"),
    )


def _with_readiness(
    grid: pl.DataFrame, before: pl.DataFrame, days: pl.Series, window: Window[CardIndex]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add `shortfall`, `is_rolled` and `in_reference`, by currency. Also the days rolled."""
    shape = (len(days), len(before))
    arrived = pl.any_horizontal(pl.col("quoted_bid", "decision").is_not_null())
    flags = grid.select(
        quoted=arrived & pl.col("is_open") & pl.col("is_alive"),
        trades=pl.col("is_open") & pl.col("is_index_day"),
        due=(pl.col("days_left") > LAST_EXPECTED_DAYS_BEFORE_MATURITY) & pl.col("is_alive"),
    ).fill_null(False)
    quoted, trades, due = (column.to_numpy(writable=True).reshape(shape) for column in flags)
    quoted[0] = before["in_reference"].fill_null(False).to_numpy()
    rolled_days = window.feeds.rolled_days(MARKET)
    may_roll = [window.roll_missing_days or day in rolled_days for day in days]

    reference = np.zeros(shape, dtype=bool)
    waits: list[tuple[date, str, str | None, str | None]] = []
    currencies = distinct(grid["currency"])
    in_currency = numbered(grid["currency"], currencies).astype(np.int16).reshape(shape)
    for number, currency in enumerate(currencies):
        own = in_currency == number
        readiness = Readiness.of(quoted & own, quoted & own, due & trades & own)
        reference |= readiness.reference
        texts = readiness.shortfalls(days, before["isin"], currency).to_list()
        texts[0] = before["shortfall"].filter(own[0]).drop_nulls().first()
        # A closed market's price is that of its last open day, so it lacks what that day lacked.
        source = latest((trades & own).any(axis=1)).tolist()
        for day in (day for day in range(1, len(days)) if texts[source[day]]):
            text, is_rolled = texts[source[day]], source[day] > 0 and may_roll[source[day]]
            if not is_rolled or source[day] == day:
                waits.append((days[day], currency, *((None, text) if is_rolled else (text, None))))
    schema = {"date": pl.Date, "currency": pl.String, "shortfall": pl.String, "reason": pl.String}
    short = pl.DataFrame(waits, schema, orient="row")
    rolled = short.drop_nulls("reason").group_by("date").agg(pl.col("reason").str.join("; "))
    short = short.with_columns(is_rolled=pl.col("reason").is_not_null()).drop("reason")
    grid = looked_up(grid, short, ["date", "currency"])
    is_rolled = pl.col("is_rolled").fill_null(False)
    return grid.with_columns(is_rolled, in_reference=reference.ravel()), rolled


def _with_decisions(rows: pl.DataFrame, carried: pl.DataFrame) -> pl.DataFrame:
    """Add the `price_decision` and its `reason`, where the quote was not simply taken."""
    fresh, is_quoted = pl.col("fresh"), pl.col("quoted_bid").is_not_null()
    band = pl.sum_horizontal(pl.col("days_left") > 365 * years for years in _PEER_BAND_YEARS)
    rows = flag_anomalies(
        rows.with_columns(price=pl.when(fresh).then("bid"), band=band),
        carried.select("isin", *HISTORY),
        peers=[["country", "band"], ["country"]],
    )
    is_closed, is_due = ~pl.col("is_open"), pl.col("is_open") & (pl.col("days_left") > 0)
    say = pl.lit
    cases = (
        (is_closed & is_quoted & ~fresh, say("rolled"), say("CaRD 5.2.1: its market is closed")),
        (pl.col("decision").is_not_null(), pl.col("decision"), pl.col("reason")),
        (is_due & ~is_quoted, say("rolled"), say("no quote, so the last price is kept")),
        (is_due & ~fresh, say("held"), say("the quote is not above zero")),
        (pl.col("anomaly").is_not_null(), say("suspect"), pl.col("anomaly")),
        (fresh & pl.col("indicative"), say("indicative"), say("there is no primary quote")),
    )
    return rows.with_columns(
        price_decision=pl.coalesce(pl.when(case).then(decision) for case, decision, _ in cases),
        reason=pl.coalesce(pl.when(case).then(reason) for case, _, reason in cases),
        stale=is_due & ~fresh,
    )
