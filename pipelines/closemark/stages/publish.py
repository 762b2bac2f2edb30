"""The publication stage: all that the run's families staged, in one swap."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import polars as pl

from closemark.core import contracts
from closemark.stages.calculate import Staged
from closemark.stages.run import Run, code_version
from closemark.store import publication
from closemark.store.inputs import Inputs
from closemark.store.ledger import now
from closemark.store.ledger_schema import Batch
from closemark.store.manifest import FileEntry, Manifest, Record, current_manifest
from closemark.store.publication import PUBLICATION
from closemark.store.results import Published, Writer


class Publishing(Record):
    """What became of a run's staged results."""

    publication: int | None = None  # None where there was nothing new
    refused: list[str] = []  # families that another run published meanwhile


def staged_families(run: Run) -> dict[str, Staged]:
    loaded = {family: run.load(f"{family}/staged", Staged) for family in run.families}
    return {family: staged for family, staged in loaded.items() if staged is not None}


def publish(run: Run) -> Publishing:
    layout, base = run.context.layout, run.base.manifest
    staged = {
        family: each
        for family, each in staged_families(run).items()
        if each.rows_added or each.replaces_rows or each.record != base.families.get(family)
    }
    with layout.lock():
        current = current_manifest(layout)
        publication.record_publications(layout, run.context.ledger, current)
        result = run.load("publishing", Publishing)
        if result is not None and publication.is_recorded(run.context.ledger, run.pin.id):
            return result  # an earlier attempt got as far as the commit
        refused = [f for f in staged if _changed_at(current, f) != _changed_at(base, f)]
        staged = {family: each for family, each in staged.items() if family not in refused}
        is_due = staged or not current.publication or run.pin.last_batch_id > current.last_batch_id
        result = Publishing(publication=run.pin.id if is_due else None, refused=refused)
        run.save("publishing", result)
        if is_due:
            manifest = _publish(run, Published(layout.current.resolve(), current), staged)
            publication.record_publications(layout, run.context.ledger, manifest)
    return result


def _changed_at(manifest: Manifest, family: str) -> int:
    return manifest.families[family].publication if family in manifest.families else 0


def _publish(run: Run, parent: Published, staged: Mapping[str, Staged]) -> Manifest:
    layout, before, own = run.context.layout, parent.manifest, {"publication": run.pin.id}
    manifest = Manifest(
        publication=run.pin.id,
        parent=before.publication or None,
        published_at=now(),
        code_version=code_version(),
        last_batch_id=max(run.pin.last_batch_id, before.last_batch_id),
        synthetic=run.synthetic or before.synthetic,
        replaces_rows=any(each.replaces_rows for each in staged.values()),
        families=before.families | {f: s.record.model_copy(update=own) for f, s in staged.items()},
    )
    sources: dict[str, tuple[Path, FileEntry]] = {
        path: (parent.folder, entry) for path, entry in before.files.items()
    }
    for family, each in staged.items():
        for path, entry in each.files.items():
            sources.pop(path, None)
            if entry is not None:
                sources[path] = (run.folder / family / "files", entry)

    writer = Writer(publication.fresh_folder(layout, run.pin.id), manifest.synthetic)
    batches = [b for b in run.context.ledger.all(Batch) if b.id <= manifest.last_batch_id]
    inputs = Inputs(layout, batches, manifest.pending_rows)
    publication.write_feeds(writer, inputs, before, manifest)
    stamp = pl.lit(run.pin.id, pl.Int32).alias(PUBLICATION)
    writer.write("indexes/all.parquet", _indexes(manifest).with_columns(stamp))
    runs = [parent.read("runs/all.parquet"), _this_run(run, manifest, staged).with_columns(stamp)]
    writer.write("runs/all.parquet", pl.concat(rows for rows in runs if rows is not None))
    publication.commit(layout, manifest, writer, sources)
    return manifest


def _indexes(manifest: Manifest) -> pl.DataFrame:
    rows = []
    for family, record in manifest.families.items():
        for index_id, known in sorted(record.indexes.items()):
            keys = known.definition.on(date.max)
            if known.first_date:
                rows.append(
                    {
                        "index_id": index_id,
                        "name": keys["name"] + " (synthetic)" * manifest.synthetic,
                        "family": family,
                        "currency": keys["currency"],
                        "base_date": keys["base_date"] and date.fromisoformat(keys["base_date"]),
                        "first_date": known.first_date,
                        "last_date": known.last_date,
                        "synthetic": manifest.synthetic,
                        "parent_id": keys["parent"],
                    }
                )
    return pl.DataFrame(rows, contracts.table("indexes").schema)


def _this_run(run: Run, manifest: Manifest, staged: Mapping[str, Staged]) -> pl.DataFrame:
    row = {
        "run_id": run.pin.id,
        "command": run.pin.request.command,
        "run_by": run.pin.run_by,
        "started_at": run.pin.started_at,
        "published_at": manifest.published_at,
        "seconds": (now() - run.pin.started_at).total_seconds(),
        "rows_added": sum(each.rows_added for each in staged.values()),
        "last_batch_id": run.pin.last_batch_id,
        "code_version": manifest.code_version,
    }
    return pl.DataFrame([row], contracts.table("runs").schema)
