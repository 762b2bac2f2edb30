"""What a piece of work took, and a figure set against its reference."""

import multiprocessing
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psutil

from closemark.core.process import tune_process

T = TypeVar("T")
R = TypeVar("R")

CLOSEMARK = (sys.executable, "-c", "from closemark.cli.main import main; main()")


class BenchmarkError(Exception):
    """The work failed, or the two sides did not do the same work. No figure would mean anything."""


@dataclass(frozen=True)
class Took:
    seconds: float
    cpu_seconds: float

    @property
    def cores(self) -> float:
        return self.cpu_seconds / self.seconds

    def __str__(self) -> str:
        span = f"{self.seconds:.2f} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.1f} ms"
        return f"{span} on {self.cores:.1f} cores"


@dataclass(frozen=True)
class Figure:
    measure: str
    ours: Took | str
    against: Took | str = ""
    result: str = ""
    reach: str = ""
    is_met: bool | None = None


def faster(measure: str, ours: Took, reference: Took, reach: float) -> Figure:
    ratio = reference.seconds / ours.seconds
    return Figure(measure, ours, reference, f"{ratio:.0f} times faster", f"{reach}", ratio >= reach)


def as_long(measure: str, ours: Took, floor: Took, reach: float | None = None) -> Figure:
    ratio = ours.seconds / floor.seconds
    is_met = None if reach is None else ratio <= reach
    return Figure(measure, ours, floor, f"{ratio:.2f} times", f"{reach or ''}", is_met)


def memory(measure: str, peak_gb: float, reach_gb: float) -> Figure:
    size = f"{peak_gb:.2f} GB"
    return Figure(measure, size, result=size, reach=f"{reach_gb} GB", is_met=peak_gb <= reach_gb)


def clocks() -> Took:
    """Now, on the wall and in the CPU time of this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Took(time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime)


def clocks_with_workers() -> Took:
    """Like `clocks`, with the children that are still running. It takes a few milliseconds."""
    running = 0.0
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):  # it has just ended, and so counts in `clocks`
            running += sum(child.cpu_times()[:2])
    now = clocks()
    return Took(now.seconds, now.cpu_seconds + running)


def since(start: Took, read: Callable[[], Took] = clocks) -> Took:
    now = read()
    return Took(now.seconds - start.seconds, now.cpu_seconds - start.cpu_seconds)


def timed(work: Callable[..., T], *arguments: Any) -> tuple[Took, T]:
    start = clocks()
    result = work(*arguments)
    return since(start), result


def repeated(times: int, work: Callable[..., T], *arguments: Any) -> tuple[Took, T]:
    """The median of several runs, and the last one's result."""
    runs = []
    for _ in range(times):
        took, result = timed(work, *arguments)
        runs.append(took)
    return median(runs), result


def in_turns(
    reference: Iterable[R], ours: Sequence[Callable[[], T]]
) -> tuple[Took, list[R], list[tuple[Took, T]]]:
    """The whole of the reference with its parts' results, and the median of each of ours.

    A shared machine's speed drifts by the second, so ours are timed between the reference's parts.
    """
    parts, results, start = [], [], clocks()
    runs: list[list[Took]] = [[] for _ in ours]
    for result in reference:
        parts.append(since(start))
        results.append(result)
        for work, own in zip(ours, runs, strict=True):
            own += (timed(work)[0] for _ in range(3))
        start = clocks()
    return (
        total(parts),
        results,
        [(median(own), work()) for work, own in zip(ours, runs, strict=True)],
    )


def median(runs: Iterable[Took]) -> Took:
    ordered = sorted(runs, key=lambda took: took.seconds)
    return ordered[len(ordered) // 2]


def total(parts: Iterable[Took]) -> Took:
    return Took(*map(sum, zip(*((p.seconds, p.cpu_seconds) for p in parts), strict=True)))


def command(*arguments: object) -> str:
    """Run a program to its end, and return what it printed."""
    done = subprocess.run([*map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise BenchmarkError(f"{done.args} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def apart(work: Callable[..., T], *arguments: Any) -> T:
    """Run in a new process. A child's peak memory starts at its parent's, which so stays low."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), tune_process) as pool:
        return pool.submit(work, *arguments).result()


def with_peak_gb(work: Callable[..., T], *arguments: Any) -> tuple[float, T]:
    """The result, after the highest resident size of this process and its children together."""
    own, done = psutil.Process(), threading.Event()

    def watch() -> int:
        peak = 0
        while not done.wait(0.1):
            with suppress(psutil.NoSuchProcess):  # one has just ended
                peak = max(peak, sum(each.memory_info().rss for each in (own, *own.children())))
        return peak

    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            result = work(*arguments)
        finally:
            done.set()
    # The kernel's own figure for this process catches a peak that falls between two looks.
    alone = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)
    return max(watching.result(), alone) / 1e9, result
