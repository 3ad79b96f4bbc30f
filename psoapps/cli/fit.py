"""`psoapps fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude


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
    more_data: Annotated[list[Path] | None, Option("--data", hidden=True)] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Fit a model to data, and write a report."""
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.fit.fit import carry_out_fit
    from psoapps.workflows.fit.request import checked_fit
    from psoapps.workflows.resume import Destination

    where = Destination(out, overwrite, resume, always=True)
    request = checked_fit(
        model,
        [*(data or []), *(more_data or [])],
        where,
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
        target=target,
        workers=workers,
        scheduler=scheduler,
    )
    folder = request.claim_folder(where)
    with TerminalObserver(len(request.search.seeds)) as observer:
        result = carry_out_fit(request, folder, observer)
    conclude(result, json)
