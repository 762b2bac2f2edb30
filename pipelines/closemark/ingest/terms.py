"""A bond's dated rows. Each is stored whole, though it usually changes only a term or two."""

from typing import Any

import polars as pl

from closemark.bonds.terms import ALWAYS
from closemark.core import contracts


def carry_corrections(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """The rows that take a file's undated corrections on into the stored dated rows.

    A corrected term is carried for as long as the dated rows have the value that it replaces. It
    stops at one that changed the term, or that the file gives itself.
    """
    values, undated = contracts.feed("bonds").values, pl.col("valid_from").is_null()
    dated = stored.filter(~undated).sort("valid_from")
    corrections = rows.filter(undated, ~pl.col("deleted")).join(dated, on="isin", how="semi")
    in_file = set(rows.select("isin", "valid_from").rows())
    carried: list[dict[str, Any]] = []
    for row in corrections.to_dicts():
        own = pl.col("isin") == row["isin"]
        for old in stored.filter(own, undated).to_dicts():
            changed = [
                name
                for number, name in enumerate(values)
                if row["_given"] & (1 << number) and row[name] != old[name]
            ]
            for later in dated.filter(own).to_dicts():
                changed = [name for name in changed if later[name] == old[name]]
                if not changed or (row["isin"], later["valid_from"]) in in_file:
                    break
                given = sum(1 << values.index(name) for name in changed)
                carried.append(row | {"valid_from": later["valid_from"], "_given": given})
    return pl.DataFrame(carried, schema=rows.schema)


def inherit_terms(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """A bond's new `valid_from` row takes the columns that its file lacks from the one before."""
    contract = contracts.feed("bonds")
    begins = pl.col("valid_from").fill_null(ALWAYS).alias("_begins")
    if rows.filter(pl.col("valid_from").is_not_null(), ~pl.col("_exists")).is_empty():
        return rows
    earlier = stored.select("isin", begins, pl.col(contract.values).name.prefix("earlier_"))
    joined = (
        rows.with_columns(begins)
        .sort("_begins", maintain_order=True)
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
