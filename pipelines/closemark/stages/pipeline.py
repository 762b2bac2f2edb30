"""The stages in order, in one process. Airflow runs the same ones as tasks."""

from contextlib import ExitStack

from closemark.core.errors import ClosemarkError, DataError, UsageError
from closemark.core.progress import Track, untracked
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


def run_pipeline(context: Context, request: Request, track: Track = untracked) -> RunReport:
    request.chosen(context.config)  # wrong usage is refused before anything is stored
    ingested = ingest(context, track=track)
    with ExitStack() as stack:
        with context.layout.lock():
            run = Run.begin(context, request)
            stack.enter_context(context.layout.occupying(run.folder))
        stack.callback(run.clear)  # even on a full disk, where that gives the space back
        report = _run_stages(run, track)
    report.warnings[:0], report.errors[:0] = ingested.warnings, ingested.errors
    return report


def _run_stages(run: Run, track: Track) -> RunReport:
    gate.check(run, track)
    faults: list[Exception] = []
    for family in run.families:
        try:
            for stage in family_stages(family):
                run_stage(run, family, stage, track)
        except DataError:
            continue  # noted, and reported by `finish`
        except (UsageError, OSError):  # nothing should be published, or could be
            raise
        except Exception as fault:  # noqa: BLE001 - raised below, once the others are published
            faults.append(fault)
    for _ in track([run], "Publishing"):
        publish(run)
    report = finish(run)
    if faults:
        raise faults[0]
    return report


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
