"""Calculate each index from its base date, or from where it stands. No published figure moves."""

from typing import Any

import closemark_tasks as tasks
import closemark_wiring as wiring
from airflow.sdk import DAG, Param, task


@task(multiple_outputs=False)
def request(params: Any = None) -> tasks.Json:
    from closemark.stages.run.run import Request

    return tasks.checked_request(
        Request(
            command="backfill",
            since=params["from"],
            through=params["to"],
            families=params["families"] or [],
            indexes=params["indexes"] or [],
            roll_missing_days=params["roll_missing_days"],
        )
    )


with DAG(
    "closemark_backfill",
    doc_md=__doc__,
    schedule=None,
    max_active_runs=1,
    default_args=tasks.DEFAULT_ARGS,
    params={
        "from": wiring.day_param("Calculate published days again from here, as a check."),
        "to": wiring.day_param("Default: as far as the data goes."),
        "families": wiring.families_param(),
        "indexes": Param(
            None, "Ids or patterns. Default: all.", type=["null", "array"], items={"type": "string"}
        ),
        "roll_missing_days": wiring.roll_param(),
    },
    tags={"closemark"},
) as dag:
    wiring.mapped_pipeline(request())
    wiring.fail_if_any_task_did(dag)
