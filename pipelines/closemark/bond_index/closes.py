"""Closing prices that are taken as quoted, carried over gaps, and flagged where they stand out.

The functions here take a *grid*: a row for every day and bond, in that order. Its columns are
`currency`, and these flags:

- `is_listed`: the bond belongs to the market. It has no price while it does not.
- `is_open`: its quote counts, since its own market is open.
- `needs_quote`: its price is stale without a usable quote.
- `trades`: that market is open, and the day is an index day.
- `awaited`: it counts towards the day's readiness, if it was quoted the day before.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.bond_index.definition import BondIndex, Side
from closemark.bond_index.prices import GAPS, may_roll
from closemark.core.arrays import Flags
from closemark.core.lookup import left_join
from closemark.core.steps import State, Window
from closemark.pricing.anomalies import flag_anomalies
from closemark.pricing.quotes import CLOSE, latest, lay_out
from closemark.pricing.readiness import Readiness
from closemark.pricing.reviews import reviewed_closes, reviewed_last_prices

CLOSES = State("closes")

_BID, _OFFER, _FRESH = pl.col("bid"), pl.col("offer"), pl.col("fresh_price").is_not_null()


@dataclass(frozen=True)
class Closes:
    """A family's policy for them."""

    family: str
    side: Side
    peers: Sequence[Sequence[str]]  # the grid's columns that make a peer group, narrowest first
    # The reasons that are published, and the rules that are cited before the others.
    no_primary_quote: str
    market_closed: str = "its market is closed"
    unused_quote_rule: str = ""
    anomaly_rule: str = ""

    def price(self, bid: pl.Expr, offer: pl.Expr) -> pl.Expr:
        return (bid + offer) * 0.5 if self.side == "mid" else bid

    def with_quotes(
        self, grid: pl.DataFrame, prices: pl.DataFrame, reviews: pl.DataFrame, *, verify: bool
    ) -> pl.DataFrame:
        """Add each day's `quoted_price`, and its `fresh_price`, `bid` and `offer` if usable."""
        days, isins = (grid[name].unique(maintain_order=True) for name in ("date", "isin"))
        quotes = lay_out(prices, self.family, days, isins)
        sides = {"bid": quotes.bid[:, -1].ravel(), "offer": quotes.offer[:, -1].ravel()}
        closes = grid.select("date", "isin").hstack(pl.DataFrame(sides, nan_to_null=True))
        decision = pl.col("decision")
        usable = pl.col("is_listed") & (pl.col("is_open") | decision.eq_missing("overridden"))
        usable &= _BID.gt(0)
        if self.side == "mid":
            usable &= _OFFER.gt(0) & ~(_BID.gt(_OFFER) & verify & decision.is_null())
        quoted = self.price(pl.col("quoted_bid"), pl.col("quoted_offer"))
        rows = grid.hstack(reviewed_closes(closes, reviews, self.family)).with_columns(
            pl.when(usable).then(pl.col("bid", "offer")),
            indicative=quotes.indicative[:, -1].ravel(),
            quoted_price=pl.when("is_listed").then(quoted),
        )
        return rows.with_columns(fresh_price=self.price(_BID, _OFFER))

    def on_grid(
        self, window: Window[BondIndex], grid: pl.DataFrame, prices: pl.DataFrame, *, verify: bool
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The grid with its prices and decisions, the window's gaps, and the state `CLOSES`."""
        days, isins = (grid[name].unique(maintain_order=True) for name in ("date", "isin"))
        reviews = window.feeds.rows("price_reviews")
        carried = reviewed_last_prices(window.carried(CLOSES), reviews, self.family, window.after)
        before = left_join(isins.to_frame(), carried, ["isin"])

        rows = self.with_quotes(grid, prices, reviews, verify=verify)
        rows = flag_anomalies(rows.with_columns(price="fresh_price"), carried, self.peers)
        rows, gaps = _with_readiness(_with_last_prices(rows, before, days), before, days, window)
        rows = rows.with_columns(
            *self._decisions(rows, verify),
            price=self.price(_BID, _OFFER),
            stale=pl.col("needs_quote") & ~_FRESH,
            market=pl.lit(window.indexes[0].market),
        )
        remembered = pl.col("is_listed") & (_BID.is_not_null() | pl.col("in_reference"))
        state = window.at_closes(CLOSES, rows, days.to_list(), remembered)
        return rows, gaps, state

    def _decisions(self, rows: pl.DataFrame, verify: bool) -> pl.DataFrame:
        """What was done with each quote that was not simply taken, and why."""
        say, decision = pl.lit, pl.col("decision")
        quoted, unused = pl.col("quoted_price").is_not_null(), pl.col("needs_quote") & ~_FRESH
        not_positive = pl.min_horizontal("quoted_bid", "quoted_offer") <= 0
        rule = say(self.unused_quote_rule)
        by_operator = decision.is_not_null() & (_FRESH | (decision == "rolled"))
        anomaly = self.anomaly_rule + pl.col("anomaly")
        cases = [
            (~pl.col("is_open") & quoted & ~_FRESH, say("rolled"), say(self.market_closed)),
            (by_operator, decision, rule + pl.col("reason")),
            (unused & not_positive, say("held"), rule + "the quote is not above zero"),
            (unused & quoted, say("held"), rule + "the bid is above the offer"),
            (unused, say("rolled"), rule + "no quote, so the last price is kept"),
            (anomaly.is_not_null() & verify, say("suspect"), anomaly),
            (_FRESH & pl.col("indicative"), say("indicative"), say(self.no_primary_quote)),
        ]
        # Few rows have any, so only those are put into words.
        is_decided = rows.select(pl.any_horizontal(case[0] for case in cases).fill_null(False))
        decided = rows.filter(is_decided.to_series()).select(
            pl.coalesce(pl.when(case[0]).then(case[part]) for case in cases).alias(name)
            for part, name in ((1, "price_decision"), (2, "price_reason"))
        )
        numbers = is_decided.select(pl.when(pl.first()).then(pl.first().cum_sum() - 1)).to_series()
        return decided.select(pl.all().gather(numbers))


def price_decisions(rows: pl.DataFrame) -> pl.DataFrame:
    """Those of the rows that `Closes.on_grid` gave."""
    return rows.filter(pl.col("price_decision").is_not_null()).select(
        *("date", "isin", "quoted_price"),
        fixing=pl.lit(CLOSE),
        used_price="price",
        decision="price_decision",
        reason="price_reason",
    )


def _flags(rows: pl.DataFrame, flag: pl.Expr, days: pl.Series, day_0: Flags) -> Flags:
    """Day x bond, where day 0 is the close that was carried in."""
    flags = rows.select(flag.fill_null(False)).to_series().to_numpy()
    return np.vstack([day_0, flags.reshape(len(days), len(day_0))])


def _with_last_prices(rows: pl.DataFrame, before: pl.DataFrame, days: pl.Series) -> pl.DataFrame:
    """Carry each usable quote to the next, with the day on which it and the first were given."""
    bonds = len(before)
    renewed = _flags(rows, _FRESH | ~pl.col("is_listed"), days, np.ones(bonds, dtype=bool))
    source = latest(renewed) * bonds + np.arange(bonds)
    quoted_on = pl.when(_FRESH).then("date")
    own = rows.select("bid", "offer", priced_on=quoted_on, first_quoted=quoted_on)
    quotes = pl.concat([before.select(own.columns), own])
    priced = quotes["bid"].is_not_null().to_numpy()[source]
    first = latest(priced & ~np.roll(priced, 1, axis=0)) * bonds + np.arange(bonds)
    return rows.with_columns(
        *quotes.drop("first_quoted")[source[1:].ravel()],
        quotes["first_quoted"].gather(first[1:].ravel()),
    )


def _with_readiness(
    rows: pl.DataFrame, before: pl.DataFrame, days: pl.Series, window: Window[BondIndex]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add `in_reference`, and the `shortfall` of a day that is waited for. Also the gaps."""
    none, is_quoted = np.zeros(len(before), dtype=bool), pl.col("quoted_price").is_not_null()
    reference = before["in_reference"].fill_null(False).to_numpy()
    quoted = _flags(rows, is_quoted & pl.col("is_open"), days, reference)
    # An operator's decision stands in for a quote.
    closed = _flags(rows, is_quoted | pl.col("decision").is_not_null(), days, none)
    awaited, trades = (_flags(rows, pl.col(name), days, none) for name in ("awaited", "trades"))
    dates = pl.Series("date", [window.after]).append(days)
    is_rolled = dates.to_frame().select(may_roll(window)).to_series().to_list()

    in_reference, gaps = np.zeros(quoted.shape, dtype=bool), []
    for currency in rows["currency"].drop_nulls().unique().sort():
        own = _flags(rows, pl.col("currency") == currency, days, none)
        own[0] = own[1]
        readiness = Readiness.of(quoted & own, closed, awaited & own)
        in_reference |= readiness.reference
        lacks = readiness.shortfalls(dates, before["isin"], currency).to_list()
        lacks[0] = before["shortfall"].filter(own[0]).drop_nulls().first()
        # A closed market's price is that of its last open day, so it waits if that day does.
        for day, last_open in enumerate(latest(np.any(trades & own, axis=1)).tolist()):
            rolled = last_open > 0 and is_rolled[last_open]
            if day and lacks[last_open] and (day == last_open or not rolled):
                gaps.append((dates[day], currency, lacks[last_open], rolled))
    found = pl.DataFrame(gaps, GAPS, orient="row")
    waits = found.remove("is_rolled").drop("is_rolled")
    rows = left_join(rows, waits, ["date", "currency"])
    return rows.with_columns(in_reference=in_reference[1:].ravel()), found
