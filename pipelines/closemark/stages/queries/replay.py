"""Replaying a published day of a short index, from the inputs that it was calculated from."""

from dataclasses import dataclass
from datetime import date

from closemark.core.errors import DataError, UsageError, unknown
from closemark.core.steps import Window
from closemark.families.catalogue import all_indexes
from closemark.families.short.definition import FAMILY, ShortIndex
from closemark.families.short.pulses import Pulse, pulses
from closemark.stages.calculation.engine import Calculated, Engine
from closemark.stages.run.context import Context
from closemark.stages.run.plan import Plan
from closemark.stages.run.run import Run
from closemark.store.manifest import FamilyRecord, Manifest, current_manifest


@dataclass(frozen=True)
class Replay:
    pulses: list[Pulse]
    synthetic: bool


def replay(context: Context, index_id: str, day: date) -> Replay:
    manifest = current_manifest(context.layout)
    record = _published(context, manifest, index_id, day)
    if day <= record.kept_days.get(index_id, date.min):
        raise DataError(
            f"{day} was published before an upgrade that changes it, so it cannot be replayed as "
            f"it was. `closemark restate --from {day}` takes the upgrade up from that day."
        )
    run = Run.as_published(context, FAMILY)
    return Replay(pulses(_last_window(run, record, index_id, day)), manifest.synthetic)


def _published(context: Context, manifest: Manifest, index_id: str, day: date) -> FamilyRecord:
    record = manifest.families.get(FAMILY)
    known = record.indexes.get(index_id) if record else None
    if record and known and known.first_date and known.last_date:
        if not known.first_date <= day <= known.last_date:
            raise DataError(
                f"{index_id} is published from {known.first_date} to {known.last_date}, so {day} "
                "cannot be replayed."
            )
        return record
    indexes = all_indexes(context.config)
    if index_id not in indexes:
        raise UsageError(unknown("index", index_id, indexes))
    if indexes[index_id].family != FAMILY:
        raise UsageError(f"{index_id} is not a short index, and only those have pulses.")
    raise DataError(f"{index_id} is not published yet. `closemark status` shows what it waits for.")


def _last_window(run: Run, record: FamilyRecord, index_id: str, day: date) -> Window[ShortIndex]:
    """The window that ends on the day, reached from the month end as a run would reach it."""
    plan = Plan(family=FAMILY, record=record)
    plan.jobs = plan.in_force(run).jobs({index_id: day}, {index_id: day})
    engine = Engine(run, plan)
    (step,), (*earlier, last) = engine.family.steps, engine.windows
    for span in earlier:
        engine.run_window(step, Calculated(span))
    window = engine.window(step, last)
    assert window is not None, "the day is published"
    return window
