"""A workspace written in any released format opens whole, and can go on."""

import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from closemark import Workspace
from closemark.store.formats import FORMAT
from tests.stages.market import quotes
from tests.support import day, send


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_sample_opens_verifies_and_runs_another_night(version, tmp_path):
    with tarfile.open(Path(__file__).parent / "released" / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    workspace, written = Workspace(tmp_path), pl.read_parquet(tmp_path / "levels.parquet")

    levels = workspace.query("FROM index_levels ORDER BY ALL")
    assert_frame_equal(levels.select(written.columns), written, check_exact=True)
    before_restating = workspace.query("FROM index_levels ORDER BY ALL", as_of=1)
    assert not before_restating.select(written.columns).equals(written)
    assert len(workspace.status().attention["Pending corrections"]) == 1
    assert workspace.verify().indexes_recalculated == 2

    send(workspace, prices_next=quotes("2024-02-07", "2024-02-07"))
    assert {index.last_date for index in workspace.run().indexes} == {day("2024-02-07")}
    assert "MTS-BROAD" in workspace.restate("The pending one").restated_levels["index_id"]
