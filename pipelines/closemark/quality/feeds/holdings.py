"""Amounts, and the feeds that say what an index holds: the wrong unit, or a list cut short."""

from datetime import timedelta

import polars as pl

from closemark.core.steps import Feeds
from closemark.quality import history
from closemark.quality.feeds.bonds import mistyped_isins
from closemark.quality.measures import NO_MARKET, Measure, Sheet, count, largest, share, words

_LEAST_IN_UNITS = 100_000  # no bond in an index is smaller, so less is in thousands or millions
_PEERS = 5
_PEER_GROUP = ("market", "of_state")


def amounts(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    rows = history.in_markets(rows, feeds, "maturity_date", "sector")
    amount = pl.col("outstanding")
    # Nothing outstanding is the same in every unit.
    known = rows.filter(pl.col("market") != NO_MARKET, amount > 0)
    known = history.with_past(known, ["isin"], "outstanding").with_columns(
        until=pl.min_horizontal("maturity_date", history.until_rescaled("outstanding")),
        is_new=pl.col("last").is_null(),
        # A state's bonds can dwarf those of companies in its currency.
        of_state=pl.col("sector").is_in(["sovereign", "bill"]),
    )
    peers = (
        known.group_by(*_PEER_GROUP, "date")
        .agg(largest=amount.max(), peers=pl.col("is_new").sum())
        .sort("date")
        .with_columns(
            pl.col("largest").cum_max().shift().over(_PEER_GROUP),
            pl.col("peers").cum_sum().shift().over(_PEER_GROUP),
        )
    )
    is_new = pl.col("is_new")
    new_factor = pl.when(is_new, pl.col("peers") >= _PEERS).then(amount / pl.col("largest"))
    large = words(
        "{} at {}, where the largest so far is {}", "isin", _whole(amount), _whole("largest")
    )
    is_tiny = is_new & (amount < _LEAST_IN_UNITS)
    measures = [
        *_scale(pl.col("isin"), "outstanding"),
        largest("new_bond_factor", new_factor, large, above=5),
        count("tiny_amounts", is_tiny, words("{} at {}", "isin", amount)),
    ]
    return [Sheet(known.join(peers, on=[*_PEER_GROUP, "date"]), *measures), mistyped_isins(rows)]


def official_profiles(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    return _lists(rows.with_columns(date="effective_date", scope="index_id"), feeds)


def universe(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    rows = rows.with_columns(date=pl.col("month").dt.month_start(), scope=pl.lit(""))
    carry = pl.col("carry_pct")
    past = _monthly(history.with_past(history.in_markets(rows, feeds), ["isin"], "carry_pct"))
    earlier = (pl.col("last"), pl.coalesce("prior", "last"))
    jumps = pl.all_horizontal(history.times(carry.abs(), before.abs()) >= 30 for before in earlier)
    is_out = pl.when(pl.col("last").abs() >= 0.2).then(jumps)
    example = words("{} at {} after {}", "isin", carry, "last")
    return [
        *_lists(rows, feeds),
        Sheet(past, share("rescaled_carry_share", is_out, example, at_least=3)),
    ]


def markets(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    """A country's row counts for the currencies of its sovereign bonds."""
    sovereigns = feeds.rows("bonds").filter(pl.col("sector") == "sovereign")
    sized = history.with_past(
        rows.filter(pl.col("min_outstanding") > 0), ["country"], "min_outstanding"
    ).with_columns(until=history.until_rescaled("min_outstanding"))
    sized = sized.join(sovereigns.select("country", market="currency").unique(), on="country")
    size = pl.col("min_outstanding")
    is_tiny = pl.col("last").is_null() & (size < _LEAST_IN_UNITS)
    tiny = count("tiny_amounts", is_tiny, words("{} at {}", "country", size))
    return [Sheet(sized, *_scale(pl.col("country"), "min_outstanding"), tiny)]


def _lists(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    """Monthly lists of bonds, each with its `par`."""
    rows = history.in_markets(rows, feeds)
    known = rows.filter(pl.col("market") != NO_MARKET)
    pars = history.with_past(known.filter(pl.col("par") > 0), ["scope", "isin"], "par")

    # A file that is cut short may lack a whole market, so each market answers for the whole list.
    sizes = rows.group_by("scope", "date").agg(pl.col("batch_id").max(), bonds=pl.len().cast(int))
    sizes = history.with_past(sizes, ["scope"], "bonds", timedelta(days=70))
    listed = known.select("scope", "date", "market").unique()
    sizes = pl.concat(
        sizes.join(listed, left_on=["scope", day], right_on=["scope", "date"]).select(
            *sizes.columns, "market"
        )
        for day in ("date", "last_date")
    )
    usual = pl.min_horizontal("last", "prior")
    lost = usual - pl.col("bonds")
    missing = largest(
        "missing_share",
        pl.when(lost >= _PEERS).then(lost / usual),
        words("{} bonds, after {} on {}", "bonds", "last", "last_date"),
    )
    return [
        Sheet(_monthly(pars), *_scale(pl.col("isin"), "par")),
        Sheet(_monthly(sizes), missing),
        mistyped_isins(rows),
    ]


def _monthly(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(until=pl.col("date").dt.month_end())


def _scale(subject: pl.Expr, value: str) -> list[Measure]:
    """Rises and falls apart: a tender can leave a hundredth of a bond, but no tap multiplies it."""
    example = words("{} at {} after {}", subject, _whole(value), _whole("last"))
    return [
        largest("rise_factor", history.rise(value), example, above=5),
        largest("fall_factor", history.fall(value), example, above=5),
    ]


def _whole(amount: str | pl.Expr) -> pl.Expr:
    value = pl.col(amount) if isinstance(amount, str) else amount
    return value.cast(pl.String).str.strip_suffix(".0")
