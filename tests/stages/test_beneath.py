"""An index that stands on others follows them, waits for them, and is restated with them."""

import pytest

from closemark import UsageError, families
from closemark.families import catalogue
from closemark.stages.pipeline import sequence
from closemark.stages.pipeline.finish import finish
from closemark.stages.pipeline.publish import publish
from closemark.stages.run.context import Context
from closemark.stages.run.run import Request, Run
from closemark.stages.scheduling.tasks import advance
from tests.stages import blend
from tests.stages.market import LAST, moved, quotes, small_workspace
from tests.support import assert_same_bits, cli, day, send

CONFIG = """
indexes = ["TOP"]
[prices]
verify = false
[[index]]
id = "TOP"
family = "blend"
components = ["MIX", "MTS-BROAD"]
[[index]]
id = "MIX"
family = "blend"
components = ["MTS-BROAD", "MTS-BROAD-MID"]
"""


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(families.OUTLINES, "blend", blend.OUTLINE)
    monkeypatch.setitem(catalogue.FAMILIES, "blend", blend.FAMILY)


@pytest.fixture
def stacked(tmp_path):
    workspace = small_workspace(tmp_path / "stacked", config=CONFIG)
    workspace.backfill()
    return workspace


def last_dates(workspace):
    return dict(workspace.query("SELECT index_id, max(date) FROM index_levels GROUP BY ALL").rows())


def test_one_run_calculates_every_layer(stacked):
    rows = stacked.query("FROM index_levels WHERE return_pct IS NOT NULL")
    returns = rows.pivot("index_id", index="date", values="return_pct")
    broad, mid = returns["MTS-BROAD"], returns["MTS-BROAD-MID"]
    assert len(returns) > 40
    assert (returns["TOP"] - (0.75 * broad + 0.25 * mid)).abs().max() < 1e-14
    assert set(last_dates(stacked).values()) == {day(LAST)}
    assert stacked.verify().indexes_recalculated == 4


def test_nights_equal_the_backfill(stacked, tmp_path):
    nightly = small_workspace(tmp_path / "nightly", config=CONFIG)
    for night in ("2023-11-15", "2023-11-30", "2023-12-23", "2024-01-02", "2024-01-31", LAST):
        nightly.run(night)
    assert_same_bits(nightly, stacked)


def test_a_schedulers_tasks_give_the_same(stacked, tmp_path):
    tasks = small_workspace(tmp_path / "tasks", config=CONFIG)
    tasks.ingest()
    run = Run.begin(Context.open(tasks.path), Request())
    for family in ("blend", "mts"):  # a scheduler starts all of the families at once
        advance(run, family)
    assert sequence.later_rounds(run) == []
    publish(run)
    assert finish(run).errors == []
    assert_same_bits(tasks, stacked)


def test_it_waits_for_them(stacked):
    send(stacked, prices_after_a_gap=quotes("2024-02-08", "2024-02-08"))
    errors = stacked.run("2024-02-08", check=False).errors
    assert any("MIX" in line and "it stands on MTS-BROAD" in line for line in errors)
    assert any("TOP" in line and "it stands on MIX" in line for line in errors)
    assert set(last_dates(stacked).values()) == {day(LAST)}

    send(stacked, prices_gap=quotes("2024-02-07", "2024-02-07"))
    stacked.run()
    assert set(last_dates(stacked).values()) == {day("2024-02-08")}


def test_it_never_gets_ahead_of_the_slowest(stacked):
    send(stacked, prices_next=quotes("2024-02-07", "2024-02-07"))
    stacked.run(index=["MTS-BROAD", "MIX"], check=False)
    assert last_dates(stacked) == dict.fromkeys(("TOP", "MIX", "MTS-BROAD-MID"), day(LAST)) | {
        "MTS-BROAD": day("2024-02-07")
    }


def test_it_is_restated_with_them_even_if_only_they_are_named(stacked, tmp_path):
    fresh = small_workspace(tmp_path / "fresh", config=CONFIG)
    fresh.ingest()
    for workspace in (stacked, fresh):
        send(workspace, prices_fix=moved("2023-12-12"))
    assert len(stacked.run().warnings) == 1
    result = cli("restate", "--family", "mts", "--reason", "A price", workspace=stacked)
    assert result.code == 0, result.err
    restated = stacked.query("SELECT DISTINCT index_id FROM restatements")["index_id"]
    assert set(restated) == {"TOP", "MIX", "MTS-BROAD", "MTS-BROAD-MID"}
    fresh.backfill()
    assert_same_bits(stacked, fresh)


def test_they_are_not_restated_without_it(stacked, monkeypatch):
    before = stacked.query("FROM index_levels ORDER BY ALL")
    send(stacked, prices_fix=moved("2023-12-12"))
    stacked.run()
    monkeypatch.setattr(blend, "pl", None)  # so that its step fails
    with pytest.raises(AttributeError):
        stacked.restate("A price")
    assert stacked.query("FROM index_levels ORDER BY ALL").equals(before)


@pytest.mark.parametrize(
    ("component", "error"),
    [("TOP", "stands on MIX.*No index can stand on itself"), ("MTS-BRAOD", "unknown index")],
)
def test_a_circle_or_an_unknown_index_is_refused(tmp_path, component, error):
    workspace = small_workspace(tmp_path, config=CONFIG.replace("MTS-BROAD-MID", component))
    with pytest.raises(UsageError, match=error):
        workspace.run()
