"""Finding the inbox's files, and the feed that each belongs to."""

import re
from collections.abc import Iterable
from pathlib import Path

from closemark.core.sources import BUILT_IN, Source, vendor_feeds

# Hidden files, spreadsheets' lock files, and downloads still under way.
_PASSING_PREFIXES, _PASSING_SUFFIXES = (
    (".", "~$"),
    (".tmp", ".part", ".crdownload", ".filepart", "~"),
)
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


def list_files(inbox: Path) -> list[Path]:
    return sorted(
        path
        for path in inbox.rglob("*")
        if path.is_file()
        and not any(part.startswith(_PASSING_PREFIXES) for part in path.relative_to(inbox).parts)
        and not path.name.lower().endswith(_PASSING_SUFFIXES)
        and path.name.lower() not in _SYSTEM_FILES
    )


def feed_of(name: str) -> str | None:
    """The feed whose name a file's name starts with."""
    name = re.sub(r"[\s-]", "_", name.lower())
    return max((feed for feed in vendor_feeds() if name.startswith(feed)), key=len, default=None)


def source_of(path: str, sources: Iterable[Source]) -> Source | None:
    """How a file is read: by the first of `sources` that matches, its name, or a built-in one."""
    feed = feed_of(path.rpartition("/")[2])
    by_name = [Source(feed=feed, pattern=["*"])] if feed else []
    return next((s for s in (*sources, *by_name, *BUILT_IN.values()) if s.matches(path)), None)
