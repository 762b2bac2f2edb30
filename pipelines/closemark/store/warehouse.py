"""The warehouse: one read-only DuckDB file of views for each publication."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from closemark.store import files
from closemark.store.layout import Layout

if TYPE_CHECKING:
    from closemark.store.manifest import Manifest

DATABASE = "warehouse.duckdb"
# The folder for which the views were built. They need absolute paths, to work from anywhere.
_BUILT_FOR = "warehouse.path"


def build(folder: Path, manifest: "Manifest") -> None:
    import duckdb

    from closemark.store.views import Views

    with (
        files.replacing(folder / DATABASE, files.READ_ONLY) as temporary,
        duckdb.connect() as database,
    ):
        # The old storage version lets analysts' older clients open the file.
        database.execute(f"ATTACH {quoted(str(temporary))} AS new (STORAGE_VERSION 'v1.0.0')")
        database.execute("USE new")
        database.execute(";\n".join(["BEGIN", *Views(folder, manifest).current(), "COMMIT"]))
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
