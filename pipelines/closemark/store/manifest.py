"""A publication's manifest: its files, and which inputs each family's figures stand on."""

from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from closemark.core.errors import DataError
from closemark.store.layout import Layout

MANIFEST = "manifest.json"
THROUGHOUT = date.min


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Version(Record):
    """A piece of configuration, from a day on."""

    applies_from: date = THROUGHOUT
    value: dict[str, Any]


class PendingChange(Record):
    value: dict[str, Any]
    effect: str  # the first published figure that it would move


class Configured(Record):
    """The versions of a piece of configuration, oldest first, and any that waits."""

    versions: list[Version]
    pending: PendingChange | None = None

    @classmethod
    def throughout(cls, value: BaseModel) -> "Configured":
        return cls(versions=[Version(value=value.model_dump(mode="json"))])

    def amended(self, value: dict[str, Any]) -> "Configured":
        """With the keys in which `value` differs from the newest version changed in every one.

        So a key that was changed from some day on stays as it was before that day.
        """
        newest = self.versions[-1].value
        return Configured(
            versions=[
                Version(applies_from=each.applies_from, value=_amended(each.value, newest, value))
                for each in self.versions
            ]
        )

    def on(self, day: date) -> dict[str, Any]:
        return next(v.value for v in reversed(self.versions) if v.applies_from <= day)


def _amended(version: Any, was: Any, wanted: Any) -> Any:
    if (
        all(isinstance(each, dict) for each in (version, was, wanted))
        and was.keys() <= wanted.keys()
    ):
        return {
            key: _amended(version[key], was.get(key), value) if key in version else value
            for key, value in wanted.items()
        }
    return version if was == wanted else wanted


class LateRows(Record):
    """Rows of a batch that came after days which they reach, and do not apply throughout.

    A batch is judged in parts, so that a correction holds up neither a new bond in the same file
    nor a market that is behind the others.
    """

    batch_id: int
    feed: str
    replaces: bool
    late_after: date = date.min  # the rows meant are those that reach a day after this one,
    late_through: date  # up to this one,
    subjects: list[str] | None = None  # and are of these bonds, rates or the like; None for all
    reaches_from: date
    rows: int
    applies_from: date | None = None  # None while they are pending
    effect: str = ""  # the first published figure that they would move

    def applies_on(self, day: date) -> bool:
        return self.applies_from is not None and self.applies_from <= day


class IndexRecord(Record):
    definition: Configured
    through: date | None = None  # its last day; before it starts, how far it has been tried
    first_date: date | None = None
    ceased: bool = False
    upcoming: dict[str, date] = {}

    @property
    def last_date(self) -> date | None:
        return self.through if self.first_date else None


class FamilyRecord(Record):
    publication: int = 0  # the last that changed this family
    judged_batch_id: int = 0  # later batches have not been looked at
    settings: Configured
    late_rows: list[LateRows] = []
    indexes: dict[str, IndexRecord] = {}
    code_versions: list[str] = []  # every one that calculated a published row

    @property
    def pending_rows(self) -> list[LateRows]:
        return [rows for rows in self.late_rows if rows.applies_from is None]


class FileEntry(Record):
    sha256: str
    rows: int
    last_date: date | None = None  # of its rows, where that was noted


class Manifest(Record):
    publication: int = 0  # the id of the run that made it; 0 stands for none yet
    parent: int | None = None
    published_at: datetime | None = None
    code_version: str = ""
    last_batch_id: int = 0
    synthetic: bool = False
    restatement_reason: str | None = None
    families: dict[str, FamilyRecord] = {}
    files: dict[str, FileEntry] = {}  # by path within the publication

    @property
    def pending_rows(self) -> Sequence[LateRows]:
        return [rows for family in self.families.values() for rows in family.pending_rows]

    def is_unjudged(self, batch_id: int, reaches_from: date | None) -> bool:
        """Whether the batch reaches published days of a family that has not yet looked at it."""
        return reaches_from is not None and any(
            batch_id > family.judged_batch_id and reaches_from <= (index.last_date or date.min)
            for family in self.families.values()
            for index in family.indexes.values()
        )


def read_manifest(folder: Path) -> Manifest:
    try:
        return Manifest.model_validate_json((folder / MANIFEST).read_bytes())
    except (OSError, ValidationError) as error:
        raise DataError(
            f"{folder / MANIFEST} is missing or damaged. Restore it from a backup."
        ) from error


def current_manifest(layout: Layout) -> Manifest:
    return read_manifest(layout.current) if layout.current.is_symlink() else Manifest()
