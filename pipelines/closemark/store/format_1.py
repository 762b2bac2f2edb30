"""From workspace format 1 to format 2.

Format 2 has one list of revisions in each family's record, and keeps state under the names of its
contracts. No published table changes. This module knows both formats as they were, and so takes
nothing from the code that reads the current one.
"""

import io
import json
from pathlib import Path
from typing import Any

from closemark.core.errors import DataError
from closemark.store import files

Json = dict[str, Any]

_OF_BONDS = (
    "index_levels index_analytics bond_analytics constituents rebalanced_holdings contributions "
    "profile_changes price_decisions rolled_days"
)
_TABLES = {
    "mts": f"{_OF_BONDS} profiles selections index_fixings price_thresholds",
    "canada_hy": f"{_OF_BONDS} memberships",
    "card": f"{_OF_BONDS} profiles selections hedges card_buckets card_turnover",
    "short": "index_levels short_events short_sessions",
}


def converted_manifest(manifest: Json) -> Json:
    """Earlier publications keep their manifests as they were written, and are read through this."""
    families = {name: _converted_record(name, each) for name, each in manifest["families"].items()}
    return manifest | {"format": 2, "families": families}


def migrate(root: Path) -> None:
    folder = _current_publication(root)
    if folder is not None:
        manifest = json.loads((folder / "manifest.json").read_bytes())
        if "format" not in manifest:
            manifest = converted_manifest(manifest)
            manifest["files"] = _with_converted_state(folder, manifest["files"])
            # This rename is the migration's commit.
            text = json.dumps(manifest, indent=1)
            files.write_text(folder / "manifest.json", text, files.READ_ONLY)
        for path in folder.glob("_state/*/*.*.parquet"):
            path.unlink()
    if (preview := root / "store" / "preview" / "preview.json").exists():
        document = json.loads(preview.read_bytes())
        for family, staged in document["staged"].items():
            staged["record"] = _converted_record(family, staged["record"])
        files.write_text(preview, json.dumps(document))


def _current_publication(root: Path) -> Path | None:
    """Its numbered folder, if there is one: a copy may have made a folder of the link."""
    current = root / "published" / "current"
    if not (current / "manifest.json").exists():
        return None
    try:
        number = json.loads((current / "manifest.json").read_bytes())["publication"]
    except (ValueError, KeyError) as error:
        raise DataError(f"{current}/manifest.json is damaged. Restore it from a backup.") from error
    numbered = current.with_name(f"{number:06d}")
    return numbered if numbered.exists() else current


def _converted_record(family: str, record: Json) -> Json:
    if "revisions" in record:
        return record
    record = dict(record)
    revisions = []
    for rows in map(dict, record.pop("late_rows")):
        applies_from, effect = rows.pop("applies_from"), rows.pop("effect")
        revisions.append(_revision(rows | {"kind": "rows"}, applies_from, effect))

    def first_keys(configured: Json, index_id: str | None) -> Any:
        first, *later = configured["versions"]
        subject = {"kind": "keys", "index_id": index_id}
        for each in later:
            revisions.append(_revision(subject | {"keys": each["value"]}, each["applies_from"]))
        if each := configured["pending"]:
            revisions.append(_revision(subject | {"keys": each["value"]}, None, each["effect"]))
        return first["value"]

    record["settings"] = first_keys(record["settings"], None)
    record["indexes"] = {
        index_id: known | {"definition": first_keys(known["definition"], index_id)}
        for index_id, known in record["indexes"].items()
    }
    # Such as "closemark 0.2.0 polars 2.2.0 numpy 2.4.6 Linux x86_64".
    words = "".join(record["code_versions"][-1:]).split()
    versions = dict(zip(words[0:6:2], words[1:6:2], strict=True))
    tables = _TABLES[family].split()
    return record | {"revisions": revisions, "versions": versions, "tables": tables}


def _revision(subject: Json, applies_from: str | None, effect: str = "") -> Json:
    status = "forward" if applies_from else "pending"
    return {"subject": subject, "status": status, "applies_from": applies_from, "effect": effect}


def _with_converted_state(folder: Path, entries: Json) -> Json:
    from closemark.store.format_1_state import converted_state  # only this needs Polars

    old: dict[tuple[str, str], dict[str, Path]] = {}
    kept = {}
    for path, entry in entries.items():
        if not path.startswith("_state/"):
            kept[path] = entry
            continue
        file = folder / path
        if not file.is_file() or files.sha256(file) != entry["sha256"]:
            raise DataError(f"{file} is missing or damaged. Restore it from a backup.")
        name, _, year = file.stem.rpartition("-")
        old.setdefault((file.parent.name, year), {})[name] = file
    for (family, year), paths in old.items():
        for name, rows in converted_state(family, paths).items():
            path, content = f"_state/{family}/{name}-{year}.parquet", io.BytesIO()
            rows.write_parquet(content)
            files.write_new(folder / path, content.getbuffer())
            kept[path] = {"sha256": files.sha256(folder / path), "rows": len(rows)}
        files.sync(folder / "_state" / family)
    return dict(sorted(kept.items()))
