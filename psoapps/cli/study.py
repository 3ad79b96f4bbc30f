"""The `psoapps study` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import Exit, print_summary
from psoapps.cli.progress import terminal


def study(
    file: Annotated[Path, Argument(metavar="STUDY", help="A study file.")],
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    resume: Annotated[
        bool, Option("--resume", help="Make only the runs that the output folder lacks.")
    ] = False,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Run problems x algorithms x settings x seeds, and compare them."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.study.study import run_study

    with Destination(out, overwrite, resume, for_command=True) as where, terminal() as observer:
        result, answer = run_study(file, workers, scheduler, where, observer)
    print_summary(answer, json)
    if not result.finished:
        raise typer.Exit(Exit.INTERRUPTED)
    if all(run["failure"] for run in result.runs):
        raise typer.Exit(Exit.FAILED)
