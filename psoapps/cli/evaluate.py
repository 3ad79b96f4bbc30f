"""The `psoapps evaluate` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli.flags import Json, Overwrite, ProblemName, Settings, pairs
from psoapps.cli.outcome import conclude
from psoapps.cli.progress import terminal


def evaluate(
    problem: ProblemName,
    point: Annotated[
        Path | None,
        Argument(
            metavar="[POINT]",
            help="A JSON or YAML file of `name: value`, a result.json or a design.csv. Without "
            "one, a model has its `start` or nominal values.",
        ),
    ] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write a report, to this folder.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
    time: Annotated[
        str | None,
        Option(metavar="SECONDS", help="The most time for a model's check, or for samples."),
    ] = None,
    evals: Annotated[
        str | None,
        Option(metavar="N", help="Calls of your code, for a design with noise or scatter."),
    ] = None,
) -> None:
    """Check a given design, or score a model against its data."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.evaluate import run_evaluate

    with Destination(out, overwrite) as where, terminal() as observer:
        answer = run_evaluate(
            problem, point, pairs("--set", settings), where, observer, time, evals
        )
    conclude(answer, json)
