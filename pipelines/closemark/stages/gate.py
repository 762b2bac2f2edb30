"""The quality gate's stage: check what is new, stop what needs a failed market, or let it by."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date

import polars as pl
from sqlalchemy import select

from closemark.core import contracts
from closemark.core.progress import Track, untracked
from closemark.families.base import Stop
from closemark.quality.inspection import CHECKS
from closemark.stages.context import Context
from closemark.stages.gate_findings import failures, refresh
from closemark.stages.gate_hits import hits
from closemark.stages.gate_status import described, summarised
from closemark.stages.plan import InForce, Plan
from closemark.stages.run import Run
from closemark.store import ledger_quality
from closemark.store.batches import REPEATS
from closemark.store.inputs import Inputs
from closemark.store.ledger import now, user
from closemark.store.ledger_quality import QualityCheck, QualityFinding, QualityWaiver
from closemark.store.ledger_schema import Batch
from closemark.store.manifest import Configured, FamilyRecord, IndexRecord, current_manifest

_ADVICE = (
    "Ingest a corrected file or, if this one is right, let it through with "
    "`closemark ingest --force --reason …`."
)


def check(run: Run, track: Track = untracked) -> None:
    """Check the run's inputs, once per feed, and keep the results in the ledger."""
    refresh(run.context, run.batches, run.pin.id, track)


def stops(in_force: InForce, index_ids: Iterable[str], *, published: bool = False) -> list[Stop]:
    """For each index that needs a market with a failed check, the first unpublished day hit.

    With `published`, for a restatement, a failure in rows that the publication does not yet stand
    on is reported even where it is on a published day.
    """
    targets = dict.fromkeys(index_ids, date.max)
    return [
        Stop(index_id, day, f"{_failed(failure, in_force.run.batches)} {_ADVICE}")
        for index_id, day, failure in hits(in_force, targets, published=published)
    ]


def failed_checks(run: Run) -> dict[str, str]:
    """By a short label, the failures in the way of the run's indexes. Needs only `check`."""
    inputs = Inputs(run.context.layout, run.batches)
    if not failures(run.context, inputs, CHECKS):
        return {}
    found = {}
    for family in run.families:
        published = run.base.manifest.families.get(family)
        record = (published or FamilyRecord(settings=Configured(versions=[]))).model_copy(deep=True)
        ids = [index.id for index in run.chosen.values() if index.family == family]
        for index_id in set(ids) - record.indexes.keys():
            definition = Configured.throughout(run.chosen[index_id])
            record.indexes[index_id] = IndexRecord(definition=definition)
        targets = dict.fromkeys(ids, run.pin.request.through or date.max)
        for _, _, failure in hits(InForce(run, family, record), targets, published=False):
            label = f"{failure.feed} {failure.market} {failure.day}: {failure.measure}"
            found[label] = f"{_failed(failure, run.batches)} {_ADVICE}"
    return found


def run_warnings(run: Run) -> list[str]:
    """What this run's checks found, less the failures that it reports as having stopped it."""
    of_run = select(QualityCheck.id).where(QualityCheck.run_id == run.pin.id)
    with run.context.ledger.transaction() as session:
        findings = ledger_quality.standing(session, QualityFinding.found_by.in_(of_run))
        waivers = ledger_quality.waivers(session)
    if not findings:
        return []
    plans = filter(None, (run.load(f"{family}/plan", Plan) for family in run.families))
    reasons = {stop.reason for plan in plans for stop in plan.stops}
    return summarised(
        [
            finding
            for finding in findings
            if ledger_quality.waiver_key(finding) not in waivers
            and f"{_failed(finding, run.batches)} {_ADVICE}" not in reasons
        ],
        run.batches,
    )


def force(
    context: Context, batch_ids: Sequence[int] | None, reason: str, feed: str | None = None
) -> list[str]:
    """Let through the failures in these batches' rows, or with None all of `feed`'s. Says which."""
    batches = context.ledger.all(Batch)
    refresh(context, batches, None)
    # A family that has rows pending is judged without them, and may fail where the others do not.
    pending = [family.pending_rows for family in current_manifest(context.layout).families.values()]
    standing = {
        ledger_quality.waiver_key(failure): failure
        for hidden in ([], *filter(None, pending))
        for failure in failures(
            context, Inputs(context.layout, batches, hidden), [feed] if feed else CHECKS
        )
    }
    if batch_ids is not None:
        given = [_holds(context, batches, batch) for batch in batches if batch.id in batch_ids]
        standing = {key: f for key, f in standing.items() if any(holds(f) for holds in given)}
    with context.layout.lock(), context.ledger.transaction() as session:
        for key in standing.keys() - ledger_quality.waivers(session).keys():
            session.add(
                QualityWaiver(
                    **dict(zip(ledger_quality.WAIVER_KEY, key, strict=True)),
                    reason=reason.strip(),
                    forced_by=user(),
                    forced_at=now(),
                )
            )
    lines = summarised(list(standing.values()), batches, "Let through: ")
    return lines or ["There is no failed quality check to let through."]


def _holds(
    context: Context, batches: Sequence[Batch], batch: Batch
) -> Callable[[QualityFinding], bool]:
    """Whether a failure is in a file's rows: those that it added, or repeated from other files."""
    contract, path = (
        contracts.feed(batch.feed),
        context.layout.batch_file(batch.feed, batch.id, REPEATS),
    )
    repeated: set[tuple[int, date | None]] = set()
    if path.exists():
        rows = Inputs(context.layout, batches).rows(batch.feed)
        rows = rows.join(pl.read_parquet(path, glob=False), on=contract.key, nulls_equal=True)
        dated_by = contract.properties.get("datedBy")
        day = pl.col(dated_by).cast(pl.Date) if dated_by else pl.lit(None)
        repeated = set(rows.select("batch_id", day).unique().iter_rows())

    def holds(failure: QualityFinding) -> bool:
        return batch.id in failure.batch_ids or any(
            (batch_id, day) in repeated
            for batch_id in failure.batch_ids
            for day in (failure.day, None)
        )

    return holds


def _failed(failure: QualityFinding, batches: Sequence[Batch]) -> str:
    return f"a quality check failed on {described(failure, batches)}."
