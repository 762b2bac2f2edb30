"""What the month-end trade changes, turns over and hedges."""

import polars as pl

from closemark.core.arithmetic import ordered_sums
from closemark.core.lookup import looked_up
from closemark.families.card.positions import INDEX_DAY

_KEY = (*INDEX_DAY, "isin")
_MONTH = ("index_id", "effective_date")


def trades(old: pl.DataFrame, new: pl.DataFrame, openings: pl.DataFrame) -> pl.DataFrame:
    """A row for each bond in either profile, at each of the `openings`.

    Both have par and weight. The old weights are of the bonds and the cash together.
    """
    old, new = (
        rows.select(*_KEY, pl.col("par", "weight").name.prefix(prefix))
        for rows, prefix in ((old, "old_"), (new, "new_"))
    )
    return (
        old.join(new, on=_KEY, how="full", coalesce=True)
        .with_columns(pl.col("^(old|new)_.*$").fill_null(0.0))
        .join(openings.select(*INDEX_DAY, "effective_date", "is_first"), on=INDEX_DAY)
        .sort(_KEY)
    )


def turnover(trades: pl.DataFrame) -> pl.DataFrame:
    change = pl.col("new_weight") - pl.col("old_weight")
    return ordered_sums(
        trades.filter(~pl.col("is_first")),
        (*INDEX_DAY, "effective_date"),
        turnover=change.clip(lower_bound=0),
        sold=(-change).clip(lower_bound=0),
    )


def changes(trades: pl.DataFrame, book: pl.DataFrame, verdicts: pl.DataFrame) -> pl.DataFrame:
    """The additions, removals and resizes, each with its reason."""
    old, new = pl.col("old_par"), pl.col("new_par")
    kinds = pl.Series(["add", "resize", "remove"])
    return (
        looked_up(trades.filter(old != new), book[[*_MONTH, "source"]], _MONTH)
        .pipe(looked_up, verdicts[[*_MONTH, "isin", "rule", "reason"]], [*_MONTH, "isin"])
        .select(
            *_KEY,
            change=pl.lit(kinds).gather((old != 0).cast(pl.Int8) + (new == 0)),
            par_change=new - old,
            reason=pl.when("is_first")
            .then(pl.lit("the opening portfolio"))
            .when(source="official")
            .then(pl.lit("the official profile"))
            .when(old != 0, new != 0)
            .then(pl.lit("CaRD 5.8: the par set on the fixing date"))
            .otherwise(pl.format("{}: {}", "rule", "reason"))
            .fill_null("CaRD 4.1: no longer a government bond"),
        )
    )


def repayments(held: pl.DataFrame) -> pl.DataFrame:
    """The bonds repaid while they were held, on the day that settlement reached maturity."""
    return held.filter("redeemed", pl.col("maturity_date") > pl.col("previous_settlement")).select(
        *_KEY, change=pl.lit("remove"), par_change=-pl.col("par"), reason=pl.lit("repaid")
    )


def hedges(positions: pl.DataFrame) -> pl.DataFrame:
    """One forward sale for each foreign currency, from the positions' face values."""
    contract = (*INDEX_DAY, "effective_date", "currency", "spot", "forward")
    rows = positions.sort(*INDEX_DAY, "currency", "isin")
    return ordered_sums(rows, contract, face_value=pl.col("face_value"))
