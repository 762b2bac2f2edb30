"""The workspace's format version, and the steps from each older one to the next."""

from collections.abc import Callable
from pathlib import Path

from closemark.core.errors import UsageError
from closemark.store import format_1
from closemark.store.files import write_text

FORMAT = 2
# By the format that each starts from. A step is given the workspace's root, holds the lock, and
# must be safe to run again, since a crash may come before the new number is written.
MIGRATIONS: dict[int, Callable[[Path], None]] = {1: format_1.migrate}


def read_format(marker: Path) -> int:
    if not marker.exists():
        # Without its marker, a workspace that has published may be of any format.
        is_new = not (marker.parents[1] / "published").exists()
        write_text(marker, f"{FORMAT if is_new else 1}\n")
    text = marker.read_text(encoding="utf-8").strip()
    if not text.isdigit() or not all(step in MIGRATIONS for step in range(int(text), FORMAT)):
        raise UsageError(f'{marker} holds "{text[:20]}", which is no known workspace format.')
    if int(text) > FORMAT:
        raise UsageError(
            f"{marker.parents[1]} has workspace format {text}, and this closemark reads formats "
            f"up to {FORMAT}. Upgrade closemark. Nothing was changed."
        )
    return int(text)


def migrate(marker: Path) -> None:
    for step in range(read_format(marker), FORMAT):
        MIGRATIONS[step](marker.parents[1])
        write_text(marker, f"{step + 1}\n")
