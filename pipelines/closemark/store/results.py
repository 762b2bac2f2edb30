"""The Parquet files of a publication, and of a run that is preparing one."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from closemark.core.notices import SYNTHETIC
from closemark.store import files
from closemark.store.layout import Layout
from closemark.store.manifest import FileEntry, Manifest, read_manifest

STATE = "_state"
EMPTY = "empty.parquet"


def table_file(table: str, family: str, year: int) -> str:
    return f"{table}/{family}-{year}.parquet"


def state_file(family: str, step: str, name: str, year: int) -> str:
    return f"{STATE}/{family}/{step}.{name}-{year}.parquet"


@dataclass(frozen=True)
class Published:
    """One publication, to read."""

    folder: Path
    manifest: Manifest

    @classmethod
    def numbered(cls, layout: Layout, publication: int) -> "Published":
        folder = layout.publication(publication)
        return cls(folder, read_manifest(folder) if publication else Manifest())

    def read(self, path: str) -> pl.DataFrame | None:
        if path not in self.manifest.files:
            return None
        return pl.read_parquet(self.folder / path, glob=False)

    def table(self, table: str, family: str = "") -> pl.LazyFrame | None:
        """All years of a table, for one family or for all."""
        prefix = f"{table}/{family}-" if family else f"{table}/"
        paths = [self.folder / path for path in self.manifest.files if path.startswith(prefix)]
        return pl.scan_parquet(sorted(paths), glob=False) if paths else None

    def state(self, family: str, step: str, year: int) -> dict[str, pl.DataFrame]:
        prefix, suffix = state_file(family, step, "*", year).split("*")
        return {
            path[len(prefix) : -len(suffix)]: pl.read_parquet(self.folder / path, glob=False)
            for path in self.manifest.files
            if path.startswith(prefix) and path.endswith(suffix)
        }


@dataclass(frozen=True)
class Writer:
    """Writes a publication's files into a folder. An entry of None means that a file goes."""

    folder: Path
    synthetic: bool
    entries: dict[str, FileEntry | None] = field(default_factory=dict)

    def write(self, path: str, rows: pl.DataFrame) -> None:
        if rows.is_empty() and not path.endswith(EMPTY):
            self.entries[path] = None
            return
        metadata = {"closemark": SYNTHETIC} if self.synthetic else None
        with files.replacing(self.folder / path, files.READ_ONLY) as temporary:
            rows.write_parquet(temporary, compression="snappy", metadata=metadata)
        self.entries[path] = FileEntry(sha256=files.sha256(self.folder / path), rows=len(rows))
