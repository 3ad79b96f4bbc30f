"""`psoapps compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude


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
    algo: flags.Algo = "auto",
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    seed: flags.Seed = None,
    runs: flags.Runs = "1",
    evals: flags.Evals = None,
    time: flags.Time = None,
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Fit rival models to the same data, and rank them by AICc and BIC."""
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.fit.compare import Contest

    contest = Contest.checked(
        models,
        data or [],
        settings=flags.pairs("--set", settings),
        integrator=integrator,
        reading={"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates},
        algorithm=algo,
        refine=not no_refine,
        options=flags.pairs("--option", option),
        seed=seed,
        runs=runs,
        evals=evals,
        time=time,
        workers=workers,
        scheduler=scheduler,
    )
    folder = contest.claim_folder(out, overwrite)
    with TerminalObserver(contest.runs) as observer:
        result = contest.carry_out(folder, observer)
    conclude(result, json)
