"""The `psoapps example` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from psoapps.workflows.examples import copy_example


def example(
    name: Annotated[str, Argument(metavar="NAME", help="See `psoapps list examples`.")],
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """Copy a working example to start from."""
    files, command = copy_example(name, folder)
    for file in files:
        print(f"Wrote {file}")
    print(f"Run it: {command}")
