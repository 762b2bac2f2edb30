"""A table or column that a release adds is filled in for an old workspace, with no restatement."""

import shutil

import polars as pl
import pytest

from closemark import Workspace
from closemark.store import files
from closemark.store.manifest import MANIFEST, FileEntry, read_manifest
from tests.stages.market import quotes
from tests.support import assert_same_bits, day, published, send
from tests.upgrades import FORMULAS, upgrade

TABLE, WIDENED, COLUMN = "profile_changes", "index_analytics", "convexity"


@pytest.fixture
def earlier(original, tmp_path):
    """The workspace as a release would have left it that had neither the table nor the column."""
    workspace = Workspace(shutil.copytree(original.path, tmp_path / "earlier", symlinks=True))
    folder = (workspace.path / "published" / "current").resolve()
    manifest = read_manifest(folder)
    for path in [path for path in manifest.files if path.startswith((f"{TABLE}/", f"{WIDENED}/"))]:
        rows, entry = pl.read_parquet(folder / path), manifest.files.pop(path)
        (folder / path).unlink()
        if path.startswith(WIDENED):
            rows.drop(COLUMN).write_parquet(folder / path)
            manifest.files[path] = FileEntry(
                sha256=files.sha256(folder / path), rows=entry.rows, last_date=entry.last_date
            )
    manifest.families["mts"].tables.remove(TABLE)
    manifest.families["mts"].versions["closemark"] = "0.1"
    files.write_text(folder / MANIFEST, manifest.model_dump_json())
    for path in folder.glob("warehouse.*"):  # whose views were those of this release
        path.unlink()
    return workspace


def test_they_are_empty_until_the_next_run_fills_them_in(earlier, workspace):
    counts = f"SELECT count({COLUMN}), (SELECT count(*) FROM {TABLE}) FROM {WIDENED}"
    assert earlier.query(counts).row(0) == (0, 0)
    verified = earlier.verify()
    assert verified.upgrades == []

    for each in (earlier, workspace):
        send(each, prices_next=quotes("2024-02-07", "2024-02-07"))
        assert each.run().warnings == []
    assert min(earlier.query(counts).row(0)) > 0
    assert_same_bits(earlier, workspace)
    assert earlier.query("FROM restatements").is_empty()
    assert not (earlier.path / "reports" / "notices").exists()
    assert earlier.verify().upgrades == []


def test_they_are_filled_in_even_while_an_upgrade_is_pending(earlier, original, monkeypatch):
    upgrade(monkeypatch, FORMULAS["durations"])
    send(earlier, prices_next=quotes("2024-02-07", "2024-02-07"))
    (pending,) = earlier.run().warnings
    assert "macaulay_duration would go from" in pending
    before = pl.col("date") < day("2024-02-07")
    assert_same_bits({n: rows.filter(before) for n, rows in published(earlier).items()}, original)
