"""The calculation stages: each of a family's steps, the last of which stages the new files."""

import shutil
from datetime import date

from closemark.core.errors import DataError
from closemark.core.progress import Track, untracked
from closemark.families.base import Stop
from closemark.stages.engine import Engine
from closemark.stages.merge import Merger
from closemark.stages.plan import Plan
from closemark.stages.run import Run, code_version
from closemark.store.manifest import FamilyRecord, FileEntry, Record
from closemark.store.results import Writer


class Staged(Record):
    """A family's results, ready to publish from the run's folder."""

    record: FamilyRecord
    files: dict[str, FileEntry | None] = {}  # None: the published file goes
    rows_added: int = 0
    replaces_rows: bool = False
    stops: dict[str, Stop] = {}
    warnings: dict[str, str] = {}
    data_through: dict[str, date] = {}


def run_step(run: Run, family: str, step: str, track: Track = untracked) -> None:
    """Run one of the family's steps, once `prepare` and the steps before it have run."""
    plan = run.load(f"{family}/plan", Plan)
    assert plan is not None, "`prepare` has run"
    engine = Engine(run, plan, run.folder / family)
    if step == list(engine.family.steps)[-1]:
        run.save(f"{family}/staged", _stage(engine, track))
    else:
        engine.run_step(step, track)


def _stage(engine: Engine, track: Track) -> Staged:
    run, plan, merger = engine.run, engine.plan, Merger(engine)
    writer = Writer(run.folder / plan.family / "files", run.synthetic)
    shutil.rmtree(writer.folder, ignore_errors=True)
    staged = Staged(record=plan.record.model_copy(deep=True), data_through=plan.data_through)
    for year, results in engine.years(track):
        for table in merger.tables(year, results):
            if table.moved and not plan.restating:
                raise DataError(_drift(engine, table.moved.first_in_words()))
            if table.content is not None:
                writer.write(table.path, table.content)
            staged.rows_added += table.rows_added
            staged.replaces_rows |= table.replaces_rows
        for path, rows in merger.state(year, results):
            writer.write(path, rows)

    for number, job in enumerate(plan.jobs):
        for index_id in job.targets:
            record = staged.record.indexes[index_id] = merger.record(index_id, number)
            if record.last_date:
                index, feeds = engine.in_force.definition(index_id), engine.in_force.feeds()
                record.upcoming = dict(engine.family.upcoming(index, feeds, record.last_date))
    if staged.rows_added or staged.replaces_rows:
        staged.record.code_versions = sorted({*staged.record.code_versions, code_version()})
    staged.files, staged.stops, staged.warnings = writer.entries, engine.stops, engine.warnings
    return staged


def _drift(engine: Engine, effect: str) -> str:
    versions = "; ".join(engine.plan.record.code_versions)
    return (
        f"{engine.plan.family}: the stored inputs no longer give a published figure ({effect}), so "
        f"nothing more of this family was published. It was calculated by {versions}, and this is "
        f"{code_version()}. Go back to that version, or publish the new figures with "
        "`closemark restate`."
    )
