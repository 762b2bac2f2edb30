"""Results that are not published, kept for an operator to look at."""

import shutil
from dataclasses import dataclass

import polars as pl

from closemark.stages.pipeline.calculate import WAITING, Staged, staged_families
from closemark.stages.run.context import Context
from closemark.stages.run.run import Run
from closemark.store.manifest import Record, current_manifest
from closemark.store.results import Published


class Preview(Record):
    base: int
    staged: dict[str, Staged]


@dataclass(frozen=True)
class Latest:
    """The current publication, with whatever the last run calculated and did not publish."""

    context: Context
    results: Published

    def table(self, table: str, family: str = "") -> pl.LazyFrame | None:
        rows = self.results.table(table, family)
        folder = self.context.layout.store / "waiting"
        waiting = sorted(folder.glob(f"{family or '*'}.parquet")) if table == WAITING else []
        if not waiting:
            return rows
        unpublished = pl.scan_parquet(waiting, glob=False)
        if rows is None:
            return unpublished
        key = ["date", "fixing", "family", "isin"]
        return pl.concat([rows, unpublished.join(rows, on=key, how="anti")], how="diagonal")


def latest_results(context: Context) -> Latest:
    layout = context.layout
    results = Published.numbered(layout, current_manifest(layout).publication)
    folder = layout.store / "preview"
    if (folder / "preview.json").exists():
        preview = Preview.model_validate_json((folder / "preview.json").read_bytes())
        if preview.base == results.manifest.publication:
            families = results.manifest.families | {f: s.record for f, s in preview.staged.items()}
            results = Published(
                results.manifest.model_copy(update={"families": families}), results.files
            )
            for family, staged in preview.staged.items():
                results = results.overlaid(folder / family / "files", staged.files)
    return Latest(context, results)


def keep_unpublished(run: Run) -> None:
    """Move what is worth keeping out of a finished run's folder. The caller holds the lock."""
    store, request, staged = run.context.layout.store, run.pin.request, staged_families(run)
    if request.restate:
        return
    (store / "waiting").mkdir(exist_ok=True)
    for family in staged:
        kept, found = (
            store / "waiting" / f"{family}.parquet",
            run.folder / family / "waiting.parquet",
        )
        kept.unlink(missing_ok=True)
        if found.exists():
            found.replace(kept)
    shutil.rmtree(store / "preview", ignore_errors=True)
    if not request.publish:
        for family in staged:
            if (files := run.folder / family / "files").exists():
                (run.folder / "preview" / family).mkdir(parents=True)
                files.replace(run.folder / "preview" / family / "files")
        run.save("preview/preview", Preview(base=run.pin.base, staged=staged))
        (run.folder / "preview").replace(store / "preview")
