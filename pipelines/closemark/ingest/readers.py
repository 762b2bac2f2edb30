"""From a file's bytes to a frame of its cells, each row with its number."""

import csv
import io
from collections import Counter

import polars as pl
import pyarrow as pa
import pyarrow.csv as arrow_csv

from closemark.core.errors import DataError
from closemark.ingest.faults import ROW

SUFFIXES = (".csv", ".parquet")


def read_cells(content: bytes, name: str) -> pl.DataFrame:
    """A CSV file's cells are all text. A Parquet file's keep their types."""
    if not content.strip():
        raise DataError(f"{name} is empty: it has no header row.")
    if name.lower().endswith(".parquet"):
        return _parquet(content, name)
    if name.lower().endswith(".csv"):
        return _csv(content, name)
    raise DataError(f"{name} is not a kind of file that can be read: {', '.join(SUFFIXES)}.")


def _parquet(content: bytes, name: str) -> pl.DataFrame:
    try:
        return pl.read_parquet(content).with_row_index(ROW, offset=1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"{name} is not a whole Parquet file ({error}).") from error


def _csv(content: bytes, name: str) -> pl.DataFrame:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"{name}, row {row}: this is not UTF-8 text. Save it as UTF-8.") from error
    ragged: list[arrow_csv.InvalidRow] = []

    def note(row: arrow_csv.InvalidRow) -> str:
        ragged.append(row)
        return "error"

    try:
        header = next(csv.reader(io.StringIO(text, newline="")))
        if twice := [column for column, count in Counter(header).items() if count > 1]:
            raise DataError(f'{name}, row 1: the column "{twice[0]}" is there twice.')
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode() + b"\n"),
            # Only a single thread knows the number of a row that it cannot read.
            arrow_csv.ReadOptions(use_threads=False),
            arrow_csv.ParseOptions(
                ignore_empty_lines=False, newlines_in_values=True, invalid_row_handler=note
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string())),
        )
    except (pa.ArrowInvalid, csv.Error) as error:
        if not ragged:
            raise DataError(f"{name} cannot be read as CSV ({error}).") from error
        row = ragged[0]
        raise DataError(
            f'{name}, row {row.number}: "{row.text[:80]}" has {row.actual_columns} cells, and the '
            f"header has {row.expected_columns}. The file may be cut short, or a cell with a "
            "comma may lack its quotes."
        ) from error
    return pl.DataFrame(table).with_row_index(ROW, offset=2)
