"""The first stage for a family: judge its late inputs, and plan how far to take each index."""

from datetime import date

from closemark.core.errors import UsageError
from closemark.core.progress import Track, untracked
from closemark.stages import gate
from closemark.stages.late import Judge
from closemark.stages.plan import InForce, Plan
from closemark.stages.run import Run
from closemark.store.manifest import Configured, FamilyRecord


def prepare(run: Run, family: str, track: Track = untracked) -> None:
    request = run.pin.request
    chosen = [index for index in run.chosen.values() if index.family == family]
    _refuse_reused_ids(run, family)
    judge = Judge(run, family, published_record(run, family), track)
    judge.judge_rows()
    judge.judge_settings()
    for index in chosen:
        judge.judge_definition(index)
    record, again_from = judge.record, judge.again_from
    in_force = InForce(run, family, record)

    # Indexes that were not chosen are only calculated again, to where they stand.
    targets = {i: through for i in again_from if (through := record.indexes[i].through)}
    data_through = _data_through(in_force, [index.id for index in chosen], again_from)
    for index in chosen:
        known = record.indexes[index.id]
        if index.id in data_through or known.first_date:
            wanted = request.through or data_through.get(index.id, date.min)
            targets[index.id] = max(wanted, known.through or date.min)
        if request.since:
            again_from[index.id] = min(request.since, again_from.get(index.id, date.max))
    plan = Plan(
        family=family,
        record=record,
        jobs=in_force.jobs(targets, again_from),
        data_through=data_through,
        stops=gate.stops(in_force, targets),
        roll_missing_days=request.roll_missing_days,
    )
    run.save(f"{family}/plan", plan)


def published_record(run: Run, family: str) -> FamilyRecord:
    """A copy of the family's record in the run's base publication."""
    record = run.base.manifest.families.get(family)
    if record is None:
        return FamilyRecord(settings=Configured.throughout(run.pin.config.settings))
    return record.model_copy(deep=True)


def _data_through(
    in_force: InForce, ids: list[str], again_from: dict[str, date]
) -> dict[str, date]:
    """For each index whose clock has data that is new to one of them, its last day with any."""
    by_clock: dict[str, list[str]] = {}
    for index_id in ids:
        by_clock.setdefault(in_force.definition(index_id).clock, []).append(index_id)
    found: dict[str, date] = {}
    for group in by_clock.values():
        after = min(
            min(in_force.record.indexes[i].through or date.min, again_from.get(i, date.max))
            for i in group
        )
        index = in_force.definition(group[0])
        if last := in_force.family.last_data_day(index, in_force.feeds(), after):
            found |= dict.fromkeys(group, last)
    return found


def _refuse_reused_ids(run: Run, family: str) -> None:
    for other, record in run.base.manifest.families.items():
        for index_id, known in record.indexes.items():
            index = run.chosen.get(index_id)
            if index and known.first_date and other != family == index.family:
                raise UsageError(
                    f'closemark.toml: "{index_id}" is published in the family {other}. '
                    "Give the new index another id."
                )
