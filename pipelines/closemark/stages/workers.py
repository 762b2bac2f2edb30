"""A family's stages in a process of its own, so that long ones do not share an interpreter.

The worker is told its task on the command line. It answers with pickles on its standard output:
each piece of progress, and at last what it raised, or None. It ends when its standard input does,
so it never outlives the run.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from closemark.core.errors import ClosemarkError
from closemark.core.process import tune_process
from closemark.core.progress import T, Track

if TYPE_CHECKING:
    from closemark.stages.run import Run


def run_apart(run: "Run", family: str, stages: Sequence[str], threads: int, track: Track) -> None:
    """Like `run_stage` for each of the stages, with the same progress and errors."""
    task = [str(run.context.layout.root), str(run.pin.id), family, *stages]
    # The worker must find the very code that this process did.
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "POLARS_MAX_THREADS": str(threads)}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *task],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
    ) as worker:
        assert worker.stdout is not None, "it was asked for"
        try:
            error = _follow(worker.stdout, track)
        except (EOFError, pickle.UnpicklingError):
            raise ClosemarkError(
                f"{family}: its process ended with status {worker.wait()}, so nothing of it was "
                "published. See that the machine has memory to spare, and run again."
            ) from None
        finally:
            worker.kill()
    if error is not None:
        raise error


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


def _work(root: str, run_id: str, family: str, *stages: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run hears it too, and stops this process
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # for whatever a library prints
    tune_process()

    from closemark.stages.context import Context
    from closemark.stages.family_stages import run_stage
    from closemark.stages.run import Run

    def say(answer: Any) -> None:
        answers.write(pickle.dumps(answer))

    def track(items: Sequence[T], description: str) -> Iterator[T]:
        say((description, len(items)))
        for item in items:
            yield item
            say(True)

    try:
        run = Run.resume(Context.open(Path(root)), int(run_id))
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


def _end_with_the_run() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    _work(*sys.argv[1:])
