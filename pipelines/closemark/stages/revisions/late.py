"""Judging inputs that come after the days that they reach.

One that moves no published figure applies throughout. Any other is pending, and no run sees it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

from pydantic import BaseModel

from closemark.core import contracts
from closemark.core.dates import DAY
from closemark.core.progress import Track, untracked
from closemark.families.base import IndexDefinition
from closemark.stages.calculation.compare import Comparison
from closemark.stages.calculation.engine import Engine
from closemark.stages.calculation.merge import Merger
from closemark.stages.revisions.late_rows import late_parts
from closemark.stages.run.plan import InForce, Plan
from closemark.stages.run.run import Run, code_version
from closemark.store.manifest import Configured, FamilyRecord, IndexRecord, LateRows, PendingChange

_LABELS = {"name", "parent"}  # keys of an index that no figure depends on


def is_comparable_to_the_bit(record: FamilyRecord) -> bool:
    return set(record.code_versions) <= {code_version()}


def moved_figures(
    run: Run,
    family: str,
    record: FamilyRecord,
    again_from: Mapping[str, date],
    track: Track = untracked,
    *,
    verifying: bool = False,
) -> Iterator[Comparison]:
    """The published rows that move when indexes are calculated again under `record`."""
    targets = {i: last for i in again_from if (last := record.indexes[i].last_date)}
    plan = Plan(
        family=family,
        record=record,
        jobs=InForce(run, family, record).jobs(targets, again_from),
        exact=is_comparable_to_the_bit(record),
        verifying=verifying,
    )
    merger = Merger(Engine(run, plan, run.folder))
    for year, results in merger.engine.years_in_one_go(track, "recalculating"):
        yield from (table.moved for table in merger.tables(year, results) if table.moved)


@dataclass
class Judge:
    """Brings a family's record up to the run's batches and configuration."""

    run: Run
    family: str
    record: FamilyRecord
    track: Track
    # What was accepted may change state and labels, so these indexes are calculated again.
    again_from: dict[str, date] = field(default_factory=dict)

    def judge_rows(self) -> None:
        record, late = self.record, list(late_parts(self.run, self.family, self.record))
        record.judged_batch_id = self.run.pin.last_batch_id
        record.late_rows += late
        all_harmless = len(late) > 1 and self._try_rows(late) is None
        for rows in self.track([] if all_harmless else late, f"{self.family}: trying late inputs"):
            rows.effect = self._try_rows([rows]) or ""
            if contracts.feed(rows.feed).properties.get("decision"):
                # An operator's decision on a published day counts from the next one.
                rows.applies_from = rows.late_through + DAY
        # A correction that applies may have taken back a pending one, which then moves nothing.
        corrected = {r.feed for r in late if r.replaces and r not in record.late_rows}
        for rows in [r for r in record.pending_rows if r.feed in corrected and r not in late]:
            rows.effect = self._try_rows([rows]) or ""

    def judge_settings(self) -> None:
        record, settings = self.record, self.run.pin.config.settings
        if _is_news(record.settings, settings):
            trial = record.model_copy(update={"settings": _amended(record.settings, settings)})
            effect = self._try(trial, dict.fromkeys(record.indexes, date.min))
            record.settings = _ruled(record.settings, settings, effect)

    def judge_definition(self, index: IndexDefinition) -> None:
        known = self.record.indexes.get(index.id)
        if known is not None and not _is_news(known.definition, index, _LABELS):
            for version in known.definition.versions:
                version.value |= index.model_dump(mode="json", include=_LABELS)
        elif known is None or known.first_date is None:
            self.record.indexes[index.id] = IndexRecord(definition=Configured.throughout(index))
        else:
            trial = self.record.model_copy(deep=True)
            trial.indexes[index.id].definition = _amended(known.definition, index)
            effect = self._try(trial, {index.id: date.min})
            known.definition = _ruled(known.definition, index, effect)

    def _try_rows(self, accepted: list[LateRows]) -> str | None:
        others = [rows for rows in self.record.late_rows if rows not in accepted]
        first = min(rows.reaches_from for rows in accepted)
        trial = self.record.model_copy(update={"late_rows": others})
        effect = self._try(trial, dict.fromkeys(trial.indexes, first))
        if effect is None:
            self.record.late_rows = others
        return effect

    def _try(self, trial: FamilyRecord, again_from: Mapping[str, date]) -> str | None:
        moved = next(moved_figures(self.run, self.family, trial, again_from), None)
        if moved is None:
            self.calculate_again(again_from)
        return moved.first_in_words() if moved else None

    def calculate_again(self, again_from: Mapping[str, date]) -> None:
        for index_id, first in again_from.items():
            self.again_from[index_id] = min(first, self.again_from.get(index_id, first))


def _is_news(known: Configured, wanted: BaseModel, ignoring: set[str] | None = None) -> bool:
    """Whether `wanted` is neither in force nor pending. Going back drops what was pending."""

    def is_wanted(value: Mapping[str, object]) -> bool:
        # Read through the model, so that a key which a later version adds is no change.
        stored = type(wanted).model_validate(value)
        return stored.model_dump(exclude=ignoring) == wanted.model_dump(exclude=ignoring)

    if is_wanted(known.on(date.max)):
        known.pending = None
        return False
    return known.pending is None or not is_wanted(known.pending.value)


def _amended(known: Configured, wanted: BaseModel) -> Configured:
    return known.amended(wanted.model_dump(mode="json"))


def _ruled(known: Configured, wanted: BaseModel, effect: str | None) -> Configured:
    if effect is None:
        return _amended(known, wanted)
    pending = PendingChange(value=wanted.model_dump(mode="json"), effect=effect)
    return Configured(versions=known.versions, pending=pending)
