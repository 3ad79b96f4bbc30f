"""The `psoapps solve` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude, print_code_error
from psoapps.cli.progress import terminal


def solve(
    problem: flags.ProblemName,
    algo: flags.Algo = None,
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    runs: flags.Runs = None,
    evals: flags.Evals = None,
    time: flags.Time = None,
    target: flags.Target = None,
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    sensitivity: Annotated[
        str | None,
        Option(
            metavar="N", help="Further evaluations that explaining an expensive answer may spend."
        ),
    ] = None,
    data: Annotated[
        Path | None, Option(metavar="RUNS", help="A table of past runs to start from.")
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Solve a problem and write a report."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.request import SearchOptions
    from psoapps.workflows.solve import run_solve

    search = SearchOptions(
        algorithm=algo,
        refine=not no_refine,
        options=flags.pairs("--option", option),
        settings=flags.pairs("--set", settings),
        seed=seed,
        runs=runs,
        evals=evals,
        time=time,
        target=target,
        workers=workers,
        scheduler=scheduler,
        sensitivity=sensitivity,
        data=data,
    )
    with Destination(out, overwrite, resume, for_command=True) as where, terminal(algo) as observer:
        result, error = run_solve(problem, search, where, observer)
    if error is not None:
        print_code_error(error)
    conclude(result, json)
