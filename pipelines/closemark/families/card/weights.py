"""From the universe on a day to each index's profile: buckets, weights and par (CaRD 5.1).

`fix` is a pure function of any day's candidates, so it also projects a profile before its fixing.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from closemark.core.arithmetic import divide, ordered_sums
from closemark.core.errors import DataError
from closemark.core.lookup import joined, looked_up
from closemark.families.base import Stop
from closemark.families.card.carry import hedged_return_pct
from closemark.families.card.definition import CardIndex
from closemark.families.card.optimiser import Buckets, Optimiser
from closemark.families.card.rates import price_stop, rate_stop, with_rates
from closemark.families.card.universe import (
    BUCKETS,
    OCCASION,
    PRICED,
    cuts,
    membership,
    passes_all,
)
from closemark.families.rules import Rule, verdict
from closemark.market.currencies import ExchangeRates

FIXING = ("index_id", *OCCASION)
_BUCKET = (*FIXING, "country", "bucket")
_AVERAGED = ("yield_pct", "modified_duration", "roll_down_pct", "local_return_pct")
_USED = (
    *(*OCCASION, "isin", "country", "currency", "bucket", "par", "dirty_price", "spread_bp"),
    *(*_AVERAGED, "is_listed", "terms_id", "clean_price", "first_quoted", "shortfall"),
)
_DECIDED_BY = (*_BUCKET, "isin", "selected", "rule", "reason", "par")
# A bucket that is held whole keeps its par exactly, or the solver's rounding would be a trade.
_SAME_WEIGHT = 1e-12

HELD = Rule(
    "bucket chosen by the optimisation",
    "CaRD 5.1.7",
    pl.col("weight") > 0,
    pl.col("weight"),
    "its country and maturity bucket has a weight above 0",
)


class Key(NamedTuple):
    index_id: str
    day: date  # whose data is used
    effective_date: date


@dataclass(frozen=True)
class Fixed:
    """Rows by `FIXING`, for the fixings that succeeded, and what stopped each of the others."""

    bonds: pl.DataFrame  # every candidate's verdict, and the `par` held where it is `selected`
    buckets: pl.DataFrame
    faults: Mapping[Key, Stop]
    # For the faults that are only a want of prices: the first day on which any bond had one.
    priced_from: Mapping[Key, date | None]
    warnings: Mapping[Key, str] = field(default_factory=dict)


def fix(
    indexes: Sequence[CardIndex], keys: Sequence[Key], bonds: pl.DataFrame, rates: ExchangeRates
) -> Fixed:
    """Fix the profile of each key, from `universe.candidates` for its occasion."""
    by_id = {index.id: index for index in indexes}
    rows = _judged(indexes, keys, bonds)
    members = with_rates(rows.filter("selected"), rates)
    faults, priced_from = _want_of_prices(keys, rows.filter("belongs"))
    for key, stop in _data_faults(members, rates):
        faults.setdefault(key, stop)

    members = _without(faults, members)
    buckets = _optimised(_buckets(members), by_id, faults)
    selected = pl.col("selected")
    shares = buckets.select(*_BUCKET, "weight", "universe_weight")
    _, rule, reason = verdict([HELD], otherwise=("CaRD 5.1", "meets every rule"))
    is_whole = (pl.col("weight") - pl.col("universe_weight")).abs() <= _SAME_WEIGHT
    scale = (
        pl.when(is_whole).then(1.0).otherwise(divide(pl.col("weight"), pl.col("universe_weight")))
    )
    verdicts = looked_up(_without(faults, rows[list(_DECIDED_BY)]), shares, _BUCKET).select(
        *(*FIXING, "isin"),
        selected=selected & HELD.passes,
        rule=pl.when(selected).then(rule).otherwise("rule"),
        reason=pl.when(selected).then(reason).otherwise("reason"),
        par=pl.when(selected).then(pl.col("par") * scale),
    )
    names = pl.lit(pl.Series(list(BUCKETS))).gather(pl.col("bucket"))
    buckets = _without(faults, buckets)
    return Fixed(verdicts, buckets.with_columns(bucket=names), faults, priced_from)


def key_frame(keys: Sequence[Key]) -> pl.DataFrame:
    schema = {"index_id": pl.String, "date": pl.Date, "effective_date": pl.Date}
    return pl.DataFrame([tuple(key) for key in keys], schema, orient="row")


def _without(faults: Mapping[Key, Stop], rows: pl.DataFrame) -> pl.DataFrame:
    if not faults:
        return rows
    return rows.join(key_frame(list(faults)), on=FIXING, how="anti", maintain_order="left")


def _judged(indexes: Sequence[CardIndex], keys: Sequence[Key], bonds: pl.DataFrame) -> pl.DataFrame:
    """`universe.eligibility` for each key, in `_BUCKET` order. Each rule is worked out once."""
    bonds = bonds.sort(*OCCASION, "country", "bucket", "isin")
    bonds = bonds.with_columns(verdict(membership(), otherwise=("", ""))).rename(
        {"selected": "_in"}
    )
    is_member = pl.col("_in")
    by_cut = {(index.exclude_countries, index.min_quality): cuts(index) for index in indexes}
    parts = []
    for number, rules in enumerate(by_cut.values()):
        selected, rule, reason = verdict([*rules, PRICED], otherwise=("", ""))
        parts.append(
            bonds.lazy().select(
                *_USED,
                cut=pl.lit(number, pl.Int64),
                belongs=is_member & passes_all(rules) if rules else is_member,
                selected=is_member & selected,
                rule=pl.when(is_member).then(rule).otherwise("rule"),
                reason=pl.when(is_member).then(reason).otherwise("reason"),
            )
        )
    definitions = pl.DataFrame(
        {
            "index_id": index.id,
            "cut": list(by_cut).index((index.exclude_countries, index.min_quality)),
            "index_currency": index.currency,
            "is_hedged": index.hedged,
            "is_optimised": index.variant != "MARKET",
        }
        for index in indexes
    )
    wanted = key_frame(keys).join(definitions, on="index_id", maintain_order="left")
    return joined(
        wanted, pl.concat(parts).collect(engine="in-memory").rechunk(), ["cut", *OCCASION]
    )


def _want_of_prices(
    keys: Sequence[Key], bonds: pl.DataFrame
) -> tuple[dict[Key, Stop], dict[Key, date | None]]:
    """A new bond may lack a price and wait a month. A listed one, or a whole market, may not."""
    unpriced = pl.col("clean_price").is_null()
    matters = unpriced & (pl.col("is_listed") | unpriced.all().over(*FIXING, "country"))
    lacking = bonds.filter(matters) if bonds["clean_price"].has_nulls() else bonds.clear()
    gaps = {_key(row): row for row in _firsts(lacking)}
    firsts = bonds.group_by(FIXING).agg(pl.min("first_quoted"))
    first_quoted = {Key(*key): first for *key, first in firsts.iter_rows()}
    faults: dict[Key, Stop] = {}
    for key in keys:
        if key not in first_quoted:
            problem = "has no bond. See to the markets or universe feed, the amounts and ratings"
        elif (gap := gaps.get(key)) is None:
            continue
        elif gap["terms_id"] is None:
            problem = f"lists {gap['isin']}, which has no terms. Add it to the bonds feed"
        elif gap["is_listed"]:
            problem = (
                f"lists {gap['isin']}, which cannot be valued: it must be a fixed-rate sovereign "
                "bullet with a price by the fixing. Ingest its price or correct its terms"
            )
        else:
            problem = (
                f"includes {gap['country']}, none of whose bonds has had a price, such as "
                f"{gap['isin']}. Ingest their prices, or correct the markets feed"
            )
        faults[key] = _universe_stop(key, problem)
    return faults, {key: first_quoted.get(key) for key in faults}


def _data_faults(members: pl.DataFrame, rates: ExchangeRates) -> Iterator[tuple[Key, Stop]]:
    for row in _firsts(members.drop_nulls("shortfall")):
        yield _key(row), price_stop(row["index_id"], row["date"], row["shortfall"])
    for wrong, problem in (
        (~(pl.col("par") > 0).fill_null(False), "no amount. Give its par, or a row in amounts"),
        (pl.col("local_return_pct").is_null(), "no yield at the month end. Check its terms"),
    ):
        for row in _firsts(members.filter(wrong)):
            yield _key(row), _universe_stop(_key(row), f"has {row['isin']}, which has {problem}")
    needs_forward = pl.col("is_hedged") & pl.col("is_optimised")
    for kind, is_due in (("spot", pl.lit(True)), ("forward", needs_forward)):
        for row in _firsts(members.filter(is_due, pl.col(kind).is_null())):
            pair = row["currency"], row["index_currency"]
            yield _key(row), rate_stop(row["index_id"], kind, pair, row["date"], rates)


def _buckets(members: pl.DataFrame) -> pl.DataFrame:
    """Each bucket takes its bonds' means by market value, in the index's currency."""
    local = pl.col("local_return_pct")
    hedged = hedged_return_pct(local, pl.col("spot"), pl.col("forward"))
    is_foreign = pl.col("is_hedged") & (pl.col("currency") != pl.col("index_currency"))
    members = members.with_columns(
        value=pl.col("par") * 0.01 * pl.col("dirty_price") * pl.col("spot"),
        expected_return_pct=pl.when(is_foreign).then(hedged).otherwise(local),
    )
    value, means = pl.col("value"), (*_AVERAGED, "expected_return_pct")
    sums = ordered_sums(
        members,
        _BUCKET,
        bond_count=pl.col("isin").is_not_null(),
        value=value,
        squared_error=pl.col("spread_bp") * pl.col("spread_bp"),
        **{name: value * pl.col(name) for name in means},
        **{f"{name}_gaps": pl.col(name).is_null() for name in means},
    )
    wholes = ordered_sums(sums, FIXING, whole=value)
    return sums.join(wholes, on=FIXING, maintain_order="left").select(
        *(*_BUCKET, "bond_count"),
        *(pl.when(pl.col(f"{n}_gaps") == 0).then(divide(pl.col(n), value)).alias(n) for n in means),
        universe_weight=divide(value, pl.col("whole")),
        curve_error_bp=divide(pl.col("squared_error"), pl.col("bond_count")).sqrt(),
    )


def _optimised(
    buckets: pl.DataFrame, indexes: Mapping[str, CardIndex], faults: dict[Key, Stop]
) -> pl.DataFrame:
    """Add each bucket's `weight` and `shortfall_pct`, and to `faults` any solve that fails."""
    optimiser, countries = Optimiser(), buckets["country"].to_list()
    columns = ("universe_weight", "modified_duration", "expected_return_pct")
    inputs = [buckets[name].to_numpy() for name in columns]
    weight, shortfall = inputs[0].copy(), np.full(len(buckets), np.nan)
    stop = 0
    for *labels, count in buckets.group_by(FIXING, maintain_order=True).len().iter_rows():
        key, own = Key(*labels), slice(stop, stop := stop + count)
        index = indexes[key.index_id]
        if index.variant == "MARKET":
            continue
        universe = Buckets(countries[own], *(values[own] for values in inputs))
        try:
            weight[own], shortfall[own] = optimiser.solve(
                universe, index.variant, index.country_multiple
            )
        except DataError as error:
            reason = (
                f"its {index.variant} optimisation for {key.effective_date:%B %Y} failed: {error}."
            )
            faults[key] = Stop(index.id, key.day, reason)
    return buckets.with_columns(
        pl.Series("weight", weight), pl.Series("shortfall_pct", shortfall, nan_to_null=True)
    )


def _firsts(rows: pl.DataFrame) -> Iterator[dict[str, Any]]:
    firsts = rows.unique(FIXING, keep="first", maintain_order=True) if len(rows) else rows
    return firsts.iter_rows(named=True)


def _key(row: Mapping[str, Any]) -> Key:
    return Key(*(row[name] for name in FIXING))


def _universe_stop(key: Key, problem: str) -> Stop:
    return Stop(key.index_id, key.day, f"its universe for {key.effective_date:%B %Y} {problem}.")
