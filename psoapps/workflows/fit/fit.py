"""Fit a model to data: search, refine, quantify, check, report."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeAlias

from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Result
from psoapps.problems.ode.simulator import INTEGRATORS
from psoapps.report.folder import RESULT, OutputFolder
from psoapps.workflows.destination import Destination
from psoapps.workflows.fit.request import FitRequest, checked_fit, each_table
from psoapps.workflows.job import carry_out
from psoapps.workflows.request import Asked
from psoapps.workflows.resume import completed, earlier_request, require_same_problem

ModelSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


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
) -> Result:
    """Fit a model to data, as `psoapps fit` does, and return the best run.

    `model` is the path of a model file, or its keys in a dict. `data` is a path, a data frame, a
    dict of columns, an array or a tuple of arrays with the time first, or a list of paths or
    frames. The other arguments are as in `solve`, or the flags of the same name. The estimates are
    the result's `variables`, and their intervals are in `details["uncertainty"]`.
    """
    asked = Asked(
        algorithm=algorithm, refine=refine, options=options, settings=settings, seed=seed,
        runs=runs, evals=evals, time=time, target=target, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    tables = [*each_table(data), *more_data]
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, resume) as where:
        return fitting(model, tables, reading, integrator, asked, where, WarningObserver())


def fitting(
    model: object, data: Sequence[object], reading: Mapping[str, object], integrator: str,
    asked: Asked, where: Destination, observer: Observer,
) -> Result:  # fmt: skip
    earlier = earlier_request(where)
    request = checked_fit(model, data, reading, integrator, completed(asked, earlier))
    problem, inputs = request.search.problem, request.calibration.origin.paths
    require_same_problem(problem.name, earlier, where.out)
    folder = where.claim(f"{problem.name}-fit", problem.attachments, inputs, [RESULT])
    return carry_out_fit(request, folder, observer)


def carry_out_fit(request: FitRequest, folder: OutputFolder | None, observer: Observer) -> Result:
    from psoapps.core.compiler import stopwatch  # These two are slow to import.
    from psoapps.workflows.fit.assessment import assess

    fit = request.calibration
    with stopwatch(observer.compiling):
        fit.compile()
    with fit.simulator.in_threads(request.search.workers.count):
        return carry_out(request.search, folder, observer, partial(assess, fit))[0]
