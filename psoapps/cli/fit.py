"""`psoapps fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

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
    algo: flags.Algo = "auto",
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    seed: flags.Seed = None,
    runs: flags.Runs = "1",
    evals: flags.Evals = None,
    time: flags.Time = None,
    target: flags.Target = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Fit a model to data, and write a report."""
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.fit.fit import carry_out_fit
    from psoapps.workflows.fit.request import checked_fit

    request = checked_fit(
        model,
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
        target=target,
    )
    folder = request.claim_folder(out, overwrite)
    with TerminalObserver(len(request.search.seeds)) as observer:
        result = carry_out_fit(request, folder, observer)
    conclude(result, json)
