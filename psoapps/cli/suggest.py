"""The `psoapps suggest` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import print_summary
from psoapps.cli.progress import terminal


def suggest(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help="A problem file that lists what is `measured`.")
    ],
    runs: Annotated[
        Path | None,
        Argument(metavar="[RUNS]", help="Your table of past runs. It is only read."),
    ] = None,
    count: Annotated[str, Option(metavar="N", help="The number of runs to suggest.")] = "4",
    settings: flags.Settings = None,
    seed: Annotated[
        str | None, Option(metavar="N", help="Another number gives other runs. Default: 0.")
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The workbook's sheet that has the runs.")
    ] = None,
    decimal: flags.Decimal = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Propose the next experiments, and write suggested.csv."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.suggest import run_suggest

    given = flags.pairs("--set", settings)
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_suggest(problem, runs, count, given, seed, (sheet, decimal), where, observer)
    print_summary(result, json)
