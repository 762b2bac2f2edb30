"""Prices: the wrong unit, crossed quotes, a day sent again, a file cut short.

One bad quote is for price verification to hold. What fails here is wrong with a whole file.
"""

from datetime import timedelta

import polars as pl

from closemark.families.base import Feeds
from closemark.families.card.markets import CALENDAR_OF_CURRENCY
from closemark.pricing.readiness import LAST_EXPECTED_DAYS_BEFORE_MATURITY
from closemark.quality import history
from closemark.quality.feeds.bonds import mistyped_isins
from closemark.quality.history import RECENT, RESCALED
from closemark.quality.measures import NO_MARKET, Sheet, count, in_markets, largest, share, words

MEMORY = 3 * RECENT

# Per 100 of par. Prices per 1 lie below this range, and those per 1,000 mostly above it.
_PLAUSIBLE = (2.0, 700.0)
_GOVERNMENT = ("sovereign", "bill", "covered")
_STREAM = ["market", "scope", "source", "fixing", "is_government"]
# Fewer bonds than this can all stand still by chance, or go unquoted on a quiet day.
_A_CROWD = 5


def prices(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    rows = in_markets(rows, feeds, "country", "sector", "maturity_date")
    # Some vendors go on sending a bond after it has matured, at par or at nothing.
    quotes = rows.filter(pl.col("date") < pl.col("maturity_date")).select(
        *("date", "isin", "bid", "offer", "fixing", "source", "batch_id", "market", "country"),
        scope=pl.col("family").fill_null(""),
        is_government=pl.col("sector").is_in(_GOVERNMENT),
        level=pl.when(pl.col("bid") > 0).then("bid"),
        stays=pl.col("maturity_date") - pl.col("date")
        > timedelta(days=LAST_EXPECTED_DAYS_BEFORE_MATURITY + 4),
    )
    quotes = history.with_past(quotes, ["isin", "fixing", "source", "scope"], "level", RECENT)
    return [
        *_quotes(quotes),
        *_days(quotes, feeds),
        mistyped_isins(rows.filter(pl.col("market") == NO_MARKET)),
    ]


def _quotes(quotes: pl.DataFrame) -> list[Sheet]:
    bid, offer = pl.col("bid"), pl.col("offer")
    implausible = ~pl.col("level").is_between(*_PLAUSIBLE)
    quotes = quotes.with_columns(
        # A bond in default may stay very cheap: that counts only if most of its market is.
        jumped=(history.jump("level") >= RESCALED).fill_null(implausible)
        | ((bid > 0) & (offer >= RESCALED * bid) & (offer > _PLAUSIBLE[1])),
        implausible=implausible,
        unusable=(bid > offer) | (bid <= 0),
    )
    is_odd = pl.any_horizontal("jumped", "implausible", "unusable")
    quotes = quotes.filter(pl.col("date").is_in(pl.col("date").filter(is_odd).unique().implode()))
    quotes = quotes.with_columns(part=pl.concat_str("source", "fixing", "is_government"))

    is_used = pl.col("source") != "second"
    was = pl.when(pl.col("last").is_not_null()).then(words(" after {}", "last"))
    moved = words("{} at {} / {}{}", "isin", bid, offer, was.otherwise(pl.lit("")))
    quoted = words("{} at {} / {}", "isin", bid, offer)
    off_scale = is_used & (pl.col("jumped") | pl.col("implausible"))
    rescaled = share("rescaled_share", off_scale, moved, at_least=2)
    measures = [
        rescaled,
        count("rescaled_quotes", is_used & pl.col("jumped"), moved),
        share("crossed_share", is_used & pl.col("unusable"), quoted, at_least=3),
        count("crossed_quotes", pl.col("unusable"), quoted),
    ]
    # Each country's government bonds may come in a file of their own.
    by_country = quotes.filter("is_government").with_columns(part=pl.concat_str("part", "country"))
    return [Sheet(quotes, measures), Sheet(by_country, [rescaled])]


def _days(quotes: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    same = [pl.col(side) == history.earlier(side, 1, RECENT) for side in ("bid", "offer")]
    totals = history.day_totals() | {"quotes": pl.len(), "staying": pl.col("stays").sum()}
    countries = (
        quotes.with_columns(
            unchanged=same[0] & same[1], fingerprint=history.fingerprint("bid", "offer")
        )
        .filter(pl.col("source") == "primary")
        .group_by("date", *_STREAM, "country")
        .agg(**totals)
    )
    markets = countries.group_by("date", *_STREAM).agg(
        pl.col(name).max() if name == "batch_id" else pl.col(name).sum() for name in totals
    )
    markets = history.with_repeats(markets, _STREAM).with_columns(
        expected=history.earlier("staying", 1, RECENT).cast(pl.Int64)
    )
    markets = markets.with_columns(missing=pl.col("expected") - pl.col("quotes"))
    countries = history.with_repeats(countries.filter("is_government"), [*_STREAM, "country"])

    repeated = pl.when(pl.col("compared") >= _A_CROWD).then("repeated")
    few_repeated = pl.when(pl.col("compared") >= 3).then("repeated")
    missing = pl.when(pl.col("missing") >= _A_CROWD).then(pl.col("missing") / pl.col("expected"))
    alike = (pl.col("repeated") * pl.col("compared")).round().cast(pl.Int64)
    as_before = words(
        "{} of {} quotes at {} are those of {}", alike, "compared", "fixing", "same_as"
    )
    short = words("{} quotes at {}, after {} on {}", "quotes", "fixing", "expected", "last_date")
    is_odd = pl.col("repeated") > 0.5
    return [
        Sheet(
            _when_open(markets.filter(is_odd | (missing > 0)), feeds),
            [
                largest("repeated_share", repeated, as_before, above=0.5),
                largest("missing_share", missing, short),
            ],
        ),
        Sheet(
            _when_open(countries.filter(is_odd), feeds),
            [
                largest(
                    "country_repeated_share",
                    few_repeated,
                    words("{}: {}", "country", as_before),
                    above=0.5,
                )
            ],
        ),
    ]


def _when_open(days: pl.DataFrame, feeds: Feeds) -> pl.DataFrame:
    """On a holiday a vendor may carry its last prices, or send only a few."""
    parts = [
        history.open_days(own, feeds, [CALENDAR_OF_CURRENCY.get(market, "WEEKDAYS")])
        for (market,), own in days.group_by("market")
    ]
    return pl.concat([days.clear(), *parts]).with_columns(part=pl.col("series").cast(pl.String))
