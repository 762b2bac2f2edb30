"""The warehouse: one read-only DuckDB file of views for each publication."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from closemark.store import files
from closemark.store.layout import Layout
from closemark.store.sql_text import quoted

if TYPE_CHECKING:
    import duckdb

    from closemark.store.manifest import Manifest

DATABASE = "warehouse.duckdb"
# The folder for which the views were built, since they need absolute paths to work from anywhere,
# and on a second line their fingerprint.
_BUILT_FOR = "warehouse.txt"


def build(folder: Path, manifest: "Manifest", parent: Path | None = None) -> None:
    """Where the parent's warehouse has the same views, a copy of it only needs the new files."""
    import duckdb

    from closemark.store.views import Views, fingerprint

    views = Views(folder, manifest)
    with files.replacing(folder / DATABASE, files.READ_ONLY) as temporary:
        if parent and _built_for(parent)[1:] == [fingerprint()]:
            shutil.copyfile(parent / DATABASE, temporary)
        make = views.repoint if temporary.exists() else views.create
        try:
            with writing(temporary) as database:
                make(database)
        except (duckdb.OperationalError, duckdb.FatalException) as error:
            raise OSError(str(error)) from error
    files.write_text(folder / _BUILT_FOR, f"{folder}\n{fingerprint()}\n")


@contextmanager
def writing(path: Path) -> Iterator["duckdb.DuckDBPyConnection"]:
    import duckdb

    with duckdb.connect() as database:
        # The old storage version lets analysts' older clients open the file.
        database.execute(f"ATTACH {quoted(str(path))} AS new (STORAGE_VERSION 'v1.0.0'); USE new")
        yield database
        # Closing would do this too, but would say nothing of a full disk.
        database.execute("CHECKPOINT new")


def _built_for(folder: Path) -> list[str]:
    is_built = (folder / DATABASE).exists() and (folder / _BUILT_FOR).exists()
    return (folder / _BUILT_FOR).read_text(encoding="utf-8").splitlines() if is_built else []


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


def _is_sound(layout: Layout) -> bool:
    folder = layout.current.resolve()
    return (
        layout.current.is_symlink()
        and layout.warehouse.is_symlink()
        and _built_for(folder)[:1] == [str(folder)]
    )
