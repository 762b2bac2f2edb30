"""The SQL of the warehouse's views and macros.

Schema `stored` has a view of each table's Parquet files. The view of the same name in `main` shows
its public columns, unless `sql/views` has a query for it.
"""

import glob
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from closemark.core import contracts
from closemark.core.contracts import Contract
from closemark.core.resources import resource_folder
from closemark.store.manifest import Manifest
from closemark.store.results import HISTORY, PUBLICATION, REPLACED_IN
from closemark.store.warehouse import quoted

# Each of these also has a macro, such as index_levels_as_of(12).
AS_OF_MACROS = (
    *("index_levels", "index_fixings", "index_analytics", "bond_analytics", "constituents"),
    *("constituents_open", "profiles"),
)
_STORED = re.compile(r'\bstored\."?(\w+)"?')


@dataclass(frozen=True)
class Views:
    folder: Path
    manifest: Manifest

    def current(self) -> Iterator[str]:
        yield "CREATE SCHEMA stored"
        for name in _contracts():
            yield f'CREATE VIEW stored."{name}" AS SELECT * FROM {self._files(name)}'
        queries = _queries()
        yield from _public(queries)
        yield (
            "CREATE MACRO stored.known_at(publication_id) AS TABLE SELECT run_id FROM stored.runs "
            "WHERE sequence <= coalesce((SELECT sequence FROM stored.runs WHERE run_id = "
            "publication_id), error('There is no such publication: see the view runs.'))"
        )
        known = "(FROM stored.known_at(publication_id))"
        for name in AS_OF_MACROS:
            query = _STORED.sub(lambda found: f"({self._as_of(found[1], known)})", queries[name])
            yield f"CREATE MACRO {name}_as_of(publication_id) AS TABLE\n{query}"

    def as_of(self, publications: list[int]) -> Iterator[str]:
        """The same views over the rows that stood when just these publications had been made."""
        yield "CREATE SCHEMA stored"
        known = f"({', '.join(map(str, publications))})"
        for name in _contracts():
            yield f'CREATE VIEW stored."{name}" AS {self._as_of(name, known)}'
        yield from _public(_queries())

    def _as_of(self, name: str, known: str) -> str:
        if name == "indexes":  # which is written afresh each time
            return (
                "SELECT listed.* REPLACE (first AS first_date, last AS last_date) "
                f"FROM {self._files(name)} AS listed JOIN (SELECT index_id, min(date) AS first, "
                f"max(date) AS last FROM ({self._as_of('index_levels', known)}) GROUP BY index_id) "
                "USING (index_id)"
            )
        standing = f"SELECT * FROM {self._files(name)} WHERE {PUBLICATION} IN {known}"
        if not (history := self._listed(f"{HISTORY}/{name}")):
            return standing
        return (
            f"{standing} UNION ALL BY NAME SELECT * EXCLUDE ({REPLACED_IN}) FROM {history} "
            f"WHERE {PUBLICATION} IN {known} AND {REPLACED_IN} NOT IN {known}"
        )

    def _files(self, name: str) -> str:
        if listed := self._listed(name):
            return listed
        # A table that is newer than this publication.
        columns = [f'NULL::{c.sql_type} AS "{c.name}"' for c in _contracts()[name].columns]
        extra = [PUBLICATION] + ["batch_id"] * (name in contracts.names("feeds"))
        return f"(SELECT {', '.join(columns + [f'0 AS {c}' for c in extra])} WHERE false)"

    def _listed(self, prefix: str) -> str | None:
        """Files are named one by one: a glob could take in a later publication's."""
        paths = [self.folder / p for p in self.manifest.files if p.startswith(f"{prefix}/")]
        listed = ", ".join(quoted(glob.escape(str(path))) for path in paths)
        return f"read_parquet([{listed}], hive_partitioning = false)" if paths else None


def _contracts() -> dict[str, Contract]:
    return {name: contracts.table(name) for name in contracts.names("tables")} | {
        name: contracts.feed(name) for name in contracts.names("feeds")
    }


def _queries() -> dict[str, str]:
    """Each public view's query, in an order in which they can be made."""
    own = {
        path.stem.partition("_")[2]: path.read_text(encoding="utf-8").strip().rstrip(";")
        for path in sorted((resource_folder("sql") / "views").glob("*.sql"))
    }
    plain = {}
    for name, contract in _contracts().items():
        columns = [f'"{column.name}"' for column in contract.columns if not column.internal]
        columns += ["batch_id"] * (name in contracts.names("feeds"))
        plain[name] = f'SELECT {", ".join(columns)} FROM stored."{name}"'
    return {name: query for name, query in plain.items() if name not in own} | own


def _public(queries: dict[str, str]) -> Iterator[str]:
    return (f'CREATE VIEW "{name}" AS\n{query}' for name, query in queries.items())
