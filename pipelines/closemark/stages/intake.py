"""One file's way into the input store: read and checked first, stored under the lock later."""

import hashlib
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl
from sqlalchemy.orm import Session

from closemark.bonds.terms import ALWAYS
from closemark.core import contracts
from closemark.core.contracts import Contract
from closemark.core.errors import DataError
from closemark.ingest.parsing import check_complete, parse
from closemark.ingest.readers import read_cells
from closemark.ingest.rules import check_rows
from closemark.stages.context import Context
from closemark.store import batches
from closemark.store.inputs import Inputs
from closemark.store.ledger import now, user
from closemark.store.ledger_schema import Batch


@dataclass
class Arrival:
    """A file on its way in."""

    path: Path
    name: str  # as its user knows it: within the inbox, or as given
    feed: str
    size: int
    modified_ns: int
    in_inbox: bool
    sha256: str | None = None
    spilled: Path | None = None  # its parsed rows, kept on disk while the others are read
    rows_read: int = 0
    span: tuple[date, date] = (date.min, date.max)
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None
    batch: Batch | None = None

    @property
    def contract(self) -> Contract:
        return contracts.feed(self.feed)

    def rows(self) -> pl.DataFrame:
        assert self.spilled is not None, "the file has been read"
        return pl.read_ipc(self.spilled.read_bytes())


def read_content(arrival: Arrival) -> bytes:
    try:
        content = arrival.path.read_bytes()
    except OSError as error:
        raise DataError(f"{arrival.name} cannot be read: {error.strerror}.") from error
    arrival.sha256 = hashlib.sha256(content).hexdigest()
    return content


def read(arrival: Arrival, content: bytes, spill_to: Path) -> None:
    contract = arrival.contract
    parsed = parse(contract, read_cells(content, arrival.name), arrival.name)
    arrival.rows_read, arrival.spilled = parsed.rows_read, spill_to
    arrival.warnings += parsed.warnings
    if (dated_by := contract.properties.get("datedBy")) and parsed.rows_read:
        dates = pl.col(dated_by)
        arrival.span = parsed.rows.select(first=dates.min(), last=dates.max()).row(0)
    with spill_to.open("wb") as file:
        parsed.rows.write_ipc(file, compression="lz4")
    spill_to.with_suffix(".received").write_bytes(content)


def store(context: Context, session: Session, arrival: Arrival, stored: list[Batch]) -> Batch:
    """Add the file as the batch after `stored`. The caller holds the lock."""
    assert arrival.spilled is not None and arrival.sha256 is not None, "the file has been read"
    contract, inputs = arrival.contract, Inputs(context.layout, stored)
    rows = arrival.rows().with_columns(_had=pl.col("_given"))
    changes = batches.find_changes(contract, rows, inputs)
    rows = _inherit_terms(changes.rows, inputs) if contract.name == "bonds" else changes.rows
    kept = rows.filter(~pl.col("deleted"))
    check_complete(contract, kept, arrival.name)
    check_rows(contract, kept, inputs.rows, arrival.name)

    batch = Batch(
        id=stored[-1].id + 1 if stored else 1,
        feed=contract.name,
        path=arrival.name,
        sha256=arrival.sha256,
        rows_stored=len(rows),
        rows_left_out=arrival.rows_read - len(rows),
        synthetic=context.config.synthetic or "synthetic" in arrival.path.name.lower(),
        stored_at=now(),
        stored_by=user(),
    )
    content = arrival.spilled.with_suffix(".received").read_bytes()
    batches.keep_received(context.layout, content, arrival.sha256)
    changes = batches.Changes(batches.with_reach(contract, rows, inputs), changes.repeats)
    batches.write_batch(context.layout, contract, batch, changes)
    session.add(batch)
    session.flush()
    if lacking := batches.note_bonds_without_terms(session, batch, rows, inputs):
        arrival.warnings.append(
            f"{arrival.name}: no terms for {len(lacking):,} of its bonds ({', '.join(lacking[:3])}"
            f"{', …' if len(lacking) > 3 else ''}). Their rows are stored, and count once the "
            "bonds feed has them."
        )
    return batch


def _inherit_terms(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """A bond's new `valid_from` row takes the columns that its file lacks from the one before."""
    contract = contracts.feed("bonds")
    begins = pl.col("valid_from").fill_null(ALWAYS).alias("_begins")
    if rows.filter(pl.col("valid_from").is_not_null(), ~pl.col("_exists")).is_empty():
        return rows
    earlier = inputs.rows("bonds").select(
        "isin", begins, pl.col(contract.values).name.prefix("earlier_")
    )
    joined = (
        rows.with_columns(begins)
        .sort("_begins")
        .join_asof(earlier.sort("_begins"), on="_begins", by="isin", check_sortedness=False)
    )
    inherits = ~pl.col("_exists") & pl.col("earlier_issue_date").is_not_null()
    return joined.with_columns(
        pl.when(inherits, pl.col("_had") & (1 << number) == 0)
        .then(f"earlier_{name}")
        .otherwise(name)
        .alias(name)
        for number, name in enumerate(contract.values)
    ).select(rows.columns)
