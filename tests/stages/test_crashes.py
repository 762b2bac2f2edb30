"""A kill, a full disk or a second run leaves a whole publication, and the next run finishes."""

import itertools
import json
import random
import shutil
import signal
import subprocess
import sys
import time

import duckdb
import pytest

from closemark import Workspace
from closemark.stages.intake.ingest import ingest
from closemark.stages.pipeline.family_stages import family_stages, run_stage
from closemark.stages.pipeline.finish import finish
from closemark.stages.pipeline.publish import publish
from closemark.stages.run.context import Context
from closemark.stages.run.run import Request, Run
from closemark.store.ledger_schema import Batch, Publication
from tests.stages.market import moved, quotes
from tests.support import REPOSITORY, assert_same_bits, published, send

NIGHT = quotes("2024-02-07", "2024-02-07")
WHOLE = """
    SELECT (SELECT list(l ORDER BY l) FROM index_levels l), (SELECT count(*) FROM constituents),
        (SELECT max(last_date) FROM indexes), (SELECT max(date) FROM index_analytics)
"""


@pytest.fixture(scope="module")
def doomed(tmp_path_factory):
    log = tmp_path_factory.mktemp("doomed") / "log"
    command = [sys.executable, "-m", "tests.stages.doomed"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=REPOSITORY, **pipes) as server:

        def order(workspace, *arguments, **how):
            arguments = [*arguments, "--workspace", str(workspace.path)]
            print(json.dumps(how | {"arguments": arguments, "log": str(log)}), file=server.stdin)
            server.stdin.flush()
            return json.loads(server.stdout.readline())

        order.log = log
        yield order


def seen_by_a_reader(workspace):
    with duckdb.connect(workspace.path / "warehouse.duckdb", read_only=True) as database:
        return database.sql(WHOLE).fetchall()


class Rehearsal:
    """One command, run again and again from the same starting point."""

    def __init__(self, workspace, doomed, *command):
        self.workspace, self.doomed, self.command = workspace, doomed, command
        workspace.status()  # mends the copy's views
        self.start = shutil.copytree(workspace.path, f"{workspace.path}-start", symlinks=True)
        self.old = seen_by_a_reader(workspace)
        began = time.monotonic()
        assert doomed(workspace, *command) == [0]
        self.seconds = time.monotonic() - began
        self.new, self.bits = seen_by_a_reader(workspace), published(workspace)
        assert self.new != self.old

    def interrupt(self, **how):
        shutil.rmtree(self.workspace.path)
        shutil.copytree(self.start, self.workspace.path, symlinks=True)
        return self.doomed(self.workspace, *self.command, **how)

    def recover(self):
        """Returns whether the interrupted command had committed."""
        found = seen_by_a_reader(self.workspace)
        assert found in (self.old, self.new)
        if self.command[0] == "run":
            self.workspace.run()
        else:
            self.workspace.restate("A correction")
        assert_same_bits(self.workspace, self.bits)

        root, ledger = self.workspace.path, Context.open(self.workspace.path).ledger
        leftovers = [
            *root.rglob("*.tmp"),
            *root.glob("store/runs/*"),
            *root.glob("store/scratch/*"),
        ]
        assert leftovers == []
        folders = sorted(int(path.name) for path in root.glob("published/0*"))
        assert folders == [row.id for row in ledger.all(Publication)]
        assert len(ledger.all(Batch)) == 5  # the new file was stored once
        return found == self.new


def test_a_kill_at_each_step_of_a_night(workspace, doomed):
    send(workspace, prices_next=NIGHT)
    rehearsal = Rehearsal(workspace, doomed, "run")
    committed = []
    for step in itertools.count(1):
        if rehearsal.interrupt(step=step) == [0]:
            break
        committed.append(rehearsal.recover())
    assert len(committed) > 20
    assert committed == sorted(committed)
    assert set(committed) == {False, True}


def test_kills_at_random_moments_of_a_restatement(workspace, doomed):
    send(workspace, prices_fix=moved("2023-12-29"))
    rehearsal = Rehearsal(workspace, doomed, "restate", "--reason", "A correction")
    moments, killed = random.Random(8), 0
    for _ in range(8):
        killed += rehearsal.interrupt(seconds=moments.uniform(0, rehearsal.seconds)) == [
            -signal.SIGKILL
        ]
        rehearsal.recover()
        assert len(list(workspace.path.glob("reports/notices/*.md"))) == 1
    assert killed


@pytest.mark.parametrize("file_bytes", [2_000, 20_000, 100_000])
def test_a_disk_that_takes_no_more_gets_a_message(file_bytes, workspace, doomed):
    send(workspace, prices_next=NIGHT)
    rehearsal = Rehearsal(workspace, doomed, "run")
    assert rehearsal.interrupt(file_bytes=file_bytes) == [1]
    message = doomed.log.read_text()
    assert "Traceback" not in message
    assert "fault in closemark" not in message
    assert "disk" in message
    assert not rehearsal.recover()


def test_runs_at_once_do_not_damage_each_other(workspace, doomed):
    send(workspace, prices_next=NIGHT)
    rehearsal = Rehearsal(workspace, doomed, "run")
    codes = rehearsal.interrupt(copies=3)
    assert 0 in codes
    assert set(codes) <= {0, 1}
    assert rehearsal.recover()
    assert workspace.verify().errors == []


def test_a_run_whose_base_has_moved_is_refused(workspace):
    send(workspace, prices_next=quotes("2024-02-07", "2024-02-08"))
    context = Context.open(workspace.path)
    ingest(context)
    slow = Run.begin(context, Request(through="2024-02-07"))
    for stage in family_stages("mts"):
        run_stage(slow, "mts", stage)
    Workspace(workspace.path).run()
    bits = published(workspace)

    assert publish(slow).refused == ["mts"]
    assert "another run published it first" in finish(slow).errors[0]
    assert_same_bits(workspace, bits)


READER = """
import duckdb, os, pathlib, sys
os.nice(10)
root, days = pathlib.Path(sys.argv[1]), set()
while not (root / "stop").exists():
    with duckdb.connect(root / "warehouse.duckdb", read_only=True) as database:
        row = database.execute(
            "SELECT (SELECT min(last_date) FROM indexes), (SELECT max(date) FROM index_levels),"
            "(SELECT max(date) FROM constituents), (SELECT max(date) FROM prices)"
        ).fetchone()
    assert len(set(row)) == 1, row
    if not days:
        print("reading", flush=True)
    days.add(row[0])
print(len(days))
"""


def test_readers_see_whole_nights_through_fifty_publications(workspace):
    nights = quotes("2024-02-07", "2024-04-30").partition_by("date")[:50]
    workspace.status()
    command = [sys.executable, "-c", READER, workspace.path]
    readers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    try:
        assert all(reader.stdout.readline() for reader in readers)
        for number, night in enumerate(nights):
            send(workspace, **{f"prices_{number}": night})
            assert workspace.run().publication == number + 2
    finally:
        (workspace.path / "stop").touch()
        days_seen = [reader.communicate(timeout=60)[0] for reader in readers]
    assert [reader.returncode for reader in readers] == [0, 0]
    assert all(int(days) > 25 for days in days_seen)
