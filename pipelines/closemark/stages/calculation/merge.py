"""Merging what the engine calculates into a family's published files, a year at a time.

Every row has an *owner*: an index, or something that indexes share, such as a market. An owner's
rows are kept for the days on which some index that stands on it is published, and no others.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import cast

import polars as pl

from closemark.core import contracts
from closemark.core.contracts import Contract
from closemark.core.dates import DAY, month_end
from closemark.families.base import IndexDefinition
from closemark.stages.calculation.compare import OLD, Comparison, only_added
from closemark.stages.calculation.engine import Calculated, Engine
from closemark.store.manifest import IndexRecord
from closemark.store.results import PUBLICATION, stamp, state_file, table_prefix
from closemark.store.years import Year

Span = tuple[frozenset[str], date, date]  # owners, and their first and last day
_LONG_ROWS = 5_000


@dataclass(frozen=True)
class MergedTable:
    """One year of one table."""

    contract: Contract
    year: Year
    moved: Comparison | None  # published figures that it changes
    content: pl.DataFrame | None  # for `Year.write`; None where the published files stay
    rows_added: int = 0
    replaced: pl.DataFrame | None = None  # the published rows that the year loses


@dataclass
class Merger:
    engine: Engine
    # The first and last day of the levels calculated for each index.
    calculated: dict[str, tuple[date, date]] = field(default_factory=dict)
    _ceased: set[str] = field(default_factory=set)

    def tables(self, year: int, results: Sequence[Calculated]) -> Iterator[MergedTable]:
        self._note_levels(results)
        for name in self.engine.family.tables:
            contract = contracts.table(name)
            owner = contract.properties["owner"]
            parts = [self._to_keep(r, name, owner) for r in results if name in r.tables]
            fresh = pl.concat(parts) if parts else contract.empty()
            if owner != "index_id" and len({result.piece.job for result in results}) > 1:
                fresh = fresh.unique(contract.key)
            files = Year(table_prefix(name, self.engine.family.name), year)
            yield self._merge(contract, files, fresh)

    def state(self, year: int, results: Sequence[Calculated]) -> Iterator[tuple[str, pl.DataFrame]]:
        """The year's state files that change, with their new rows."""
        engine, family = self.engine, self.engine.family.name
        at_month_end = pl.col("date").is_in([month_end(date(year, m, 1)) for m in range(1, 13)])
        # Most nights reach no month end, and so have no state to keep.
        results = [r for r in results if month_end(r.piece.after + DAY) <= r.piece.through]
        for step, name in sorted({key for result in results for key in result.state}):
            path = state_file(family, step, name, year)
            rows = published = engine.run.base.read(path)
            for result in (result for result in results if (step, name) in result.state):
                piece = result.piece
                reached = _within(
                    "owner",
                    (
                        (self._owners(i), piece.after + DAY, min(piece.through, limit))
                        for i, limit in self._limits(piece.job)
                    ),
                )
                fresh = result.state[step, name].filter(at_month_end, reached)
                others = [] if rows is None else [rows.filter(~reached)]
                rows = pl.concat([*others, fresh], how="diagonal")
            assert rows is not None, "some result has this state"
            rows = rows.sort("date", "owner", maintain_order=True)
            if not (rows.is_empty() if published is None else rows.equals(published)):
                yield path, rows

    def record(self, index_id: str, job: int) -> IndexRecord:
        """Where the index stands once its rows are merged."""
        engine = self.engine
        record, after = engine.plan.record.indexes[index_id], engine.plan.jobs[job].after
        first_date = self._first_date(index_id, after)
        if index_id in self.calculated:
            through = self.calculated[index_id][1]
        elif first_date:
            through = self._last_published(index_id, max(after, engine.limit(index_id, job)))
        else:
            tried = engine.plan.data_through.get(index_id, record.through or after)
            through = max(after, min(tried, engine.limit(index_id, job)))
        stays_ceased = record.ceased and through == record.through and through <= after
        ceased = index_id in self._ceased or stays_ceased
        return record.model_copy(
            update={"first_date": first_date, "through": through, "ceased": ceased}
        )

    def _to_keep(self, result: Calculated, name: str, owner: str) -> pl.DataFrame:
        piece, rows = result.piece, result.tables[name]
        kept, first = list(self._kept(piece.job)), piece.after + DAY
        whole = [1 for _, begins, ends in kept if begins <= first and ends >= piece.through]
        if len(whole) < len(self.engine.plan.jobs[piece.job].targets):
            return rows.filter(_within(owner, kept))
        # Every owner in the window is kept for all of it, so millions of names need no looking at.
        return rows.filter(pl.col("date").is_between(first, piece.through)) if len(rows) else rows

    def _merge(self, contract: Contract, year: Year, fresh: pl.DataFrame) -> MergedTable:
        run, plan = self.engine.run, self.engine.plan
        own = stamp(run.pin.id)
        new, is_closed = _current(contract, fresh), self._is_closed(contract)
        published = year.read(run.base, plan.first_day)
        if published is None:
            published = contract.empty().with_columns(own)
            if new.is_empty() or not new.select(is_closed.any()).item():
                content = None if new.is_empty() else _in_order(contract, new.with_columns(own))
                return MergedTable(contract, year, None, content, len(new))

        redone = _within(contract.properties["owner"], self._redone())
        # A file is in date order, and a night touches only its last few days.
        untouched = published["date"].search_sorted(plan.first_day, side="left")
        earlier, published = published[:untouched], published[untouched:]
        old = published.filter(redone)
        if old.is_empty() and new.is_empty():
            return MergedTable(contract, year, None, None)
        added = None if "supersedes" in contract.properties else only_added(contract, old, new)
        if added is not None and not added.select(is_closed.any()).item():  # as on most nights
            later = pl.concat([published, added.with_columns(own).select(published.columns)])
            content = pl.concat([earlier, _in_order(contract, later)]) if len(added) else None
            return MergedTable(contract, year, None, content, len(added))

        comparison = as_published = Comparison.of(contract, old, new, exact=plan.exact)
        if "supersedes" in contract.properties:
            by_then = _current(contract, fresh.filter(is_closed))
            as_published = Comparison.of(contract, old, by_then, exact=plan.exact)
        moved = as_published.moved(is_closed)

        verdict, rows = pl.col("verdict"), comparison.rows
        if (rows["verdict"] == "same").all():
            return MergedTable(contract, year, None, None)
        as_they_were = [
            *contract.key,
            *(pl.col(OLD + c).alias(c) for c in (*contract.values, PUBLICATION)),
        ]
        parts = (
            published.filter(~redone),
            rows.filter(verdict == "same").select(as_they_were),
            rows.filter(~verdict.is_in(["same", "removed"])).with_columns(own),
        )
        later = pl.concat(part.select(published.columns) for part in parts)
        replaced = rows.filter(~verdict.is_in(["same", "added"])).select(as_they_were)
        return MergedTable(
            contract,
            year,
            None if moved.rows.is_empty() else moved,
            pl.concat([earlier, _in_order(contract, later)]),
            len(rows.filter(verdict == "added")),
            replaced.select(published.columns),
        )

    def _note_levels(self, results: Sequence[Calculated]) -> None:
        for result in (result for result in results if "index_levels" in result.tables):
            limits = [
                (frozenset({i}), date.min, last) for i, last in self._limits(result.piece.job)
            ]
            levels = result.tables["index_levels"].filter(_within("index_id", limits))
            self._ceased.update(levels.filter(pl.col("status") == "ceased")["index_id"])
            spans = levels.group_by("index_id").agg(first=pl.min("date"), last=pl.max("date"))
            for index_id, first, last in spans.iter_rows():
                self.calculated[index_id] = (self.calculated.get(index_id, (first,))[0], last)

    def _last_published(self, index_id: str, limit: date) -> date:
        """The index's last published day up to `limit`. A restatement may have cut it back."""
        through = self.engine.plan.record.indexes[index_id].through
        levels = self.engine.run.base.table("index_levels", self.engine.family.name)
        assert through is not None and levels is not None, "the index is published"
        if through > limit:
            kept = levels.filter(pl.col("index_id") == index_id, pl.col("date") <= limit)
            return cast(date, kept.select(pl.max("date")).collect().item())
        return through

    def _first_date(self, index_id: str, after: date) -> date | None:
        published = self.engine.plan.record.indexes[index_id].first_date
        if published and published <= after:
            return published
        return self.calculated[index_id][0] if index_id in self.calculated else None

    def _limits(self, job: int) -> list[tuple[str, date]]:
        return [(i, self.engine.limit(i, job)) for i in self.engine.plan.jobs[job].targets]

    def _owners(self, index_id: str) -> frozenset[str]:
        return self.engine.in_force.definition(index_id).owners

    def _owners_as_published(self, index_id: str) -> frozenset[str]:
        """A restated definition may have left a basis, whose rows then go with it."""
        family = self.engine.family
        known = self.engine.run.base.manifest.families[family.name].indexes[index_id]
        index: IndexDefinition = family.definition.model_validate(known.definition.on(date.max))
        return index.owners

    def _kept(self, job: int) -> Iterator[Span]:
        """The days whose fresh rows count."""
        after = self.engine.plan.jobs[job].after
        for index_id, limit in self._limits(job):
            if first_date := self._first_date(index_id, after):
                yield self._owners(index_id), max(first_date, after + DAY), limit

    def _redone(self) -> Iterator[Span]:
        """The days whose published rows the fresh ones take the place of."""
        for number, job in enumerate(self.engine.plan.jobs):
            yield from self._kept(number)
            for index_id in job.targets:
                record = self.engine.plan.record.indexes[index_id]
                if record.first_date and record.through:
                    first = max(record.first_date, job.after + DAY)
                    yield self._owners_as_published(index_id), first, record.through

    def _is_closed(self, contract: Contract) -> pl.Expr:
        """Rows of an index on or before its last published day. Shared rows can always be added."""
        if contract.properties["owner"] != "index_id":
            return pl.lit(self.engine.plan.verifying)
        records = self.engine.plan.record.indexes
        return _within(
            "index_id",
            ((frozenset({i}), date.min, r.last_date) for i, r in records.items() if r.last_date),
        )


def _within(owner: str, spans: Iterable[Span]) -> pl.Expr:
    owners_by_days: dict[tuple[date, date], set[str]] = defaultdict(set)
    for owners, first, last in spans:
        owners_by_days[first, last] |= owners
    return pl.any_horizontal(
        pl.col("date").is_null(),
        *(
            pl.col("date").is_between(*days) & pl.col(owner).is_in(sorted(owners))
            for days, owners in owners_by_days.items()
        ),
    )


def _current(contract: Contract, rows: pl.DataFrame) -> pl.DataFrame:
    """Where a later day's rows supersede a group's earlier ones, only the latest."""
    group = contract.properties.get("supersedes")
    return rows.filter(pl.col("date") == pl.col("date").max().over(group)) if group else rows


def _in_order(contract: Contract, rows: pl.DataFrame) -> pl.DataFrame:
    """By date, so that readers can skip. A long table keeps its own order within a day."""
    if len(rows) < _LONG_ROWS:
        return rows.sort(list(dict.fromkeys(["date", *contract.key])))
    return rows if rows["date"].is_sorted() else rows.sort("date", maintain_order=True)
