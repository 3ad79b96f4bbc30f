"""`psoapps study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import Exit, announce, prints_to_stderr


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
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.study.plan import read_plan
    from psoapps.workflows.study.store import Store
    from psoapps.workflows.study.study import carry_out_study, checked_workers

    with prints_to_stderr():
        crew, plan = checked_workers(workers, scheduler), read_plan(file)
        with Store.open(plan, out, resume, overwrite) as store:
            advice = f"After Ctrl-C, go on with --out {store.folder.path} --resume."
            with TerminalObserver(advice=advice) as observer:
                result, answer = carry_out_study(plan, store, crew, observer)
    announce(answer, json)
    if not result.finished:
        raise typer.Exit(Exit.INTERRUPTED)
    if all(run["failure"] for run in result.runs):
        raise typer.Exit(Exit.FAILED)
