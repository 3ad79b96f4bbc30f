"""The `psoapps show` command."""

from typing import Annotated

from typer import Argument

from psoapps.cli import completion
from psoapps.cli.flags import Settings, pairs
from psoapps.cli.streams import prints_to_stderr
from psoapps.core.blocks import Table, Text
from psoapps.workflows import catalogue


def show(
    name: Annotated[
        str,
        Argument(
            metavar="NAME",
            help="A problem, a problem file or an algorithm.",
            autocompletion=completion.problems_and_algorithms,
        ),
    ],
    settings: Settings = None,
) -> None:
    """Describe one problem or algorithm in full."""
    from rich import box, console, table

    with prints_to_stderr():
        section = catalogue.show(name, pairs("--set", settings))
    terminal = console.Console(highlight=False, markup=False, emoji=False)
    terminal.width = min(terminal.width, 110)
    terminal.print(section.title, style="bold")
    for block in section.blocks:
        terminal.print()
        if isinstance(block, Text):
            terminal.print(block.text)
        elif isinstance(block, Table):
            columns = (table.Column(title, overflow="fold") for title in block.columns)
            grid = table.Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for row in block.rows:
                grid.add_row(*map(str, row))
            terminal.print(grid)
