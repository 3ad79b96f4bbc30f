"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import completion
from psoapps.core.errors import InputError

ProblemName = Annotated[
    str,
    Argument(
        metavar="PROBLEM",
        help="A name from `psoapps list`, a problem file, or FILE.py:NAME.",
        autocompletion=completion.problems,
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
    Path | None, Option(metavar="DIR", help="The output folder. Default: a new one under results/.")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace earlier results in the output folder.")
]
Json = Annotated[
    bool, Option("--json", help="Print result.json, and nothing else, on standard output.")
]

Resume = Annotated[
    bool, Option("--resume", help="Continue the run in the output folder, with its own options.")
]
Workers = Annotated[
    str, Option(metavar="N", help="Local workers for the runs, or for slow evaluations.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Send that work to a running Dask scheduler instead."),
]

Algo = Annotated[
    str | None,
    Option(
        "--algo",
        metavar="NAME",
        help="Default: auto. See `psoapps list`.",
        autocompletion=completion.algorithms,
    ),
]
NoRefine = Annotated[
    bool, Option("--no-refine", help="Run the named algorithm alone, on the whole budget.")
]
Options = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="An algorithm option, such as population=60. Repeatable."),
]
# Numbers arrive as text, so that one set of rules checks them here and in Python.
Seed = Annotated[
    str | None, Option(metavar="N", help="Repeats a run. Default: drawn and recorded.")
]
Runs = Annotated[
    str | None,
    Option(metavar="N", help="Independent runs; the best is reported with their spread."),
]
Evals = Annotated[
    str | None,
    Option(
        metavar="N",
        help="Evaluations for each run. Default: 200000, or 30 a variable if expensive.",
    ),
]
Time = Annotated[
    str | None,
    Option(metavar="SECONDS", help="Time for each run. Alone, it lifts the default budget."),
]
Target = Annotated[
    str | None, Option(metavar="VALUE", help="Stop once the objective is this good.")
]

Model = Annotated[Path, Argument(metavar="MODEL", help="A model file.")]
Integrator = Annotated[
    str, Option(metavar="NAME", help="compiled, or scipy for a slower second opinion.")
]
TimeColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="The time column. Default: t or time.")
]
Sheet = Annotated[
    list[str] | None, Option(metavar="NAME", help="A sheet of a workbook to read. Repeatable.")
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark, . or , if the data leave it open.")
]
Dates = Annotated[
    str | None,
    Option(
        metavar="ORDER", help="day-first, month-first or year-first, if the data leave it open."
    ),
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
