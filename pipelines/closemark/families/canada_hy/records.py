"""What the selection has to say for itself: the reason for each change, and what stops it."""

from collections.abc import Iterator

import polars as pl

from closemark.families.base import Stop
from closemark.families.canada_hy.definition import FAMILY, MARKET
from closemark.families.canada_hy.membership import MEMBER, UNSEEN, VERDICTS
from closemark.pricing.quotes import CLOSE, Flags

# The columns of `bond_days` that these functions need beside each index's verdicts and par.
FACTS = ("repaid_share", "amount_reason", "amount_fault", "terms_fault", "has_known_flows")

_KEY = ("date", "index_id", "isin")
_OLD, _NEW = pl.col("old_par"), pl.col("new_par")


def memberships(cells: pl.DataFrame) -> pl.DataFrame:
    """A bond that matures keeps its last verdict."""
    code = pl.col("new_code")
    changed = cells.filter(code != pl.col("old_code"), code != UNSEEN)
    return changed.select(*_KEY, *_why(), selected=code >= MEMBER)


def profile_changes(holdings: pl.DataFrame) -> pl.DataFrame:
    resized = (_OLD > 0) & (_NEW > 0)
    amount_reason = pl.col("amount_reason").fill_null("a corrected amount")
    return holdings.filter(_OLD != _NEW).select(
        *_KEY,
        change=pl.when(resized)
        .then(pl.lit("resize"))
        .when(_OLD == 0)
        .then(pl.lit("add"))
        .otherwise(pl.lit("remove")),
        par_change=_NEW - _OLD,
        reason=pl.when("is_first")
        .then(pl.lit("the opening portfolio"))
        .when(resized)
        .then(pl.format("Canada 4.5.1: {}", amount_reason))
        .otherwise(pl.concat_str(_why(), separator=": ")),
    )


def _why() -> list[pl.Expr]:
    """The `rule` and `reason`: for a bond that joins, the last thing that had kept it out."""

    def said(column: str, code: str) -> pl.Expr:
        return pl.lit(VERDICTS[column]).gather(pl.col(code))

    joins = (pl.col("new_code") == MEMBER) & ~pl.col("is_first")
    return [
        pl.when(joins)
        .then(said("rule", "old_code"))
        .otherwise(said("rule", "new_code"))
        .alias("rule"),
        pl.when(joins)
        .then(said("once_past", "old_code"))
        .when(pl.col("repaid_share") == 1, _OLD > 0)
        .then("amount_reason")
        .otherwise(said("reason", "new_code"))
        .alias("reason"),
    ]


def price_decisions(rows: pl.DataFrame, in_play: Flags) -> pl.DataFrame:
    """A missing quote is on record only while some index could hold the bond."""
    is_missed = pl.lit(pl.Series(in_play)) & (pl.col("repaid_share") < 1)
    was_quoted = pl.coalesce("quoted_price", "fresh_price").is_not_null()
    return rows.filter(pl.col("decision").is_not_null(), is_missed | was_quoted).select(
        *("date", "isin", "quoted_price", "decision", "reason"),
        used_price="price",
        fixing=pl.lit(CLOSE),
        family=pl.lit(FAMILY),
        market=pl.lit(MARKET),
    )


def faults(holdings: pl.DataFrame) -> Iterator[Stop]:
    """Contradictory input stops only the indexes that hold the bond."""
    fault = pl.coalesce(pl.when(_OLD > 0).then("amount_fault"), "terms_fault").alias("fault")
    found = holdings.select(*_KEY, fault).drop_nulls("fault")
    for day, index_id, isin, text in found.unique("index_id", keep="first").rows():
        yield Stop(index_id, day, f"{isin} {text}")


def missing_schedules(holdings: pl.DataFrame) -> dict[str, str]:
    lacking = holdings.filter(~pl.col("has_known_flows"), _NEW > 0, pl.col("terms_fault").is_null())
    return {
        index_id: f"values {', '.join(isins[:3])}{', …' if len(isins) > 3 else ''} with one coupon "
        "rate and no sinks, although the terms say otherwise. Add the rows to the schedules feed."
        for index_id, isins in lacking.group_by("index_id")
        .agg(pl.col("isin").unique().sort())
        .rows()
    }
