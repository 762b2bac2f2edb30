"""The command that lists what the quality gate has found."""

from dataclasses import astuple, fields
from typing import Annotated

import typer

from closemark.cli.app import command, open_workspace
from closemark.cli.output import Format, FormatOption, print_rows


@command()
def quality(
    cleared: Annotated[
        bool, typer.Option("--cleared", help="Also list those that later files put right.")
    ] = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the warnings and failures that the quality gate has found in the stored rows."""
    from closemark.stages.gate.listing import ListedFinding, listed

    rows = listed(open_workspace(), cleared=cleared)
    if rows or form is not Format.TABLE:
        print_rows([field.name for field in fields(ListedFinding)], map(astuple, rows), form)
    else:
        print("The quality gate has found nothing amiss.")
