"""The `psoapps compare` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude
from psoapps.cli.progress import terminal


def compare(
    models: Annotated[list[Path], Argument(metavar="MODEL...", help="Two or more model files.")],
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="A table of measurements, unless the models name them. Repeatable."
        ),
    ] = None,
    settings: flags.Settings = None,
    time_column: flags.TimeColumn = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    integrator: flags.Integrator = "compiled",
    algo: flags.Algo = None,
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    seed: flags.Seed = None,
    runs: flags.Runs = None,
    evals: flags.Evals = None,
    time: flags.Time = None,
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Fit rival models to the same data, and rank them by AICc and BIC."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.compare import run_compare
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
        workers=workers,
        scheduler=scheduler,
    )
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_compare(models, data or [], reading, integrator, search, where, observer)
    conclude(result, json)
