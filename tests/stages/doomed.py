"""Runs commands in forked processes, and kills each at a chosen point.

It reads one JSON order a line, and answers with the exit status. Forking spares each victim the
imports. This process itself never calculates, since Polars' threads do not survive a fork.
"""

import json
import os
import resource
import signal
import sys
import time

import great_expectations  # noqa: F401
from sqlalchemy import Engine, event

import closemark.stages.operations.corrections  # noqa: F401
from closemark.cli.main import main


def die_at(step):
    """Kill the process just before its `step`-th rename or ledger commit."""
    steps = iter(range(1, 10**9))

    def tick(*_):
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(lambda name, _: tick() if name == "os.rename" else None)
    event.listen(Engine, "commit", tick)


def victim(order):
    with open(order["log"], "w") as log:  # noqa: PTH123
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    if "step" in order:
        die_at(order["step"])
    if "file_bytes" in order:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (order["file_bytes"],) * 2)
    try:
        main(order["arguments"])
    except SystemExit as exit_:
        sys.stdout.flush()
        os._exit(exit_.code or 0)
    finally:
        os._exit(99)


for line in sys.stdin:
    order = json.loads(line)
    children = []
    for _ in range(order.get("copies", 1)):
        if not (child := os.fork()):
            victim(order)
        children.append(child)
    if "seconds" in order:
        time.sleep(order["seconds"])
        os.kill(children[0], signal.SIGKILL)
    codes = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
    print(json.dumps(codes), flush=True)
