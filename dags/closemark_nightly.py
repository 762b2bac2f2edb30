"""Each weekday's run, from the vendors' files to the published warehouse."""

from datetime import date
from typing import Any

import closemark_tasks as tasks
from airflow.sdk import DAG, CronTriggerTimetable, Param, TaskGroup, chain, task

from closemark.stages.schedule_clock import EUROPE, NIGHTLY_CRON, business_date
from closemark.stages.schedule_outline import FEEDS, STAGES


@task(multiple_outputs=False)
def night(params: Any = None, dag_run: Any = None) -> dict[str, Any]:
    """The date given, else that of the night in which the run was due."""
    moment = dag_run.logical_date or dag_run.run_after
    day = date.fromisoformat(params["date"]) if params["date"] else business_date(moment)
    return {"through": day.isoformat()}


with DAG(
    "closemark_nightly",
    doc_md=__doc__,
    schedule=CronTriggerTimetable(NIGHTLY_CRON, timezone=EUROPE.zone.key),
    catchup=False,
    max_active_runs=1,
    default_args=tasks.DEFAULT_ARGS,
    params={"date": Param(None, "The business date.", type=["null", "string"], format="date")},
    tags={"closemark"},
) as dag:
    request: Any = night()
    with TaskGroup("ingest") as ingested:
        terms = tasks.ingest.override(task_id="bonds")("bonds")
        for feed in (feed for feed in FEEDS if feed != "bonds"):
            terms >> tasks.ingest.override(task_id=feed, trigger_rule="all_done")(feed)
    begun: Any = tasks.begin(request)
    request >> ingested >> begun
    checked: Any = tasks.check(begun)
    published = tasks.publish(checked)
    for family, stages in STAGES.items():
        with TaskGroup(family) as group:
            chain(*(tasks.family_stage.override(task_id=s)(checked, family, s) for s in stages))
        group >> published
    published >> tasks.report(begun)
    tasks.fail_if_any_task_did(dag)
