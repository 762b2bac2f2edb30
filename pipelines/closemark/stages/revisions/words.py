"""Revisions in words, for operators and for clients."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from closemark.store.batch_list import BatchList
from closemark.store.manifest import FamilyRecord
from closemark.store.revisions import LateRows, NewKeys, Revision, Upgrade


def pending_revisions(records: Mapping[str, FamilyRecord], batches: BatchList) -> list[str]:
    return [
        f"Pending until `closemark restate`: {_for_operators(family, revision, batches)}. The "
        f"first published figure to move is in {revision.effect}."
        for family, record in records.items()
        for revision in record.revisions
        if revision.is_pending
    ]


def _for_operators(family: str, revision: Revision, batches: BatchList) -> str:
    match revision.subject:
        case LateRows() as late:
            kind, batch = "corrected" if late.replaces else "late", batches.numbered(late.batch_id)
            rows = f"{late.rows:,} {kind} row{'s' * (late.rows > 1)}"
            return f"{rows} of {batch.path if batch else late.feed} (batch {late.batch_id})"
        case NewKeys(index_id=None):
            return f"the new settings, for {family}"
        case NewKeys(index_id=index_id):
            return f"the new definition of {index_id}"
        case Upgrade() as upgrade:
            return (
                f"{upgrade_in_words(family, upgrade)}. The nights go on from the published levels, "
                "and `--forward` leaves the past as it is"
            )


def upgrade_in_words(family: str, upgrade: Upgrade) -> str:
    return f"an upgrade ({upgrade.changes}), which for {family} {upgrade.size}"


def for_clients(family: str, record: FamilyRecord, revision: Revision) -> str:
    """For the notice, before the revision is applied."""
    match revision.subject:
        case LateRows(feed=feed):
            return f"Corrected {feed.replace('_', ' ')} for the {family} indexes"
        case NewKeys(index_id=index_id, keys=keys):
            changes = "; ".join(_changed_keys(record.keys_on(index_id), keys, ""))
            return f"{index_id or f'The {family} indexes'}: {changes}"
        case Upgrade() as upgrade:
            return f"The {family} indexes take up an upgrade ({upgrade.changes})"


def _changed_keys(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in new.items():
            yield from _changed_keys(old.get(name), value, name)
    elif old != new:
        yield f"{key} changes from {json.dumps(old)} to {json.dumps(new)}"
