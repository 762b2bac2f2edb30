"""What a feed asks of a whole row, beyond its contract's columns.

A feed with such rules has a module here, of its own name, with either or both of:

- `normalise(rows, where, warnings)`, which brings a file's typed columns to the stored form;
- `checks(rows, stored)`, which lists the `Check`s on its new and changed rows.
"""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import polars as pl

from closemark.core.contracts import Contract
from closemark.ingest.faults import refuse_faults

# Gives the rows of any feed that are stored already.
Stored = Callable[[str], pl.DataFrame]


def normalise_rows(
    contract: Contract, rows: pl.DataFrame, where: str, warnings: list[str]
) -> pl.DataFrame:
    deleted = pl.col("deleted").fill_null(False) if "deleted" in rows.columns else pl.lit(False)
    rows = rows.with_columns(deleted=deleted)
    if normalise := _rule(contract, "normalise"):
        rows = normalise(rows, where, warnings)
    observations = [
        c for c in contract.columns if c.name in contract.properties.get("observations", [])
    ]
    observed = [c.name for c in observations if c.name in rows.columns]
    # A file of forwards alone says nothing of the spot: its empty cell clears only the forward.
    if observed and all(c.name in observed for c in observations if c.required):
        # No observation: it takes back one that is stored, and is otherwise left out.
        blank = pl.all_horizontal(pl.col(observed).is_null())
        rows = rows.with_columns(deleted=pl.col("deleted") | blank)
    return rows


def check_rows(contract: Contract, rows: pl.DataFrame, stored: Stored, where: str) -> None:
    """Check whole rows: a file's values together with the stored ones that it leaves alone."""
    if checks := _rule(contract, "checks"):
        refuse_faults(rows, checks(rows, stored), where)


def _rule(contract: Contract, name: str) -> Any:
    module = f"{__name__}.{contract.name}"
    return getattr(import_module(module), name, None) if find_spec(module) else None
