"""Finding the inbox's files, and the feed that each belongs to."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from closemark.core.sources import BUILT_IN, Source, vendor_feeds

# Hidden files, spreadsheets' lock files, and downloads still under way.
_PASSING_PREFIXES, _PASSING_SUFFIXES = (
    (".", "~$"),
    (".tmp", ".part", ".crdownload", ".filepart", "~"),
)
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


def list_files(inbox: Path) -> dict[str, tuple[int, int]]:
    """Each file's size and time of change, by its path in the inbox. There may be very many."""
    found, folders = {}, [""] * inbox.is_dir()
    for folder in folders:
        with suppress(FileNotFoundError), os.scandir(inbox / folder) as entries:
            for entry in entries:
                name = entry.name.lower()
                if name.startswith(_PASSING_PREFIXES):
                    continue
                if entry.is_dir(follow_symlinks=False):
                    folders.append(f"{folder}{entry.name}/")
                elif entry.is_file() and not (
                    name.endswith(_PASSING_SUFFIXES) or name in _SYSTEM_FILES
                ):
                    try:
                        stat = entry.stat()
                    except FileNotFoundError:  # moved away since it was listed
                        continue
                    found[folder + entry.name] = stat.st_size, stat.st_mtime_ns
    return found


def feed_of(name: str) -> str | None:
    """The feed whose name a file's name starts with."""
    name = re.sub(r"[\s-]", "_", name.lower())
    return max((feed for feed in vendor_feeds() if name.startswith(feed)), key=len, default=None)


def source_of(path: str, sources: Iterable[Source]) -> Source | None:
    """How a file is read: by the first of `sources` that matches, its name, or a built-in one."""
    feed = feed_of(path.rpartition("/")[2])
    by_name = [Source(feed=feed, pattern=["*"])] if feed else []
    return next((s for s in (*sources, *by_name, *BUILT_IN.values()) if s.matches(path)), None)
