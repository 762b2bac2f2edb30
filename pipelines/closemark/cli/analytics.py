"""Bond analytics from files."""

from pathlib import Path
from typing import Annotated

import typer

from closemark.cli.app import command
from closemark.cli.output import Format, FormatOption, print_rows, tell, warn
from closemark.core.notices import SYNTHETIC

InputFile = Annotated[Path, typer.Argument(exists=True, dir_okay=False)]


@command()
def analytics(
    bonds: InputFile,
    prices: InputFile,
    settlement_days: Annotated[int, typer.Option(min=0, help="Business days to settlement.")] = 2,
    calendar: Annotated[str, typer.Option(help="For settlement and ex-dividend dates.")] = "TARGET",
    form: FormatOption = Format.TABLE,
) -> None:
    """Bond analytics from a bonds file and a prices file, with no workspace."""
    from closemark.stages.analytics import file_analytics

    rows = file_analytics(bonds, prices, settlement_days, calendar, warn)
    print_rows(rows.columns, rows.iter_rows(), form)
    if "synthetic" in prices.name.lower():
        tell(SYNTHETIC)
