"""Families run in processes of their own, which changes nothing that a user sees."""

import shutil
import subprocess
import sys
import time

import psutil
import pytest

from closemark import Workspace
from closemark.core.progress import untracked
from closemark.stages.pipeline import sequence as pipeline
from closemark.stages.pipeline.workers import started
from closemark.stages.run import plan
from closemark.stages.run.context import Context
from closemark.stages.run.run import Request
from tests.conftest import DEMO
from tests.support import assert_same_bits, cli, day

RUN_APART = """
from closemark.stages.pipeline import sequence as pipeline
from closemark.stages.run import plan
from closemark.cli.main import main
plan._LONG_YEARS, pipeline.cores = 0, lambda: 2
main()
"""
RUN_A_NIGHT = """
import sys
from closemark.cli.main import main
from closemark.stages.pipeline import workers
workers.cores, run = lambda: 2, workers.Worker.run
def telling(worker, run_id, family, *others):
    print("apart:", family, file=sys.stderr)
    run(worker, run_id, family, *others)
workers.Worker.run = telling
main()
"""


@pytest.fixture(scope="module")
def on_the_eve(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("eve"))
    assert cli(*DEMO, "--inputs-only", workspace=workspace).code == 0
    workspace.run("2024-02-08")
    return workspace


@pytest.fixture
def eve(on_the_eve, tmp_path):
    return Workspace(shutil.copytree(on_the_eve.path, tmp_path / "copy", symlinks=True))


@pytest.fixture
def apart(tmp_path, monkeypatch):
    """The demo's inputs, in a workspace where every family counts as long."""
    monkeypatch.setattr(plan, "_LONG_YEARS", 0)
    monkeypatch.setattr(pipeline, "cores", lambda: 2)
    workspace = Workspace(tmp_path)
    assert cli(*DEMO, "--inputs-only", workspace=workspace).code == 0
    return workspace


def workers(parent=None):
    children = psutil.Process(parent).children()
    return {
        words[-1]: child
        for child in children
        if "closemark.stages.pipeline.workers" in (words := line(child))
    }


def line(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def run(workspace, track=untracked, spare=None):
    return pipeline.run_pipeline(Context.open(workspace.path), Request(), track, spare)


def test_workers_publish_the_same_bits_and_show_their_progress(apart, demo):
    seen, finished = set(), set()

    def track(items, description):
        seen.update(workers())
        yield from items
        finished.add(description)

    assert run(apart, track).errors == []
    assert seen == {"mts", "canada_hy", "card", "short"}
    assert {f"{name}: {stage}" for name in seen for stage in ("calculation", "proofs")} <= finished
    assert workers() == {}
    assert_same_bits(apart, demo)


def test_a_worker_that_is_killed_stops_its_family_alone(apart, demo):
    def track(items, description):
        if description == "card: calculation":
            workers()["card"].kill()
        return items

    (error,) = run(apart, track).errors
    assert error.startswith("card: its process ended with status -9")
    assert set(apart.query("FROM indexes")["family"]) == {"mts", "canada_hy", "short"}
    apart.run()
    assert_same_bits(apart, demo)


def test_a_workers_message_reaches_the_operator(apart):
    apart.run("2024-02-08")
    damaged = apart.path / "published" / "current" / "constituents" / "mts-recent-2024.parquet"
    damaged.unlink()
    damaged.write_bytes(b"no longer Parquet")
    report = apart.run(check=False)
    (error,) = report.errors
    assert "mts-recent-2024.parquet cannot be read" in error
    assert {index.last_date for index in report.indexes} == {day("2024-02-09")}


def test_no_worker_outlives_a_run_that_is_killed(apart):
    command = [sys.executable, "-c", RUN_APART, "run", "--workspace", apart.path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as parent:
        while not (running := list(workers(parent.pid).values())):
            assert parent.poll() is None
            time.sleep(0.02)
        parent.kill()
    while any(map(line, running)):  # one that has ended has no command line
        time.sleep(0.02)
    assert not list(apart.path.glob("store/runs/*/*/staged.json"))


def test_the_command_shares_a_night_with_a_spare_worker(eve, demo):
    command = [sys.executable, "-c", RUN_A_NIGHT, "run", "--workspace", eve.path]
    # Its standard error ends only when the worker, which shares it, has.
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "apart: " in done.stderr
    assert_same_bits(eve, demo)


def test_a_spare_worker_takes_one_family_after_another(eve, demo, monkeypatch):
    monkeypatch.setattr(pipeline, "cores", lambda: 1)
    monkeypatch.setattr(
        "closemark.stages.pipeline.family_stages.run_steps", None
    )  # not in this process
    with started("spare", 1) as spare:
        assert run(eve, spare=spare).errors == []
    assert_same_bits(eve, demo)


def test_a_night_does_without_a_spare_worker_that_has_died(eve, demo):
    with started("spare", 1) as spare:
        spare.process.kill()
        spare.process.wait()
        assert run(eve, spare=spare).errors == []
    assert_same_bits(eve, demo)
