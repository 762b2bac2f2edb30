"""Many small batches are read from packs, with the same result."""

import shutil

import pytest

from closemark import Workspace
from closemark.stages.run.context import Context
from closemark.store import batch_list
from closemark.store.inputs import Inputs
from tests.stages.market import moved, quotes, small_workspace
from tests.support import assert_same_bits, day, send

BY_DAY = quotes().partition_by("date")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    workspace = small_workspace(tmp_path_factory.mktemp("whole"))
    workspace.ingest()
    send(workspace, prices_fix=moved("2023-11-07"))
    workspace.run()
    return workspace


@pytest.fixture
def nightly(tmp_path, monkeypatch):
    """A file a day, and a correction among them. Bundles are of 5, and of 25."""
    monkeypatch.setattr(batch_list, "_BUNDLED", 5)
    workspace = small_workspace(tmp_path, prices=BY_DAY[0])
    days = {f"prices_{number:03d}": rows for number, rows in enumerate(BY_DAY) if number}
    for files in (list(days.items())[:40], [("prices_fix", moved("2023-11-07"))], days.items()):
        send(workspace, **dict(files))
        workspace.ingest()
    return workspace


def packs(workspace):
    return sorted(workspace.path.glob("store/packs/prices/*"))


def prices(workspace, *days):
    context = Context.open(workspace.path)
    rows = Inputs(context.layout, context.ledger.batches()).rows("prices", *days)
    return rows.drop("batch_id").sort("date", "isin")


def test_packs_stand_in_for_their_batches(nightly, whole):
    batches = sorted(nightly.path.glob("store/batches/prices/????????.parquet"))
    for path in batches[:65]:
        path.unlink()
    for days in ((), (day("2023-11-07"),) * 2, (day("2023-12-20"), day("2024-02-05"))):
        assert prices(nightly, *days).equals(prices(whole, *days))
    nightly.run()
    assert_same_bits(nightly, whole)


def test_lost_packs_are_not_missed_and_come_back(nightly, whole):
    shutil.rmtree(nightly.path / "store" / "packs")
    assert prices(nightly).equals(prices(whole))
    send(nightly, prices_next=quotes("2024-02-07", "2024-02-07"))
    nightly.ingest()
    assert len(packs(nightly)) == 2 + 3  # 68 batches: two of 25, and three of 5


def test_verify_names_a_pack_that_is_wrong(nightly):
    nightly.run()
    assert nightly.verify().errors == []
    *_, other, last = packs(nightly)
    for content in (other.read_bytes(), b"no longer Parquet"):
        last.unlink()
        last.write_bytes(content)
        (error,) = nightly.verify(check=False).errors
        assert f"{last.name} differs from the batches" in error
    last.unlink()
    assert Workspace(nightly.path).verify().errors == []
