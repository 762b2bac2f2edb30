"""An operator's decisions are inputs too: each is stored as a batch of a feed of its own."""

import hashlib
import tempfile
from pathlib import Path

import polars as pl

from closemark.stages import intake
from closemark.stages.context import Context
from closemark.store.ledger_schema import Batch


def store_decision(context: Context, feed: str, rows: pl.DataFrame, command: str) -> Batch:
    """Store `rows` of the feed, which are checked like any file's. `command` names the batch."""
    content = rows.write_csv().encode()
    arrival = intake.Arrival(
        path=Path(f"{feed}.csv"),
        name=f"{command}.csv",
        feed=feed,
        size=len(content),
        modified_ns=0,
        in_inbox=False,
        sha256=hashlib.sha256(content).hexdigest(),
    )
    with tempfile.TemporaryDirectory(prefix="ingest-", dir=context.layout.store) as scratch:
        intake.read(arrival, content, Path(scratch) / "rows.arrow")
        with context.layout.lock():
            stored = context.ledger.all(Batch)
            with context.ledger.transaction() as session:
                return intake.store(context, session, arrival, stored)
