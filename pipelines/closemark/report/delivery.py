"""Delivery files. Text from the feeds stays text: no spreadsheet takes it for a formula."""

import io
from datetime import date, datetime
from typing import Literal

import polars as pl

FileFormat = Literal["csv", "xlsx", "parquet"]


def encode(rows: pl.DataFrame, name: str, form: FileFormat) -> bytes:
    buffer = io.BytesIO()
    if form == "parquet":
        rows.write_parquet(buffer)
    elif form == "csv":
        # CSV has no types. A leading apostrophe is how a spreadsheet is told that a cell is text.
        text = pl.col(pl.String)
        rows.with_columns(text.str.replace(r"^(\s*[=+\-@]|[\t\r])", "'${1}")).write_csv(buffer)
    else:
        _write_workbook(rows, name, buffer)
    return buffer.getvalue()


def _write_workbook(rows: pl.DataFrame, name: str, buffer: io.BytesIO) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet(name)
        as_date = book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, rows.columns, book.add_format({"bold": True}))
        sheet.freeze_panes(1, 0)
        for row, values in enumerate(rows.iter_rows(), start=1):
            for column, value in enumerate(values):
                if isinstance(value, str):  # `write` would guess at formulas and links
                    sheet.write_string(row, column, value)
                elif isinstance(value, date) and not isinstance(value, datetime):
                    sheet.write_datetime(row, column, value, as_date)
                else:
                    sheet.write(row, column, value)
        sheet.autofit()
