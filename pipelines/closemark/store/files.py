"""Writing files so that a crash leaves the old one or the new one, never a part."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

READ_ONLY = 0o444


@contextmanager
def replacing(path: Path, mode: int | None = None) -> Iterator[Path]:
    """A temporary path to write, which then becomes `path`, synced to disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _beside(path)
    try:
        with os_errors():
            yield temporary
        sync(temporary)
        if mode is not None:
            temporary.chmod(mode)
        temporary.replace(path)
        sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def os_errors() -> Iterator[None]:
    """Polars wraps the operating system's errors, such as a full disk's, in its own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or "(os error " not in str(error):
            raise
        raise OSError(str(error)) from error


def write_text(path: Path, text: str, mode: int | None = None) -> None:
    with replacing(path, mode) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_new(path: Path, content: memoryview) -> None:
    """A read-only file, synced to disk, in a folder that is thrown away if the writer dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    path.chmod(READ_ONLY)
    sync(path)


def point(link: Path, target: str) -> None:
    """Make `link` a symbolic link to `target`, in one rename."""
    temporary = _beside(link)
    temporary.symlink_to(target)
    temporary.replace(link)
    sync(link.parent)


def share(source: Path, target: Path) -> None:
    """Give a read-only file a second name; a copy where the file system has no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        with replacing(target, READ_ONLY) as temporary:
            shutil.copyfile(source, temporary)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid4().hex[:8]}.tmp")
