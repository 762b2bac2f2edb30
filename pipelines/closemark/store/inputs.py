"""Reading the input store: batches of rows, resolved to the version in force.

Beside its contract's columns, each stored row has `STORED`. Nothing is overwritten: a correction
is a row with the same key in a later batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from closemark.core import contracts
from closemark.core.contracts import Contract
from closemark.store.layout import Layout
from closemark.store.ledger_schema import Batch
from closemark.store.manifest import LateRows

STORED: dict[str, pl.DataType] = {
    "batch_id": pl.Int32(),
    "deleted": pl.Boolean(),
    "_given": pl.UInt32(),  # bit n is set if the file had the contract's n-th value column
    "_replaces": pl.Boolean(),  # an earlier batch has this key
    "_reaches": pl.Date(),  # the first day whose figures the row could move
}
_SUBJECTS = ("index_id", "isin", "rate_id", "underlying", "quote", "country", "issuer", "calendar")


def is_given(contract: Contract, column: str) -> pl.Expr:
    return pl.col("_given") & (1 << contract.values.index(column)) != 0


def subject(feed: str) -> pl.Expr:
    """The bond, rate, underlying or the like that a row is about."""
    columns = [name for name in _SUBJECTS if name in contracts.feed(feed).key]
    return pl.coalesce(*columns, pl.lit(""))


def is_among(late: LateRows) -> pl.Expr:
    return (
        (pl.col("batch_id") == late.batch_id)
        & (pl.col("_replaces") == late.replaces)
        & pl.col("_reaches").is_between(late.late_after, late.late_through, closed="right")
        & (True if late.subjects is None else subject(late.feed).is_in(late.subjects))
    )


@dataclass(frozen=True)
class Inputs:
    """The given batches, less any `hidden` rows."""

    layout: Layout
    batches: Sequence[Batch]
    hidden: Sequence[LateRows] = ()
    _whole: dict[str, pl.DataFrame] = field(default_factory=dict)

    def rows(self, feed: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """The rows in force, with `batch_id`. An undated feed gives all of its rows."""
        contract = contracts.feed(feed)
        if first is not None and "datedBy" in contract.properties:
            return self._in_force(contract, first, last)
        if feed not in self._whole:
            self._whole[feed] = self._in_force(contract, None, None)
        whole = self._whole[feed]
        if whole.is_empty() or "datedBy" not in contract.properties:
            return whole.clone()
        return whole.filter(_between(contract, None, last))

    def span(self, feed: str) -> tuple[date, date] | None:
        dated = [b for b in self.batches if b.feed == feed]
        firsts, lasts = [b.first_date for b in dated], [b.last_date for b in dated]
        if not any(firsts):
            return None
        return min(filter(None, firsts)), max(filter(None, lasts))

    def scan(self, feed: str, first: date | None = None, last: date | None = None) -> pl.LazyFrame:
        """Every stored version of the rows, in batch order."""
        contract = contracts.feed(feed)
        schema = pl.Schema({**contract.schema, **STORED})
        paths = [
            self.layout.batch_file(feed, batch.id)
            for batch in self.batches
            if batch.feed == feed
            and batch.rows_stored
            and (batch.last_date or date.max) >= (first or date.min)
            and (batch.first_date or date.min) <= (last or date.max)
        ]
        if not paths:
            return pl.LazyFrame(schema=schema)
        # A column that a later contract adds is null in the batches from before it.
        rows = pl.scan_parquet(paths, schema=schema, missing_columns="insert", glob=False)
        hidden = (~is_among(late) for late in self.hidden if late.feed == feed)
        return rows.filter(_between(contract, first, last), *hidden)

    def _in_force(self, contract: Contract, first: date | None, last: date | None) -> pl.DataFrame:
        versions = self.scan(contract.name, first, last).collect(engine="in-memory")
        rows = newest(contract, versions)
        kept = rows.filter(~pl.col("deleted")) if rows["deleted"].any() else rows
        return kept.drop(*list(STORED)[1:])


def newest(contract: Contract, versions: pl.DataFrame) -> pl.DataFrame:
    """One row per key: each column as last given since the key was last deleted."""
    key = contract.key
    if not versions["_replaces"].any():
        return versions
    replaced = versions.filter("_replaces").select(key).unique()
    batch, deleted = pl.col("batch_id"), pl.col("deleted")
    since_deletion = batch > batch.filter(deleted).max().fill_null(0)
    merged = (
        versions.join(replaced, on=key, how="semi", nulls_equal=True)
        .sort("batch_id")
        .group_by(key, maintain_order=True)
        .agg(
            *(
                pl.col(c).filter(is_given(contract, c), since_deletion).last()
                for c in contract.values
            ),
            pl.col(*STORED).last(),
        )
    )
    # A part of a row is no row while the batch that gave the rest of it is hidden.
    needed = [c.name for c in contract.columns if c.required or c.default is not None]
    incomplete = pl.any_horizontal(pl.col(needed).is_null())
    return pl.concat(
        [
            versions.join(replaced, on=key, how="anti", nulls_equal=True, maintain_order="left"),
            merged.with_columns(deleted=deleted | incomplete).select(versions.columns),
        ]
    )


def _between(contract: Contract, first: date | None, last: date | None) -> pl.Expr:
    if "datedBy" not in contract.properties or (first is None and last is None):
        return pl.lit(True)
    return pl.col(contract.properties["datedBy"]).is_between(first or date.min, last or date.max)
