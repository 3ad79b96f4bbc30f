"""The `psoapps list` command."""

import json as json_format
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import completion
from psoapps.workflows.catalogue import built_in_summaries


def list_built_in(
    kind: Annotated[
        str | None,
        Argument(
            metavar="[KIND]",
            help="problems, algorithms or examples. Default: all.",
            autocompletion=completion.built_in_kinds,
        ),
    ] = None,
    json: Annotated[bool, Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List what is built in."""
    kinds = built_in_summaries(kind)
    if json:
        print(json_format.dumps(kinds, indent=1))
        return
    width = max(len(name) for summaries in kinds.values() for name in summaries)
    for heading, summaries in kinds.items():
        print(heading.capitalize())
        for name, summary in summaries.items():
            print(f"  {name:{width}}  {summary}")
        print()
    print(
        "`psoapps show NAME` describes one in full, and `psoapps example NAME` copies an example."
    )
