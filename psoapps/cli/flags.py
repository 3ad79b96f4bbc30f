"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.core.errors import InputError

ProblemName = Annotated[
    str,
    Argument(
        metavar="PROBLEM", help="A name from `psoapps list`, a problem file, or FILE.py:NAME."
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="A problem setting or constant, such as n=20. Repeatable.",
    ),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The output folder. Default: a new one under results/."),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace earlier results in the output folder.")
]
Json = Annotated[
    bool, Option("--json", help="Print result.json, and nothing else, on standard output.")
]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """Split each KEY=VALUE."""
    values: dict[str, str] = {}
    for pair in given or []:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"{flag} {pair!r} is not KEY=VALUE. Write it so, with no spaces.")
        if key in values:
            raise InputError(f"{flag} gives {key!r} twice. Remove one.")
        values[key] = value
    return values
