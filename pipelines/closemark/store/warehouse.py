"""The warehouse: one read-only DuckDB file of views for each publication.

Schema `stored` has a view of each table's Parquet files. The view of the same name in `main` shows
its public columns, unless `sql/views` has a query for it.
"""

import glob
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from closemark.core.resources import resource_folder
from closemark.store import files
from closemark.store.layout import Layout

if TYPE_CHECKING:
    from closemark.store.manifest import Manifest

DATABASE = "warehouse.duckdb"
# The folder for which the views were built. They need absolute paths, to work from anywhere.
_BUILT_FOR = "warehouse.path"


def build(folder: Path, manifest: "Manifest") -> None:
    import duckdb

    with (
        files.replacing(folder / DATABASE, files.READ_ONLY) as temporary,
        duckdb.connect() as database,
    ):
        # The old storage version lets analysts' older clients open the file.
        database.execute(f"ATTACH {quoted(str(temporary))} AS new (STORAGE_VERSION 'v1.0.0')")
        database.execute("USE new")
        database.execute(";\n".join(["BEGIN", *_statements(folder, manifest), "COMMIT"]))
    files.write_text(folder / _BUILT_FOR, str(folder))


def link(layout: Layout) -> None:
    if not layout.warehouse.is_symlink():
        files.point(layout.warehouse, f"published/current/{DATABASE}")


def repair(layout: Layout, *, always: bool = False) -> None:
    """Mend the links and views of a workspace that was moved or copied."""
    if not layout.current.exists() or (_is_sound(layout) and not always):
        return
    from closemark.store.manifest import read_manifest

    with layout.lock():
        manifest = read_manifest(layout.current)
        folder = layout.publication(manifest.publication)
        if not layout.current.is_symlink():  # the copy followed the link
            if folder.exists():
                shutil.rmtree(layout.current)
            else:
                layout.current.rename(folder)
            files.point(layout.current, folder.name)
        build(folder, manifest)
        link(layout)


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _is_sound(layout: Layout) -> bool:
    folder = layout.current.resolve()
    return (
        layout.current.is_symlink()
        and layout.warehouse.is_symlink()
        and (folder / DATABASE).exists()
        and (folder / _BUILT_FOR).exists()
        and (folder / _BUILT_FOR).read_text(encoding="utf-8") == str(folder)
    )


def _statements(folder: Path, manifest: "Manifest") -> list[str]:
    from closemark.core import contracts

    queries = {
        path.stem.partition("_")[2]: path.read_text(encoding="utf-8").strip().rstrip(";")
        for path in sorted((resource_folder("sql") / "views").glob("*.sql"))
    }
    statements = ["CREATE SCHEMA stored"]
    for kind in ("tables", "feeds"):
        for name in contracts.names(kind):
            # Files are named one by one: a glob could take in a later publication's.
            paths = (str(folder / path) for path in manifest.files if path.startswith(f"{name}/"))
            listed = ", ".join(quoted(glob.escape(path)) for path in paths)
            source = f"read_parquet([{listed}], hive_partitioning = false)"
            statements.append(f'CREATE VIEW stored."{name}" AS SELECT * FROM {source}')
            if name not in queries:
                public = [
                    f'"{c.name}"' for c in contracts.load(kind, name).columns if not c.internal
                ]
                columns = ", ".join(public + ["batch_id"] * (kind == "feeds"))
                statements.append(f'CREATE VIEW "{name}" AS SELECT {columns} FROM stored."{name}"')
    return statements + [f'CREATE VIEW "{name}" AS\n{query}' for name, query in queries.items()]
