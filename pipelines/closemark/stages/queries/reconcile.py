"""Reading someone else's levels or holdings, and the index's own for the same days."""

from pathlib import Path

import polars as pl

from closemark.core import contracts
from closemark.core.config import validated
from closemark.core.errors import DataError
from closemark.core.sources import Source
from closemark.families import OUTLINES
from closemark.ingest.parsing import check_complete, parse_file
from closemark.ingest.readers import read_bytes, read_tables
from closemark.ingest.reading import Reading, squash
from closemark.report import reconciliation
from closemark.report.reconciliation import LEVELS, Reconciliation
from closemark.stages.queries.reader import Reader, reading
from closemark.stages.run.context import Context

# With the family's other bonds at no par, so that one which only the file holds has a value.
_HOLDINGS = """
    WITH held AS (FROM {view} WHERE index_id = $index AND list_contains($days, date))
    SELECT
        date, isin, bond.name, coalesce(par, 0) AS par, coalesce(market_value, 0) AS market_value,
        bond.clean_price, bond.dirty_price,
        coalesce(100 * market_value / nullif(par * bond.dirty_price, 0), if($is_local, 1, NULL))
            AS exchange_rate
    FROM (
        FROM stored.bond_analytics
        WHERE list_contains($days, date) AND family = $family AND basis IN (SELECT basis FROM held)
    ) AS bond
    LEFT JOIN (SELECT date, isin, par, market_value FROM held) USING (date, isin)
"""


def reconcile(
    context: Context, index_id: str, path: Path, tolerance_bp: float, **settings: str | None
) -> Reconciliation:
    """`settings` are keys of a `[[source]]`, such as `date_format`."""
    with reading(context) as reader:
        index = reader.index(index_id)
        theirs = _read(path, index_id, settings)
        if "isin" in theirs.columns:
            return _holdings(reader, index_id, index["family"], theirs, tolerance_bp)
        ours = reader.frame("FROM index_levels WHERE index_id = $index", index=index_id)
    if not any(theirs[figure].count() for figure in LEVELS):
        raise DataError(
            f"{path.name} has no levels and no holdings. It needs date, and either "
            f"{' or '.join(LEVELS)}, or isin and par."
        )
    if ours.join(theirs, on="date", how="semi").is_empty():
        raise DataError(
            f"{path.name} has none of the days of {index_id}, which runs from "
            f"{index['first_date']} to {index['last_date']}."
        )
    return reconciliation.reconcile_levels(ours, theirs, tolerance_bp)


def _holdings(
    reader: Reader, index_id: str, family: str, theirs: pl.DataFrame, tolerance_bp: float
) -> Reconciliation:
    days = [reader.day(index_id, day) for day in theirs["date"].unique().sort()]
    is_local = not OUTLINES[family].worldwide  # all of its bonds are in the index's currency
    asked = {"index": index_id, "days": days, "family": family, "is_local": is_local}
    closing, opening = (
        reader.frame(_HOLDINGS.format(view=view), **asked)
        for view in ("constituents", "constituents_open")
    )
    if closing.is_empty() and opening.is_empty():
        raise DataError(f"{index_id} holds no bonds on {days[0]}. Reconcile its levels instead.")
    theirs = theirs.with_columns(price=pl.coalesce("price", "clean_price"))
    return reconciliation.reconcile_holdings(closing, opening, theirs, tolerance_bp)


def _read(path: Path, index_id: str, settings: dict[str, str | None]) -> pl.DataFrame:
    """The file's rows for the index. It is of holdings if it names bonds."""
    given = {key: value for key, value in settings.items() if value is not None}
    source, content = validated(Source, given, "reconcile"), read_bytes(path, path.name)

    def as_kind(kind: str) -> Reading:
        return Reading(contracts.load("files", kind), source, has_workspace=False)

    tables = read_tables(content, path.name, as_kind("levels"))
    headings = {squash(heading) for table in tables for heading in table.headings}
    how = as_kind("holdings" if "isin" in headings else "levels")
    rows = parse_file(content, path.name, how).rows.remove("deleted")
    check_complete(how.contract, rows.with_columns(_had="_given"), path.name)
    named = rows["index_id"].drop_nulls().unique()
    # A file of one index may call it by the vendor's name.
    rows = rows.filter(pl.col("index_id") == index_id) if len(named) > 1 else rows
    if rows.is_empty():
        raise DataError(f"{path.name} has no rows for {index_id}.")
    return rows.select(*how.contract.schema)
