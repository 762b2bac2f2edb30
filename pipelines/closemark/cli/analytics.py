"""Bond analytics from files."""

from pathlib import Path
from typing import Annotated

import typer

from closemark.cli.app import InputFile, command
from closemark.cli.output import Format, FormatOption, print_rows, tell, warn
from closemark.core.notices import SYNTHETIC


@command()
def analytics(
    bonds: InputFile,
    prices: InputFile,
    settlement_days: Annotated[int, typer.Option(min=0, help="Business days to settlement.")] = 2,
    calendar: Annotated[str, typer.Option(help="For settlement and ex-dividend dates.")] = "TARGET",
    schedules: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="Coupon steps, sinks, calls and puts."),
    ] = None,
    date_format: Annotated[str | None, typer.Option(help="Such as %d/%m/%Y.")] = None,
    decimal: Annotated[str | None, typer.Option(help='The decimal mark: "." or ",".')] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text files, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet to read of a workbook.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Bond analytics from a bonds file and a prices file, with no workspace."""
    from closemark.stages.queries.analytics import file_analytics

    rows = file_analytics(
        bonds,
        prices,
        settlement_days,
        calendar,
        warn,
        schedules,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    print_rows(rows.columns, rows.iter_rows(), form)
    if "synthetic" in prices.name.lower():
        tell(SYNTHETIC)
