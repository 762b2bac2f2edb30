"""The data dictionary, from the comments that the warehouse takes from the contracts."""

import polars as pl

COLUMNS = """
    SELECT view_name, views.comment AS purpose, column_name, data_type, columns.comment
    FROM duckdb_views() AS views
    JOIN duckdb_columns() AS columns ON table_oid = view_oid
    WHERE views.schema_name = 'main' AND NOT views.internal
    ORDER BY view_name, column_index
"""
_INTRODUCTION = """\
# Data dictionary

Every view of the [warehouse](warehouse.md). Prices are per 100 of par, and amounts are in units of
currency. A name ending in `_pct` is in percent, and one in `_bp` in basis points. Weights are
fractions. `closemark warehouse dictionary` makes this page from `data_contracts/`.
"""


def data_dictionary(columns: pl.DataFrame) -> str:
    parts = [_INTRODUCTION]
    for (view, purpose), rows in columns.group_by("view_name", "purpose", maintain_order=True):
        lines = [
            f"## `{view}`",
            "",
            purpose,
            "",
            "| Column | Type | Meaning |",
            "| --- | --- | --- |",
        ]
        for name, kind, meaning in rows.select("column_name", "data_type", "comment").iter_rows():
            lines.append(f"| `{name}` | {kind.lower()} | {meaning.replace('|', '&#124;')} |")
        parts.append("\n".join([*lines, ""]))
    return "\n".join(parts)
