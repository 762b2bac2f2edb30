"""Commands on the DuckDB warehouse."""

from pathlib import Path
from typing import Annotated

import typer

from closemark.cli.app import app, command, open_workspace

warehouse = typer.Typer(help="The DuckDB warehouse.", no_args_is_help=True)
app.add_typer(warehouse, name="warehouse")


@command("rebuild", warehouse)
def rebuild() -> None:
    """Make the views again, as after a move."""
    from closemark.store.query import connect
    from closemark.store.warehouse import repair

    layout = open_workspace().layout
    repair(layout, always=True)
    with connect(layout):
        print(f"Rebuilt {layout.warehouse}")


@command("export", warehouse)
def export(file: Annotated[Path, typer.Argument(help="A new .duckdb file.")]) -> None:
    """Write the warehouse as one file that needs nothing else."""
    from closemark.stages.queries.export import export_warehouse

    export_warehouse(open_workspace(), file)
    print(f"Wrote {file}")


@command("dictionary", warehouse)
def dictionary() -> None:
    """Print every view and column with its description, as Markdown."""
    from closemark.report.dictionary import COLUMNS, data_dictionary
    from closemark.stages.queries.reader import reading

    with reading(open_workspace()) as reader:
        print(data_dictionary(reader.frame(COLUMNS)), end="")
