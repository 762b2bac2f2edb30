"""The tasks that closemark's DAGs share.

Airflow parses DAG files often, so each task imports its stage only when it runs. Tasks hand each
other a run's number, never data.
"""

import logging
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import DAG, Asset, ExceptionRetryPolicy, RetryAction, RetryRule, TriggerRule, task
from airflow.sdk.exceptions import AirflowSkipException
from closemark_alerts import on_failure

from closemark.core.errors import DataError, UsageError

if TYPE_CHECKING:
    from closemark.stages.context import Context
    from closemark.stages.run import Run

T = TypeVar("T")
log = logging.getLogger("closemark")

PUBLICATION = Asset("closemark_publication")

DEFAULT_ARGS = {
    "retries": 2,
    "retry_policy": ExceptionRetryPolicy(
        [RetryRule([DataError, UsageError], RetryAction.FAIL, reason="It would fail again.")]
    ),
    "on_failure_callback": on_failure,
    "trigger_rule": TriggerRule.NONE_FAILED,
}


def workspace() -> "Context":
    from closemark.stages.context import Context
    from closemark.store.layout import find_workspace

    return Context.open(find_workspace())


def given(value: T | None) -> T:
    """What an earlier task returned, for one that runs whatever became of it."""
    if value is None:
        raise AirflowSkipException("An earlier task failed, and left this one nothing to do.")
    return value


def resumed(number: int | None) -> "Run":
    from closemark.stages.run import Run

    known = given(number)
    return Run.resume(workspace(), known)


def logged(items: Sequence[T], description: str) -> Iterable[T]:
    log.info("%s (%d)", description, len(items))
    return items


def conclude(warnings: Sequence[str], errors: Sequence[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
    if errors:
        raise DataError("\n".join(errors))


@task
def ingest(feed: str) -> None:
    """Store the inbox's new files of one feed. A refused file fails the task."""
    from closemark.stages import ingest as stage

    report = stage.ingest(workspace(), feed=feed, track=logged)
    for stored in report.stored:
        log.info("Batch %d: %d rows of %s", stored.batch_id, stored.rows_stored, stored.file)
    conclude(report.warnings, report.errors)


@task(trigger_rule=TriggerRule.ALL_DONE)
def begin(request: dict[str, Any] | None) -> int:
    """Pin the inputs and the publication to build on."""
    from closemark.stages.run import Request, Run

    asked = Request.model_validate(given(request))
    return Run.begin(workspace(), asked).pin.id


@task
def check(number: int) -> int:
    """Run the quality checks. Nothing is calculated or published unless they have run."""
    from closemark.stages import gate

    gate.check(resumed(number), logged)
    return number


@task
def family_stage(number: int, family: str, stage: str) -> None:
    from closemark.stages.schedule_stages import advance, reason_to_skip

    run = resumed(number)
    if reason := reason_to_skip(run, family, stage):
        raise AirflowSkipException(reason)
    advance(run, family, stage, logged)


@task(trigger_rule=TriggerRule.ALL_DONE, outlets=[PUBLICATION])
def publish(number: int | None, outlet_events: Any = None) -> None:
    """Publish the families that got through, in one swap."""
    from closemark.stages import publish as stage

    publication = stage.publish(resumed(number)).publication
    if publication is None:
        raise AirflowSkipException("Nothing new to publish.")
    outlet_events[PUBLICATION].extra = {"publication": publication}


@task(trigger_rule=TriggerRule.ALL_DONE)
def report(number: int | None) -> None:
    from closemark.stages.finish import finish

    result = finish(resumed(number))
    conclude(result.warnings, result.errors)


def fail_if_any_task_did(dag: DAG) -> None:
    """Airflow judges a run by its last tasks, and one that goes on regardless hides a failure."""
    watched = [
        each
        for each in dag.tasks
        if all(after.trigger_rule == TriggerRule.ALL_DONE for after in each.downstream_list)
    ]
    EmptyOperator(task_id="done").set_upstream(watched)
