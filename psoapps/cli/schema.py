"""The `psoapps schema` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import completion
from psoapps.workflows.schemas import schema_text, write_schema


def schema(
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            help="problem, model, study or scenarios.",
            autocompletion=completion.file_kinds,
        ),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write it to this file. Default: print it.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Print the JSON Schema of a kind of file, for an editor."""
    if out is None:
        print(schema_text(kind), end="")
    else:
        write_schema(kind, out, overwrite)
        print(f"Wrote {out}")
