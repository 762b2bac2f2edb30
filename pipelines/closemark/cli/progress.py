"""Progress bars on a terminal; in a log, a line for each long stage."""

import sys
from collections.abc import Iterator, Sequence
from functools import cache
from threading import Lock
from typing import TYPE_CHECKING

from closemark.cli.output import tell
from closemark.core.progress import T

if TYPE_CHECKING:
    from rich.progress import Progress

_LONG = 5  # items
_changing = Lock()  # families report from threads of their own


def track(items: Sequence[T], description: str) -> Iterator[T]:
    if not (items and sys.stderr.isatty()):
        if len(items) > _LONG:
            tell(f"{description}…")
        yield from items
        return
    with _changing:
        bars = _bars()
        bars.start()
        bar = bars.add_task(description, total=len(items))
    try:
        for item in items:
            yield item
            bars.advance(bar)
    finally:
        with _changing:
            bars.remove_task(bar)
            if not bars.tasks:
                bars.stop()


@cache
def _bars() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
