"""The stages in order, in one process. Airflow runs the same ones as tasks."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

from closemark.core.errors import ClosemarkError, DataError, UsageError
from closemark.core.progress import T, Track, untracked
from closemark.families.catalogue import family_named
from closemark.stages import gate
from closemark.stages.calculate import run_step
from closemark.stages.context import Context
from closemark.stages.finish import Failure, RunReport, finish
from closemark.stages.ingest import ingest
from closemark.stages.prepare import prepare
from closemark.stages.prove import prove
from closemark.stages.publish import publish
from closemark.stages.run import Request, Run
from closemark.store import ledger_schema
from closemark.store.manifest import current_manifest


def run_pipeline(context: Context, request: Request, track: Track = untracked) -> RunReport:
    request.chosen(context.config)  # wrong usage is refused before anything is stored
    ingested = ingest(context, track=track)
    if request.restate and request.publish:
        _refuse_what_the_dry_run_missed(context, [file.batch_id for file in ingested.stored])
    with ExitStack() as stack:
        run = Run.begin(context, request, held_by=stack)
        stack.callback(run.clear)  # even on a full disk, where that gives the space back
        report = _run_stages(run, track)
    report.warnings[:0], report.errors[:0] = ingested.warnings, ingested.errors
    return report


def _refuse_what_the_dry_run_missed(context: Context, new_batch_ids: list[int]) -> None:
    with context.ledger.transaction() as session:
        last = session.get(ledger_schema.Run, context.ledger.highest(ledger_schema.Run.id))
        new = [session.get_one(ledger_schema.Batch, batch_id) for batch_id in new_batch_ids]
    manifest = current_manifest(context.layout)
    late = [batch.path for batch in new if manifest.is_unjudged(batch.id, batch.reaches_from)]
    if late and last and last.request["restate"] and not last.request["publish"]:
        raise DataError(
            f"{', '.join(late)} came after the dry run, with rows for published days, so nothing "
            "was restated. Look again with `closemark restate --dry-run`."
        )


def _run_stages(run: Run, track: Track) -> RunReport:
    gate.check(run, track)
    given_up = Event()
    # Families are independent. Polars and NumPy let go of the interpreter, so threads overlap.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        running = [
            pool.submit(_run_family, run, family, track, given_up) for family in run.families
        ]
        try:
            faults = [fault for each in running if (fault := each.result())]
        finally:
            given_up.set()
    for _ in track([run], "Publishing"):
        publish(run)
    report = finish(run)
    if faults:
        raise faults[0]
    return report


def _run_family(run: Run, family: str, track: Track, given_up: Event) -> Exception | None:
    """Returns a fault of closemark's own, to be raised once the other families are published."""

    def until_given_up(items: Sequence[T], description: str) -> Iterator[T]:
        for item in track(items, description):
            if given_up.is_set():  # as on Ctrl-C, which only the main thread hears
                raise CancelledError
            yield item

    try:
        for stage in family_stages(family):
            run_stage(run, family, stage, until_given_up)
    except DataError:
        return None  # noted, and reported by `finish`
    except (UsageError, OSError):  # nothing should be published, or could be
        raise
    except Exception as fault:  # noqa: BLE001
        return fault
    return None


def family_stages(family: str) -> list[str]:
    return ["prepare", *family_named(family).steps, "proofs"]


def run_stage(run: Run, family: str, stage: str, track: Track = untracked) -> None:
    """Run one of `family_stages`. Why it failed is kept for the run's report."""
    try:
        if stage == "prepare":
            prepare(run, family, track)
        elif stage == "proofs":
            prove(run, family, track)
        else:
            run_step(run, family, stage, track)
    except Exception as error:
        known = isinstance(error, ClosemarkError)
        message = str(error) if known else f"{family}: {type(error).__name__}: {error}"
        run.save(f"{family}/failure", Failure(message=message))
        raise
