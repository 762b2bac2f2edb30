"""The first step: each bond's facts and mid price on each day, whoever holds it (Canada 5)."""

from datetime import date

import numpy as np
import polars as pl

from closemark.families.base import Feeds, Outcome, Window, at_checkpoints
from closemark.families.canada_hy.definition import (
    CURRENCY,
    FAMILY,
    MARKET,
    CanadaIndex,
    bond_calendar,
)
from closemark.families.canada_hy.facts import (
    IN_MARKET,
    bond_days,
    described_terms,
    live_bonds,
    of_bonds,
)
from closemark.families.last_quote import last_quote_day
from closemark.pricing.anomalies import HISTORY, flag_anomalies
from closemark.pricing.quotes import Flags, lay_out
from closemark.pricing.readiness import LAST_EXPECTED_DAYS_BEFORE_MATURITY, Readiness
from closemark.pricing.reviews import reviewed_closes, reviewed_last_prices

_CARRIED = {
    "isin": pl.String,
    "priced_on": pl.Date,
    "bid": pl.Float64,
    "offer": pl.Float64,
    "in_reference": pl.Boolean,
    **HISTORY,
}
# Canada 5.2.1: by maturity and asset type, and more widely where such a group is too small.
_PEERS = (("grade", "is_long", "industry"), ("grade", "is_long"), ("grade",), ())
_LONG_DAYS = 5 * 365
_BID, _OFFER = pl.col("bid"), pl.col("offer")
_DAYS_LEFT = (pl.col("effective_maturity") - pl.col("date")).dt.total_days()


def last_data_day(index: CanadaIndex, feeds: Feeds, after: date) -> date | None:
    return last_quote_day(FAMILY, feeds.rows("bonds").filter(IN_MARKET)["isin"], feeds, after)


def price_market(window: Window[CanadaIndex]) -> Outcome:
    """Makes `days`, `bond_days` and their `terms`, once the market has had a price."""
    feeds, calendar = window.feeds, bond_calendar(window.feeds)
    days = calendar.days(window.first, window.through)
    bonds = live_bonds(feeds.rows("bonds"), window.after, window.through)
    carried = window.carried("last_prices", **_CARRIED).drop("owner")
    prices = of_bonds(feeds.rows("prices", window.first, window.through), bonds["isin"])
    reviews = of_bonds(feeds.rows("price_reviews"), bonds["isin"])
    was_open = not window.carried("open").is_empty()
    opens = window.after if was_open else pl.concat([prices["date"], reviews["date"]]).min()
    if not isinstance(opens, date):
        return Outcome()

    terms = described_terms(bonds, feeds.rows("schedules"))
    isins = terms["isin"].unique(maintain_order=True)
    carried = reviewed_last_prices(carried, reviews, FAMILY, window.after)
    verify = window.settings.prices.verify
    rows = bond_days(terms, days, feeds, calendar, window.through)
    rows = with_fresh_prices(rows, prices, reviews, verify=verify)
    rows = flag_anomalies(
        _rolled(rows, carried).with_columns(price="fresh_price", is_long=_DAYS_LEFT > _LONG_DAYS),
        carried,
        _PEERS,
    )
    readiness = _readiness(rows, carried, days, isins)
    rows = rows.with_columns(
        *_decision(verify), price=_mid(_BID, _OFFER), in_reference=readiness.reference[1:].ravel()
    )
    closes = pl.concat(
        [
            carried.with_columns(date=pl.lit(window.after)),
            rows.filter("is_seen", _BID.is_not_null() | "in_reference").select(*_CARRIED, "date"),
        ]
    )
    state = at_checkpoints(closes, days.to_list(), window).with_columns(owner=pl.lit(MARKET))
    checkpoints = pl.DataFrame({"owner": MARKET, "date": window.checkpoints})
    shortfalls = readiness.shortfalls(pl.Series([window.after]).append(days), isins, CURRENCY)
    return Outcome(
        {"days": pl.DataFrame([days, shortfalls[1:]]), "bond_days": rows, "terms": terms},
        {"last_prices": state, "open": checkpoints.filter(pl.col("date") >= opens)},
    )


def with_fresh_prices(
    rows: pl.DataFrame, prices: pl.DataFrame, reviews: pl.DataFrame, *, verify: bool
) -> pl.DataFrame:
    """Add to `facts.bond_days` each day's `quoted_price`, and `fresh_price` if one can be used."""
    days, isins = (rows[name].unique(maintain_order=True) for name in ("date", "isin"))
    quotes = lay_out(prices, FAMILY, days, isins)
    at_close = {
        name: getattr(quotes, name)[:, -1].ravel() for name in ("bid", "offer", "indicative")
    }
    closes = rows.select("date", "isin").hstack(pl.DataFrame(at_close, nan_to_null=True))
    crossed = (_BID > _OFFER) & verify & pl.col("decision").is_null()
    usable = pl.col("is_seen") & (_BID > 0) & (_OFFER > 0) & ~crossed
    return (
        rows.hstack([*reviewed_closes(closes, reviews, FAMILY), closes["indicative"]])
        .with_columns(
            pl.when(usable).then(pl.col("bid", "offer")),
            quoted_price=pl.when("is_seen").then(
                _mid(pl.col("quoted_bid"), pl.col("quoted_offer"))
            ),
        )
        .with_columns(fresh_price=_mid(_BID, _OFFER))
    )


def _mid(bid: pl.Expr, offer: pl.Expr) -> pl.Expr:
    return (bid + offer) * 0.5


def _rolled(rows: pl.DataFrame, carried: pl.DataFrame) -> pl.DataFrame:
    """Carry the last price over the days without a fresh one."""
    names = ("bid", "offer", "priced_on")
    before = carried.select("isin", pl.col(names).name.prefix("_"))
    return (
        rows.with_columns(priced_on=pl.when(_BID.is_not_null()).then("date"))
        .join(before, on="isin", how="left", maintain_order="left")
        .with_columns(pl.coalesce(pl.col(n).forward_fill().over("isin"), f"_{n}") for n in names)
        .drop(f"_{name}" for name in names)
    )


def _readiness(
    rows: pl.DataFrame, carried: pl.DataFrame, days: pl.Series, isins: pl.Series
) -> Readiness:
    """An operator's decision stands in for a quote, and none is due for a bond that is repaid."""
    before = isins.is_in(carried.filter("in_reference")["isin"].implode()).to_numpy()

    def grid(flag: pl.Expr) -> Flags:
        flags = rows.select(flag.fill_null(False)).to_series().to_numpy()
        return np.vstack([before, flags.reshape(len(days), len(isins))])

    quoted = pl.col("quoted_price").is_not_null()
    due = (_DAYS_LEFT > LAST_EXPECTED_DAYS_BEFORE_MATURITY) & pl.col("outstanding").ne_missing(0)
    closed = grid(quoted | pl.col("decision").is_not_null())
    still_due = grid(due & pl.col("is_seen"))
    still_due[0] = False
    return Readiness.of(grid(quoted), closed, still_due)


def _decision(verify: bool) -> list[pl.Expr]:
    """What was done with each quote that was not simply taken, and why."""
    unused, quoted = pl.col("fresh_price").is_null(), pl.col("quoted_price").is_not_null()
    not_positive = pl.min_horizontal("quoted_bid", "quoted_offer") <= 0
    by_operator = pl.col("decision").is_not_null() & (~unused | (pl.col("decision") == "rolled"))
    cases = [
        (by_operator, pl.col("decision"), pl.format("Canada 5.2.3: {}", "reason")),
        (
            unused & not_positive,
            pl.lit("held"),
            pl.lit("Canada 5.2.3: the quote is not above zero"),
        ),
        (unused & quoted, pl.lit("held"), pl.lit("Canada 5.2.3: the bid is above the offer")),
        (unused, pl.lit("rolled"), pl.lit("Canada 5.2.3: no quote, so the last price is kept")),
        (
            pl.col("anomaly").is_not_null() & verify,
            pl.lit("suspect"),
            pl.format("Canada 5.2.1: {}", "anomaly"),
        ),
        (pl.col("indicative"), pl.lit("indicative"), pl.lit("Canada 5.1.1: no primary quote")),
    ]
    return [
        pl.coalesce(pl.when(when).then(decision) for when, decision, _ in cases).alias("decision"),
        pl.coalesce(pl.when(when).then(reason) for when, _, reason in cases).alias("reason"),
    ]
