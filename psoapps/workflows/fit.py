"""Fit a model to data: search, refine, quantify, check, report."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from psoapps.core.observer import Observer, WarningObserver
from psoapps.formats.loading import ModelSource
from psoapps.inference.result import FitResult
from psoapps.ode.integrators import INTEGRATORS
from psoapps.report.destination import Destination
from psoapps.report.folder import HOLDOUT, RESULT, SAMPLES
from psoapps.workflows.arguments import each_table, flag_values, with_reading_of
from psoapps.workflows.fit_request import FitRequest, fit_request
from psoapps.workflows.request import SearchOptions
from psoapps.workflows.resume import require_same_problem, stored_request, with_stored_options


def fit(
    model: ModelSource,
    data: object = None,
    *more_data: object,
    algorithm: str | None = None,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    runs: int | None = None,
    evals: int | None = None,
    time: float | None = None,
    target: float | None = None,
    integrator: str = INTEGRATORS[0],
    time_column: str | None = None,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    posterior: bool = False,
    holdout: str | int | None = None,
) -> FitResult:
    """Fit a model to data, as `psoapps fit` does, and return the best run.

    `model` is the path of a model file, or its keys in a dict. `data` is a path, a data frame, a
    dict of columns, an array or a tuple of arrays with the time first, or a list of paths or
    frames. The other arguments are as in `solve`, or the flags of the same name. The estimates are
    the result's `variables`, and its `parameters` has them with their intervals. With
    `posterior`, its `samples` has the columns of samples.csv.
    """
    search = SearchOptions(
        algorithm=algorithm,
        refine=refine,
        options=options,
        settings=settings,
        seed=seed,
        runs=runs,
        evals=evals,
        time=time,
        target=target,
        workers=workers,
        scheduler=scheduler,
    )
    tables = [*each_table(data), *more_data]
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, resume) as where:
        observer = WarningObserver()
        return run_fit(
            model, tables, reading, integrator, search, where, observer, posterior, holdout
        )


def run_fit(
    model: object,
    data: Sequence[object],
    reading: Mapping[str, object],
    integrator: str,
    search: SearchOptions,
    where: Destination,
    observer: Observer,
    posterior: object = False,
    holdout: object = None,
) -> FitResult:
    earlier = stored_request(where)
    search, posterior = with_stored_options(search, earlier), earlier.get("posterior") or posterior
    holdout = earlier.get("holdout") if holdout is None else holdout
    words = earlier.get("words", ())  # Only the command records how the data were read.
    reading = with_reading_of(words, reading)
    if integrator == INTEGRATORS[0]:
        integrator = next(iter(flag_values(words, "--integrator")), integrator)
    request = fit_request(model, data, reading, integrator, search, posterior, holdout)
    problem, inputs = request.search.problem, request.fit.provenance.paths
    require_same_problem(problem.name, earlier, where.out)
    asked = {SAMPLES: request.posterior, HOLDOUT: request.holdout}
    files = [*problem.attachments, *(name for name, wanted in asked.items() if wanted)]
    where.claim(f"{problem.name}-fit", files, inputs, [RESULT])
    return carry_out(request, where, observer)


def carry_out(request: FitRequest, where: Destination, observer: Observer) -> FitResult:
    # These imports are slow, so bad input is refused first.
    if request.fit.effects:
        from psoapps.workflows.population import estimate_population

        return estimate_population(request, where, observer)
    from psoapps.workflows.estimation import estimate

    return estimate(request, where, observer)
