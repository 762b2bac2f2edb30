"""Replaying a published day of a short index, from the inputs that it was calculated from."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from closemark.core.dates import month_end_before
from closemark.core.errors import DataError, UsageError, unknown
from closemark.families.base import Window
from closemark.families.catalogue import all_indexes
from closemark.families.short.definition import FAMILY, ShortIndex
from closemark.families.short.family import SHORT
from closemark.families.short.pulses import Pulse, pulses
from closemark.stages.run.context import Context
from closemark.stages.run.plan import InForce, Job
from closemark.stages.run.run import Run
from closemark.store.manifest import FamilyRecord, Manifest, current_manifest


@dataclass(frozen=True)
class Replay:
    pulses: list[Pulse]
    synthetic: bool


def replay(context: Context, index_id: str, day: date) -> Replay:
    manifest = current_manifest(context.layout)
    record = _published(context, manifest, index_id, day)
    in_force = InForce(Run.as_published(context, FAMILY), FAMILY, record)
    return Replay(pulses(_last_window(in_force, index_id, day)), manifest.synthetic)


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


def _last_window(in_force: InForce, index_id: str, day: date) -> Window[ShortIndex]:
    """The window that ends on the day, reached from the month end as a run would reach it."""
    ((name, step),) = SHORT.steps.items()
    job = Job(after=month_end_before(day), targets={index_id: day})
    state = in_force.run.base.state(FAMILY, name, job.after.year)
    for after, through in in_force.windows(job):
        index = in_force.definition(index_id, through)
        assert isinstance(index, ShortIndex)
        window = Window([index], after, through, in_force.feeds(through, through))
        carried = {n: rows.filter(pl.col("date") == after) for n, rows in state.items()}
        window = replace(window, state=carried)
        state = dict(step(window).state)
    return window
