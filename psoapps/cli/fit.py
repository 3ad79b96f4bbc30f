"""The `psoapps fit` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude
from psoapps.cli.progress import terminal


def fit(
    model: flags.Model,
    data: Annotated[
        list[Path] | None,
        Argument(metavar="[DATA]...", help="Tables of measurements, unless the model names them."),
    ] = None,
    settings: flags.Settings = None,
    time_column: flags.TimeColumn = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    integrator: flags.Integrator = "compiled",
    posterior: Annotated[
        bool, Option("--posterior", help="Also sample the posterior, and write samples.csv.")
    ] = False,
    holdout: Annotated[
        str | None,
        Option(
            metavar="ROWS",
            help="Keep rows back and forecast them: the last 5 or 20%, from=TIME, or "
            "experiments=A,B.",
        ),
    ] = None,
    algo: flags.Algo = None,
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    seed: flags.Seed = None,
    runs: flags.Runs = None,
    evals: flags.Evals = None,
    time: flags.Time = None,
    target: flags.Target = None,
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    more_data: Annotated[
        list[Path] | None,
        Option("--data", metavar="FILE", help="The same as DATA, as in `compare`. Repeatable."),
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Fit a model to data, and write a report."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.fit import run_fit
    from psoapps.workflows.request import SearchOptions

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
    )
    tables = [*(data or []), *(more_data or [])]
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, resume, for_command=True) as where, terminal(algo) as observer:
        result = run_fit(
            model, tables, reading, integrator, search, where, observer, posterior, holdout
        )
    conclude(result, json)
