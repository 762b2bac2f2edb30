"""Finding the table in a grid of text cells: below any titles, above any notes.

Nothing that could be a row of data is dropped: it stays, to be refused with its number.
"""

import re
from collections.abc import Sequence

import polars as pl

from closemark.core.errors import DataError
from closemark.ingest.dates import looks_like_date
from closemark.ingest.faults import EXACT, ROW, shown
from closemark.ingest.mapping import match_headings
from closemark.ingest.reading import Reading, Table

WIDTH = "_width"  # how many cells a text file's row has
HEADER_ROWS = 100  # the header is looked for this far down
_MOST_NOTES = 50

_NUMBER = re.compile(r"[-+]?[\d.,:/' -]*\d[\d.,:/' %eE+-]*")
_IDENTIFIER = re.compile(r"[A-Z]{2}[A-Z0-9._-]*\d[A-Z0-9._-]*")
_LABEL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|count|rows|records|sources?|notes?|page|end"
    r"|eof|trailer|generated|exported|created|copyright|disclaimer)($|[\s:=.])"
    r"|\(?\d+ (rows?|records?)|[#*©]|```|[-=_]{3,}$",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[]?(%|pct|percent|[€£$¥]|eur|usd|gbp|cad|jpy|per 100|units?|text|code|date|[-/]"
    r"|[ymd]{2,4}([-/.][ymd]{2,4}){1,2})[)\]]?",
    re.IGNORECASE,
)


def header_score(cells: Sequence[str | None], reading: Reading) -> tuple[int, bool]:
    """Higher for a row more like the feed's header."""
    matched = match_headings([cell or "" for cell in cells], reading)
    return len(matched), bool(matched) and not any(map(_is_value, _filled(cells)))


def find_table(
    grid: pl.DataFrame, where: str, reading: Reading, separator: str | None = None
) -> Table:
    if not isinstance(skip := reading.source.skip, dict):
        grid = grid.filter(
            pl.col(ROW) > skip if isinstance(skip, int) else ~pl.col(ROW).is_in(skip)
        )
    cells = pl.exclude(ROW, WIDTH)
    grid = grid.filter(pl.any_horizontal(cells.str.contains(r"\S")))
    if grid.is_empty():
        raise DataError(f"{where} is empty: it has no header row.")
    top = grid.head(HEADER_ROWS).select(cells).rows()
    scores = [header_score(row, reading) for row in top]
    at = scores.index(max(scores))
    headings = [(cell or "").replace(EXACT, "").strip() for cell in top[at]]
    if not scores[at][0]:  # refused when its columns are matched
        return Table(where, headings, grid.clear().select(cells, ROW), separator)
    for number, title in zip(grid[ROW], map(_filled, top[:at]), strict=False):
        if len(title) >= len(_filled(headings)) and _is_value(title[0]):
            raise DataError(
                f"{where}, row {number}: this looks like data, and the header is below it, in row "
                f"{grid[ROW][at]}. Move it, or set skip = [{number}] in a [[source]]."
            )
    # Files that were joined end to end repeat their header.
    names = grid.select(cells).columns
    repeats = pl.all_horizontal(
        pl.col(n).eq_missing(c) for n, c in zip(names, top[at], strict=True)
    )
    body = grid.slice(at + 1).filter(~repeats)
    if not body.is_empty() and all(map(_UNIT.fullmatch, _filled(body.select(cells).row(0)))):
        body = body.slice(1)
    body = _without_notes(body, grid[ROW][at], where, reading)
    ragged = _ragged(body, headings, grid[WIDTH][at], separator) if WIDTH in grid.columns else {}
    return Table(where, headings, body.select(cells, ROW), separator, ragged)


def _without_notes(
    body: pl.DataFrame, header_row: int, where: str, reading: Reading
) -> pl.DataFrame:
    """A note that is not plainly apart from the table is left out with a warning."""
    end, numbers = len(body), body[ROW]
    last_rows = body.tail(_MOST_NOTES).select(pl.exclude(ROW, WIDTH)).rows()
    notes = []
    while last_rows:
        filled = _filled(last_rows.pop())
        above = numbers[end - 2] if end > 1 else header_row
        if not _is_note(filled, is_apart=numbers[end - 1] > above + 1):
            break
        end -= 1
        notes.append((numbers[end], filled))
    last_data_row = numbers[end - 1] if end else header_row
    for count, (number, filled) in enumerate(reversed(notes), start=1):
        if number == last_data_row + count or any(map(_is_value, filled)):
            text = shown(" ".join(filled))
            reading.warnings.append(f"{where}, row {number}: {text} is a footer, and was not read.")
    return body.head(end)


def _is_note(filled: list[str], *, is_apart: bool) -> bool:
    """A row that starts with a name, such as Total SA, and lacks its date is still a row."""
    if not filled:
        return True
    first, *rest = filled
    if any(map(_IDENTIFIER.fullmatch, filled)) or looks_like_date(first):
        return False
    if _LABEL.match(first) or first.endswith(":"):
        is_short = len(rest) <= 1
        is_aside = ":" in first or all(_NUMBER.fullmatch(cell) or " " in cell for cell in rest)
        return is_short or (is_aside and not any(map(looks_like_date, rest)))
    is_prose = len(first.split()) >= 5 or all(" " in cell for cell in filled)
    return (is_prose or (is_apart and not rest)) and not any(map(_is_value, filled))


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _IDENTIFIER.fullmatch(cell) or looks_like_date(cell))


def _filled(cells: Sequence[str | None]) -> list[str]:
    return [text for cell in cells if (text := (cell or "").replace(EXACT, "").strip())]


def _ragged(
    body: pl.DataFrame, headings: list[str], width: int, separator: str | None
) -> dict[int, str]:
    """Rows may differ from the header only by a separator at the end of every one."""
    named = max(number for number, heading in enumerate(headings, start=1) if heading)
    beyond = [
        pl.col(str(n)).str.contains(r"\S").fill_null(False) for n in range(width, len(headings))
    ]
    cells = pl.col(WIDTH)
    excused = (cells.n_unique() == 1) & (cells >= named) & ~pl.any_horizontal(False, *beyond)
    wrong = body.filter(cells != width, ~excused).select(ROW, WIDTH, pl.exclude(ROW, WIDTH))
    return {
        number: f"{shown(str(separator).join(row[:count]))} has {count} cell{'s' * (count > 1)}, "
        f"and the header has {width}. "
        + (
            f"A cell with {separator!r} in it may lack its quotes."
            if count > width
            else "The file may be cut short."
        )
        for number, count, *row in wrong.iter_rows()
    }
