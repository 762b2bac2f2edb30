"""Families' stages in a process of their own, so that they do not share an interpreter.

A worker reads pickles on its standard input: a workspace's folder, and then tasks. It answers each
on its standard output: every piece of progress, and at last what it raised, or None. It ends when
its standard input does, so it never outlives the run.

This module imports nothing heavy, so that a worker can be started before Polars is loaded.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from closemark.core.errors import ClosemarkError
from closemark.core.process import cores, tune_process
from closemark.core.progress import T, Track
from closemark.store.layout import STATE, Layout


@dataclass(frozen=True)
class Worker:
    process: subprocess.Popen[bytes]
    _busy: threading.Lock = field(default_factory=threading.Lock)

    def open(self, root: Path) -> None:
        self._tell(root)

    def run(self, run_id: int, family: str, stages: Sequence[str], track: Track) -> None:
        """Like `run_stage` for each of the stages, with the same progress and errors."""
        assert self.process.stdout is not None, "it was asked for"
        self._tell((run_id, family, stages))
        try:
            error = _follow(self.process.stdout, track)
        except BaseException as fault:
            self.process.kill()  # it may be in the middle of an answer
            status = self.process.wait()
            if not isinstance(fault, EOFError | pickle.UnpicklingError):
                raise
            raise ClosemarkError(
                f"{family}: its process ended with status {status}, so nothing of it was "
                "published. See that the machine has memory to spare, and run again."
            ) from None
        if error is not None:
            raise error

    @contextmanager
    def if_free(self) -> Iterator["Worker | None"]:
        is_free = self._busy.acquire(blocking=False)
        try:
            yield self if is_free and self.process.poll() is None else None
        finally:
            if is_free:
                self._busy.release()

    def _tell(self, message: object) -> None:
        assert self.process.stdin is not None, "it was asked for"
        with suppress(BrokenPipeError):  # that it has ended shows when its answer is read
            os.write(self.process.stdin.fileno(), pickle.dumps(message))


@contextmanager
def started(name: str, threads: int) -> Iterator[Worker]:
    """The name is for whoever lists the machine's processes."""
    # The worker must find the very code that this process did.
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "POLARS_MAX_THREADS": str(threads)}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
    ) as process:
        try:
            yield Worker(process)
        finally:
            process.kill()


@contextmanager
def spare_worker(layout: Layout) -> Iterator[Worker | None]:
    """A night is too short to wait for a worker, but one can load while this process does."""
    families = len(list((layout.current / STATE).glob("*")))
    if "polars" in sys.modules or min(families, cores()) < 2:
        yield None
    else:
        with started("spare", cores() // 2) as worker:
            yield worker


def _follow(answers: IO[bytes], track: Track) -> Exception | None:
    while isinstance(answer := pickle.load(answers), tuple):
        description, count = answer
        for _ in track(range(count), description):
            if (answer := pickle.load(answers)) is not True:
                break
        if count and answer is not True:
            break
    assert answer is None or isinstance(answer, Exception), "stages report one thing at a time"
    return answer


def _work() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run hears it too, and stops this process
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=[messages], daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # for whatever a library prints
    tune_process()

    from closemark.stages.pipeline.family_stages import run_stage
    from closemark.stages.run.context import Context
    from closemark.stages.run.run import Run

    def say(answer: Any) -> None:
        answers.write(pickle.dumps(answer))

    def track(items: Sequence[T], description: str) -> Iterator[T]:
        say((description, len(items)))
        for item in items:
            yield item
            say(True)

    root, opened = messages.get(), cache(Context.open)
    with suppress(ClosemarkError, OSError):  # a task will meet it again, and can say so
        opened(root).ledger.batches()
    while True:
        run_id, family, stages = messages.get()
        try:
            run = Run.resume(opened(root), run_id)
            for stage in stages:
                run_stage(run, family, stage, track)
        except Exception as error:  # noqa: BLE001 - the run raises it
            error.add_note(f"In the process of {family}:\n{traceback.format_exc()}")
            say(_portable(error))
        else:
            say(None)


def _portable(error: Exception) -> Exception:
    """The error itself, unless it would not survive being pickled."""
    try:
        pickle.loads(pickle.dumps(error))
    except (pickle.PickleError, TypeError, AttributeError):
        return RuntimeError("".join(traceback.format_exception_only(error)))
    return error


def _listen(messages: SimpleQueue[Any]) -> None:
    try:
        while True:
            messages.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


if __name__ == "__main__":
    _work()
