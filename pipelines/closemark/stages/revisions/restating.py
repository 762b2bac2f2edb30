"""Applying a family's pending inputs, and listing the published figures that they change."""

import json
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import polars as pl

from closemark.core import contracts
from closemark.core.dates import DAY
from closemark.core.errors import UsageError
from closemark.families.catalogue import family_named
from closemark.stages.calculation.compare import OLD, Comparison, differs
from closemark.stages.revisions.late import Judge
from closemark.stages.run.run import Restate, Run
from closemark.store.manifest import Configured, Version

# Their changes are listed figure by figure. Any table's old rows can be read as of a publication.
LISTED_TABLES = ("index_levels", "index_fixings", "index_analytics")


def apply_pending(judge: Judge, order: Restate) -> list[str]:
    """Returns what was applied, in words for the notice."""
    record, family = judge.record, judge.family
    standing = {i: known.last_date for i, known in record.indexes.items() if known.last_date}
    next_day = max(standing.values(), default=date.min) + DAY
    applied = []

    def apply(what: str, forward_from: date, index_ids: Iterable[str], first: date) -> None:
        applied.append(f"{what}, {f'from {forward_from}' if order.forward else 'throughout'}.")
        if not order.forward:
            judge.calculate_again(dict.fromkeys(index_ids, first))

    if not order.forward:  # whatever else, this takes up a new version's fix
        since = judge.run.pin.request.since or date.max
        judge.calculate_again({i: min(last, since) for i, last in standing.items()})
    named = [rows for rows in record.late_rows if rows.batch_id in order.batch_ids]
    for rows in named if order.batch_ids else record.pending_rows:
        what = f"Corrected {rows.feed.replace('_', ' ')} for the {family} indexes"
        apply(what, rows.applies_from or next_day, standing, rows.reaches_from)
        if order.forward:
            rows.applies_from = rows.applies_from or next_day
        else:
            record.late_rows.remove(rows)
    if record.settings.pending and not order.batch_ids:
        apply(f"The {family} indexes: {_changes(record.settings)}", next_day, standing, date.min)
        record.settings = _applied(record.settings, next_day if order.forward else None)
    for index_id, last in () if order.batch_ids else standing.items():
        known = record.indexes[index_id]
        if known.definition.pending:
            if order.forward:
                _refuse_change_of_market(family, known.definition)
            # It may give up days on which others stand on the rows that they share.
            owners = {i: _owners(family, record.indexes[i].definition) for i in standing}
            sharing = [i for i in standing if owners[i] & owners[index_id]]
            apply(f"{index_id}: {_changes(known.definition)}", last + DAY, sharing, date.min)
            known.definition = _applied(known.definition, last + DAY if order.forward else None)
    return list(dict.fromkeys(applied))


def _owners(family: str, definition: Configured) -> set[str]:
    values = [definition.on(date.max), *([definition.pending.value] if definition.pending else [])]
    model = family_named(family).definition
    return {owner for value in values for owner in model.model_validate(value).owners}


def _changes(configured: Configured) -> str:
    def differences(old: Any, new: Any, key: str) -> Iterator[str]:
        if isinstance(old, dict) and isinstance(new, dict):
            for name, value in new.items():
                yield from differences(old.get(name), value, name)
        elif old != new:
            yield f"{key} changes from {json.dumps(old)} to {json.dumps(new)}"

    assert configured.pending is not None, "only a pending change is applied"
    return "; ".join(differences(configured.on(date.max), configured.pending.value, ""))


def _applied(configured: Configured, first: date | None) -> Configured:
    assert configured.pending is not None, "only a pending change is applied"
    if first is None:
        return configured.amended(configured.pending.value)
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
        rows = moved.rows.filter(differs(column, exact=False)).with_columns(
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
