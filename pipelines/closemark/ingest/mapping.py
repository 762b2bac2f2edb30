"""From a table's headings to its feed's columns, by their names or by a source mapping."""

import re
from collections.abc import Sequence

import polars as pl

from closemark.core.errors import DataError, nearest, unknown
from closemark.ingest.faults import EXACT, ROW, shown
from closemark.ingest.reading import Reading, Table, squash

# An unknown column this like an absent one is taken for a slip, since ignoring it would go unseen.
_SLIP = 0.85
_ALSO_CALLED = {"offer": ["ask"]}


def match_headings(headings: Sequence[str], reading: Reading) -> dict[str, int]:
    """The position of each of the feed's columns that is among `headings`."""
    squashed = [squash(heading) for heading in headings]
    mapped, constants = reading.source.columns, reading.constants
    taken = {squash(name) for names in mapped.values() for name in names}
    found = {}
    for column in (column.name for column in reading.columns if column.name not in constants):
        own = (n for n in (column, *_ALSO_CALLED.get(column, [])) if squash(n) not in taken)
        for name in mapped.get(column, own):
            # Punctuation may be all that tells two of a vendor's headings apart.
            if name in headings or (squash(name) and squash(name) in squashed):
                found[column] = (
                    headings.index(name) if name in headings else squashed.index(squash(name))
                )
                break
    return found


def feed_columns(table: Table, reading: Reading) -> tuple[pl.DataFrame, int]:
    """The cells under the feed's names, and how many rows the mapping's `skip` left out."""
    source, found = reading.source, match_headings(table.headings, reading)
    others = {n: name for n, name in enumerate(table.headings) if n not in found.values()}
    if source.extends == "fred":
        found |= _lone_series(table, reading, found, others)
    made = {"quote", "spot"} if source.extends == "ecb" else set()
    _check_header(table, reading, found, {*found, *made, *reading.constants})

    rows = table.cells
    if isinstance(source.skip, dict):
        for name, values in source.skip.items():
            cell = pl.col(str(_position(name, table, found)))
            rows = rows.filter(~_folded(cell).is_in([_fold(value) for value in values]))
    skipped = len(table.cells) - len(rows)
    for number in rows.filter(pl.col(ROW).is_in(list(table.ragged)))[ROW] if table.ragged else ():
        raise DataError(f"{table.where}, row {number}: {table.ragged[number]}")

    named = [pl.col(str(position)).alias(column) for column, position in found.items()]
    if source.extends == "ecb":
        currencies = {n: name for n, name in others.items() if re.fullmatch("[A-Za-z]{3}", name)}
        if not currencies:
            raise DataError(
                f"{table.where}, header: the ecb layout has a column for each currency."
            )
        rows = pl.concat(
            [
                rows.select(ROW, *named, quote=pl.lit(name), spot=pl.col(str(position)))
                for position, name in currencies.items()
            ],
            how="vertical_relaxed",
        )
    else:
        rows = rows.select(ROW, *named)
    rows = _without_blank_rows(rows, table.where)

    translations = dict(source.translate)
    if source.extends == "fred":  # whose older files mark a holiday with a point
        series = reading.contract.properties["observations"][0]
        translations[series] = {".": ""} | translations.get(series, {})
    for column in translations.keys() & set(rows.columns):
        words = {_fold(old): _text(new) for old, new in translations[column].items()}
        cell = pl.col(column)
        unchanged = cell.cast(pl.String)
        if rows.schema[column].is_numeric():
            unchanged = EXACT + unchanged
        rows = rows.with_columns(
            _folded(cell).replace_strict(words, default=unchanged).alias(column)
        )
    constants = (pl.lit(_text(value)).alias(name) for name, value in reading.constants.items())
    return rows.with_columns(constants), skipped


def _text(value: object) -> str:
    return f"{EXACT}{value}" if isinstance(value, float) else str(value)


def _fold(value: object) -> str:
    return str(value).strip().lower()


def _folded(cell: pl.Expr) -> pl.Expr:
    text = cell.cast(pl.String).fill_null("").str.strip_prefix(EXACT)
    return text.str.strip_chars().str.to_lowercase()


def _position(name: str, table: Table, found: dict[str, int]) -> int:
    positions = {squash(heading): n for n, heading in enumerate(table.headings)}
    position = found.get(name, positions.get(squash(name)))
    if position is None:
        problem = unknown("column", name, [*found, *table.headings])
        raise DataError(f"{table.where}, header: in the source's skip, {problem}")
    return position


def _without_blank_rows(rows: pl.DataFrame, where: str) -> pl.DataFrame:
    cells = rows.drop(ROW)
    for name, dtype in cells.schema.items():
        if dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration):
            raise DataError(f"{where}, {name}: a column of {dtype} cannot be read.")
    if any(column.dtype.is_temporal() and not column.has_nulls() for column in cells):
        return rows
    filled = (
        pl.col(name).is_not_nan()
        if dtype.is_float()
        else pl.col(name).cast(pl.String).str.contains(r"\S")
        for name, dtype in cells.schema.items()
    )
    return rows.filter(pl.any_horizontal(filled))


def _lone_series(
    table: Table, reading: Reading, found: dict[str, int], others: dict[int, str]
) -> dict[str, int]:
    column = reading.contract.properties["observations"][0]
    series = {position: name for position, name in others.items() if name}
    if column in found or column in reading.source.columns or "date" not in found:
        return {}
    if len(series) != 1:
        raise DataError(
            f"{table.where}, header: the fred layout has one series, and this file has "
            f"{len(series)}{': ' * bool(series)}{', '.join(series.values())[:200]}. Name the one "
            f'to read with columns = {{ {column} = "…" }} in a [[source]].'
        )
    return {column: next(iter(series))}


def _check_header(table: Table, reading: Reading, found: dict[str, int], have: set[str]) -> None:
    where, feed, source = f"{table.where}, header", reading.contract.name, reading.source
    strangers = {n: name for n, name in enumerate(table.headings) if n not in found.values()}
    for column, position in found.items():
        own = table.headings[position]
        is_exact = own in source.columns.get(column, [])
        if any(
            name == own if is_exact else squash(name) == squash(own) for name in strangers.values()
        ):
            raise DataError(f'{where}: the column "{own}" is there twice.')

    listed = ", ".join(shown(name)[1:-1] for name in table.headings if name)[:200]
    for column in source.columns.keys() - have:
        raise DataError(
            f'{where}: the source reads {column} from "{source.columns[column][0]}", and the file '
            f"has: {listed}."
        )
    absent = [column.name for column in reading.columns if column.name not in have]
    for stranger in strangers.values() if not source.extends else ():
        meant = nearest(re.sub(r"[\s-]+", "_", stranger), absent, _SLIP)
        # forward_3m is another column, and no slip for forward_1m.
        if meant and re.findall(r"\d", meant) == re.findall(r"\d", stranger):
            slip = (
                f"{where}: {shown(stranger)} is not a column of the {feed} feed. "
                f'Did you mean "{meant}"?'
            )
            if not source.columns:
                raise DataError(slip)
            reading.warnings.append(f"{slip} It was not read.")
    needed = [c.name for c in reading.columns if c.key and c.required and c.name in absent]
    if needed:
        advice = f' Name the one to read with columns = {{ {needed[0]} = "…" }} in a [[source]].'
        raise DataError(
            f'{where}: the {feed} feed needs the column "{needed[0]}". The file has: {listed}.'
            + advice * reading.has_workspace
        )
    if source.columns or source.extends:  # a mapping says what it wants of the file
        return
    skipped_by = set(map(squash, source.skip)) if isinstance(source.skip, dict) else set()
    unread = [
        shown(name)[1:-1] if name else f"column {position + 1}"
        for position, name in strangers.items()
        if squash(name) not in skipped_by
        and (name or table.cells.select((_folded(pl.col(str(position))) != "").any()).item())
    ]
    if unread:
        reading.warnings.append(
            f"{table.where}: not in the {feed} feed, so not read: {', '.join(unread)[:300]}."
        )
