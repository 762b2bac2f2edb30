"""The command that writes the HTML pages."""

from typing import Annotated

import typer

from closemark.cli.app import command, open_workspace
from closemark.cli.progress import track


@command()
def report(
    indexes: Annotated[
        list[str] | None,
        typer.Option("--index", help="Only the factsheet of this index or pattern."),
    ] = None,
) -> None:
    """Write the night's overview and each index's factsheet as HTML, and print where."""
    from closemark.stages.operations.report import write_reports

    print(write_reports(open_workspace(), indexes or (), track))
