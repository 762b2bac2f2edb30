"""How long work reports its progress, without knowing who is watching."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from closemark.core.process import cores

T = TypeVar("T")
R = TypeVar("R")


class Track(Protocol):
    def __call__(self, items: Sequence[T], description: str) -> Iterable[T]: ...


def untracked(items: Sequence[T], description: str) -> Iterable[T]:
    return items


def in_threads(
    work: Callable[[T], R], items: Sequence[T], track: Track = untracked, description: str = ""
) -> list[R]:
    """Each item's result, in order, with a thread for each core. A failure drops what is left."""
    pool = ThreadPoolExecutor(cores())
    try:
        return [each.result() for each in track([pool.submit(work, i) for i in items], description)]
    finally:
        pool.shutdown(cancel_futures=True)
