"""The `psoapps example` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import completion
from psoapps.workflows.examples import copy_example


def example(
    name: Annotated[
        str,
        Argument(
            metavar="NAME", help="See `psoapps list examples`.", autocompletion=completion.examples
        ),
    ],
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
    schemas: Annotated[
        bool, Option("--schemas", help="Add the JSON Schemas that let an editor check its keys.")
    ] = False,
) -> None:
    """Copy a working example to start from."""
    files, command = copy_example(name, folder, schemas)
    for file in files:
        print(f"Wrote {file}")
    print(f"Run it: {command}")
