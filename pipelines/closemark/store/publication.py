"""Building a publication beside the current one, and swapping it in. The caller holds the lock."""

import shutil
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import polars as pl

from closemark.core import contracts
from closemark.store import files, warehouse
from closemark.store.inputs import Inputs
from closemark.store.layout import Layout
from closemark.store.ledger import Ledger
from closemark.store.ledger_schema import Publication
from closemark.store.manifest import MANIFEST, FileEntry, Manifest, read_manifest
from closemark.store.results import EMPTY, Writer

# Each calculated row names the publication that first held it.
PUBLICATION = "publication"


def stored_schemas() -> Iterator[tuple[str, pl.Schema]]:
    """The columns of the Parquet files of each table and feed."""
    for name in contracts.names("tables"):
        yield name, pl.Schema({**contracts.table(name).schema, PUBLICATION: pl.Int32()})
    for name in contracts.names("feeds"):
        yield name, pl.Schema({**contracts.feed(name).schema, "batch_id": pl.Int32()})


def write_feeds(writer: Writer, inputs: Inputs, parent: Manifest, manifest: Manifest) -> None:
    """Write again each year of a feed whose rows in force may differ from the parent's."""
    before, after = (
        {(late.batch_id, late.replaces) for late in each.pending_rows}
        for each in (parent, manifest)
    )
    rejudged = {batch_id for batch_id, _ in before ^ after}
    years: set[tuple[str, int | None]] = set()
    for batch in inputs.batches:
        if batch.rows_stored and (batch.id > parent.last_batch_id or batch.id in rejudged):
            first, last = batch.first_date, batch.last_date
            spanned = range(first.year, last.year + 1) if first and last else [None]
            years.update((batch.feed, year) for year in spanned)
    for feed, year in years:
        bounds = (date(year, 1, 1), date(year, 12, 31)) if year else ()
        rows = inputs.rows(feed, *bounds).sort(contracts.feed(feed).key)
        writer.write(f"{feed}/{year or 'all'}.parquet", rows)


def commit(
    layout: Layout,
    manifest: Manifest,
    writer: Writer,
    sources: Mapping[str, tuple[Path, FileEntry]],
) -> None:
    """Publish what `writer` wrote, with the files in `sources` that it did not write or remove."""
    folder = writer.folder
    paths = {path for path in sources if not path.endswith(EMPTY)} - writer.entries.keys()
    filled = {p.split("/")[0] for p in paths | {p for p, e in writer.entries.items() if e}}
    for name, schema in stored_schemas():
        if name not in filled:
            writer.write(f"{name}/{EMPTY}", pl.DataFrame(schema=schema))
    for path in paths:
        files.share(sources[path][0] / path, folder / path)
    entries = {path: sources[path][1] for path in paths} | writer.entries
    manifest.files = {path: entry for path, entry in sorted(entries.items()) if entry}

    files.write_text(folder / MANIFEST, manifest.model_dump_json(indent=1), files.READ_ONLY)
    warehouse.build(folder, manifest)
    for each in {(folder / path).parent for path in manifest.files} | {folder, layout.published}:
        files.sync(each)
    files.point(layout.current, folder.name)  # this rename is the commit
    warehouse.link(layout)


def fresh_folder(layout: Layout, publication: int) -> Path:
    folder = layout.publication(publication)
    if folder.exists():  # left by an attempt that died before its commit
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    return folder


def record_publications(layout: Layout, ledger: Ledger, manifest: Manifest) -> None:
    """Bring the ledger up to the manifests, which a crash after a commit leaves it behind."""
    with ledger.transaction() as session:
        while manifest.published_at and not session.get(Publication, manifest.publication):
            session.add(
                Publication(
                    id=manifest.publication,
                    parent_id=manifest.parent,
                    published_at=manifest.published_at,
                    last_batch_id=manifest.last_batch_id,
                )
            )
            if manifest.parent is None:
                break
            manifest = read_manifest(layout.publication(manifest.parent))


def is_recorded(ledger: Ledger, publication: int) -> bool:
    with ledger.transaction() as session:
        return session.get(Publication, publication) is not None
