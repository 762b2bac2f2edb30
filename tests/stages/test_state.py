"""State that a started index should have is never taken for empty."""

import re

import polars as pl
import pytest

from closemark.families.catalogue import FAMILIES
from closemark.store import files
from closemark.store.manifest import MANIFEST, read_manifest
from tests.stages.market import quotes
from tests.support import assert_same_bits, cli, day, send


def lose(workspace, state, rows=None):
    """Take away its file of 2024, or only some of its rows, as a faulty migration might."""
    folder = (workspace.path / "published" / "current").resolve()
    manifest, path = read_manifest(folder), f"_state/mts/{state}-2024.parquet"
    stored = pl.read_parquet(folder / path)
    (folder / path).unlink()
    if rows is None:
        del manifest.files[path]
    else:
        stored.remove(rows).write_parquet(folder / path)
        manifest.files[path].sha256 = files.sha256(folder / path)
    files.write_text(folder / MANIFEST, manifest.model_dump_json())


@pytest.mark.parametrize("state", [state.name for state in FAMILIES["mts"].states])
def test_a_missing_file_is_an_error(workspace, original, state):
    lose(workspace, state)
    send(workspace, prices_next=quotes("2024-02-07", "2024-02-07"))
    (error,) = workspace.run(check=False).errors
    assert f"the state {state} of MTS-BROAD, MTS-BROAD-IG at 2024-01-31 is missing" in error
    assert_same_bits(workspace, original)


def test_a_missing_level_is_an_error_and_the_command_that_it_names_mends_it(workspace, original):
    lose(workspace, "levels", pl.col("index_id") == "MTS-BROAD-IG")
    send(workspace, prices_next=quotes("2024-02-07", "2024-02-07"))
    (error,) = workspace.run(check=False).errors
    assert "the state levels of MTS-BROAD-IG at 2024-01-31 is missing" in error

    command = re.search("`closemark (.*) …`", error)[1].split()
    assert cli(*command, "Lost state", workspace=workspace).code == 0
    assert_same_bits(workspace, original)
    assert {index.last_date for index in workspace.run().indexes} == {day("2024-02-07")}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=list(FAMILIES))
def test_each_state_has_a_contract_that_names_its_owner(family):
    assert len({state.name for state in family.states}) == len(family.states)
    assert any(state.required for state in family.states)
    for state in family.states:
        assert state.owner in state.contract.schema
