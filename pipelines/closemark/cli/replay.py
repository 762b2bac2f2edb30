"""A short index's day, pulse by pulse."""

from datetime import date
from typing import Annotated

import typer

from closemark.cli.app import command, day_option, open_workspace
from closemark.cli.output import Format, FormatOption, print_rows, tell
from closemark.core.notices import SYNTHETIC


@command()
def replay(
    index: Annotated[str, typer.Argument(help="A short index's id.")],
    day: Annotated[date, day_option("--date", "A published day that has ticks.")],
    form: FormatOption = Format.TABLE,
) -> None:
    """Show a short index's level and status at each 15-second pulse of a day."""
    from closemark.families.short.pulses import Pulse
    from closemark.stages.queries.replay import replay

    found = replay(open_workspace(), index, day)
    print_rows(Pulse._fields, found.pulses, form)
    if found.synthetic:
        tell(SYNTHETIC)
