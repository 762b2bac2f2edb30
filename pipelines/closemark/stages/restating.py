"""Applying a family's pending inputs, and listing the published figures that they change."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from closemark.core import contracts
from closemark.core.dates import DAY
from closemark.core.errors import UsageError
from closemark.families.catalogue import family_named
from closemark.stages.compare import OLD, Comparison, differs
from closemark.stages.late import Judge
from closemark.stages.run import Restate, Run
from closemark.store.manifest import Configured, Version

# Their changes are listed figure by figure. Any table's old rows can be read as of a publication.
LISTED_TABLES = ("index_levels", "index_fixings", "index_analytics")


def apply_pending(judge: Judge, order: Restate) -> None:
    record = judge.record
    standing = {i: known.through for i, known in record.indexes.items() if known.through}
    next_day = max(standing.values(), default=date.min) + DAY

    def again(index_ids: list[str], first: date) -> None:
        if not order.forward:
            judge.calculate_again(dict.fromkeys(index_ids, first))

    for index_id, through in standing.items():  # whatever else, this takes up a new version's fix
        again([index_id], min(through, judge.run.pin.request.since or date.max))
    named = [rows for rows in record.late_rows if rows.batch_id in order.batch_ids]
    for rows in named if order.batch_ids else record.pending_rows:
        again(list(standing), rows.reaches_from)
        if order.forward:
            rows.applies_from = rows.applies_from or next_day
        else:
            record.late_rows.remove(rows)
    if order.batch_ids:
        return
    if record.settings.pending:
        record.settings = _applied(record.settings, next_day if order.forward else None)
        again(list(standing), date.min)
    for index_id, known in record.indexes.items():
        if known.definition.pending and known.through:
            if order.forward:
                _refuse_change_of_market(judge.family, known.definition)
            first = known.through + DAY if order.forward else None
            known.definition = _applied(known.definition, first)
            again([index_id], date.min)


def _applied(configured: Configured, first: date | None) -> Configured:
    assert configured.pending is not None, "only a pending change is applied"
    if first is None:
        return Configured(versions=[Version(value=configured.pending.value)])
    earlier = [version for version in configured.versions if version.applies_from < first]
    return Configured(
        versions=[*earlier, Version(applies_from=first, value=configured.pending.value)]
    )


def _refuse_change_of_market(family: str, definition: Configured) -> None:
    assert definition.pending is not None, "only a pending change is applied"
    model = family_named(family).definition
    old, new = (
        model.model_validate(v) for v in (definition.on(date.max), definition.pending.value)
    )
    moved = [key for key in type(old).model_fields if key.startswith("base_")]
    if old.owners != new.owners or any(getattr(old, key) != getattr(new, key) for key in moved):
        raise UsageError(
            f"{old.id}: its base, market or pricing basis cannot change from a day on. Restate "
            "its whole history, or define a new index that takes over from its levels."
        )


def changed_figures(run: Run, moved: Comparison) -> Iterator[pl.DataFrame]:
    """Rows of `restatements`. A difference within the tolerance between versions is left out."""
    contract, order = moved.contract, run.pin.request.restate
    if order is None or contract.name not in LISTED_TABLES:
        return
    for column in contract.columns:
        if column.internal or not column.dtype.is_numeric():
            continue
        old, new = (pl.col(name).cast(pl.Float64) for name in (OLD + column.name, column.name))
        is_level = column.name.endswith("_level")
        rows = moved.rows.filter(differs(column.name, column.dtype, exact=False)).with_columns(
            restated_in=run.pin.id,
            table_name=pl.lit(contract.name),
            figure=pl.lit(column.name),
            old_value=old,
            new_value=new,
            difference_bp=pl.when(pl.lit(is_level), old != 0).then(1e4 * (new / old - 1)),
            reason=pl.lit(order.reason),
            restated_by=pl.lit(run.pin.run_by),
            restated_at=run.pin.started_at,
        )
        yield contracts.table("restatements").conform(rows)
