"""The quality gate's stage. It has no checks yet."""

from collections.abc import Iterable, Sequence

from closemark.core.progress import Track, untracked
from closemark.families.base import Stop
from closemark.stages.context import Context
from closemark.stages.plan import InForce
from closemark.stages.run import Run


def check(run: Run, track: Track = untracked) -> None:
    """Check the run's inputs, once per feed, and keep the results in the ledger."""


def stops(in_force: InForce, index_ids: Iterable[str]) -> list[Stop]:
    """For each index that needs a market with a failed check, the first unpublished day hit."""
    return []


def run_warnings(run: Run) -> list[str]:
    """What this run's checks warn of."""
    return []


def force(context: Context, batch_ids: Sequence[int], reason: str) -> None:
    """Let these batches past their failed checks."""
