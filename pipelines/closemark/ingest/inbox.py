"""Finding the inbox's files, and the feed that each belongs to."""

from pathlib import Path

from closemark.core import contracts

# Hidden files, spreadsheets' lock files, and downloads still under way.
_PASSING_PREFIXES, _PASSING_SUFFIXES = (".", "~$"), (".tmp", ".part", ".crdownload")


def list_files(inbox: Path) -> list[Path]:
    return sorted(
        path
        for path in inbox.rglob("*")
        if path.is_file()
        and not any(part.startswith(_PASSING_PREFIXES) for part in path.relative_to(inbox).parts)
        and not path.name.endswith(_PASSING_SUFFIXES)
    )


def feed_of(name: str) -> str | None:
    """The feed whose name a file's name starts with."""
    feeds = [feed for feed in vendor_feeds() if name.lower().startswith(feed)]
    return max(feeds, key=len, default=None)


def vendor_feeds() -> list[str]:
    """The feeds that come as files. The others hold an operator's decisions."""
    feeds = map(contracts.feed, contracts.names("feeds"))
    return [feed.name for feed in feeds if not feed.properties.get("decision")]
