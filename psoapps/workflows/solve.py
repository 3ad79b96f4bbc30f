"""Solve a problem: search, refine, verify, report."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer
from psoapps.core.result import Result
from psoapps.report.destination import Destination
from psoapps.workflows.job import finished_runs
from psoapps.workflows.problems import ProblemSource
from psoapps.workflows.request import SearchOptions
from psoapps.workflows.resume import prepare_request


def solve(
    problem: ProblemSource,
    *,
    algorithm: str | None = None,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    runs: int | None = None,
    evals: int | None = None,
    time: float | None = None,
    target: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    sensitivity: int | None = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Solve a problem, as `psoapps solve` does, and return the best run.

    `options` and `settings` are `--option` and `--set`; the other arguments are the flags of the
    same name, with their defaults. `workers` may also be any Executor, and `data` a table in
    memory. Files are written only if `out` is given.

    Ctrl-C returns the best so far, with `stop == "interrupted"`. Bad input raises
    `InputError` before any work. What your own code raises is raised here too, with the point in
    its notes and the result in `best_so_far`.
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
        sensitivity=sensitivity,
        data=data,
    )
    result = None
    try:
        with Destination(out, overwrite, resume) as where:
            result, error = run_solve(problem, search, where, Observer())
    except CodeError as first_call_error:
        error = first_call_error
    if error is not None:
        raise error.original(best_so_far=result)
    assert result is not None
    return result


def run_solve(
    problem: ProblemSource, search: SearchOptions, where: Destination, observer: Observer
) -> tuple[Result, CodeError | None]:
    """Return the result, and what the user's code raised if that is what ended the search."""
    request = prepare_request(problem, search, where, observer)
    from psoapps.workflows.answers import answer_of_search  # Slow, so bad input is refused first.

    with finished_runs(request, observer) as finished:
        result, explanation = answer_of_search(finished)
        return finished.deliver(result, explanation, where), finished.error
