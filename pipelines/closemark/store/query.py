"""Read-only queries on the current warehouse."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from closemark.core.errors import DataError, UsageError
from closemark.store.layout import Layout
from closemark.store.warehouse import DATABASE


@contextmanager
def connect(layout: Layout) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection to one publication, whatever is published while it is open."""
    if not layout.current.exists():
        raise DataError(f"Nothing is published in {layout.root} yet. Run `closemark run` first.")
    with duckdb.connect(layout.current.resolve() / DATABASE, read_only=True) as database:
        yield database


@contextmanager
def selecting(layout: Layout, sql: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection on which to run `sql`, once that is known to be one SELECT."""
    with connect(layout) as database:
        try:
            statements = database.extract_statements(sql)
            # A read-only connection could still COPY over a file.
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise UsageError("`query` runs exactly one SELECT statement.")
            yield database
        except duckdb.IOException as error:
            raise DataError(f"The query could not read a file: {error}") from error
        except duckdb.Error as error:
            raise UsageError(f"The query failed: {error}") from error


def is_synthetic(layout: Layout) -> bool:
    # Read as plain JSON, so that a query need not load the manifest's models.
    return bool(json.loads((layout.current / "manifest.json").read_bytes())["synthetic"])
