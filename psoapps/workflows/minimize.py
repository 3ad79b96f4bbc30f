"""`psoapps.minimize`, a replacement for `scipy.optimize.differential_evolution`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, listing
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.settings import whole
from psoapps.engine import AUTO
from psoapps.engine.best import Best
from psoapps.engine.budget import DEFAULT_EVALUATIONS, MOST_EVALUATIONS, Limits, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.interrupts import Interruption
from psoapps.engine.parallel.workers import WorkerPool, Workers
from psoapps.engine.run import Run, run
from psoapps.engine.verify import PASSING_MARGIN, Design
from psoapps.problems.user.scipy_style import Mapper, problem_of, space_of
from psoapps.workflows.methods import load_method


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    method: str = AUTO,
    x0: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    vectorized: bool = False,
    workers: int | Mapper | Executor = 1,
    callback: Callable[..., Any] | None = None,
    rng: int | np.random.Generator | None = None,
    max_evals: int | None = None,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
) -> OptimizeResult:
    """Find the global minimum of `fun(x, *args)` within `bounds`.

    Arguments that `differential_evolution` has mean what they mean there. `method` is "auto" or an
    algorithm, with its `options`. `fun` is called at most `max_evals` times, 200,000 by default.
    Points at which it gives NaN or infinity are skipped. What it raises is raised here too, with
    the point in its notes and the result in `best_so_far`.
    """
    if not callable(fun):
        raise InputError(f"fun can't be {fun!r:.60}. Give a function of an array.")
    chosen = load_method(method, options or {}, refine)
    budget = DEFAULT_EVALUATIONS if max_evals is None else max_evals
    limits = Limits(whole(1, MOST_EVALUATIONS).read("max_evals", budget))
    space = space_of(bounds, integrality, x0)
    chosen.require_suited("the function", 0, len(space))
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    generator = np.random.default_rng(rng)

    with _mapper(workers) as mapper:
        vectorized = vectorized and not mapper  # As in SciPy, workers take precedence.
        problem, scales = problem_of(fun, space, args, constraints, vectorized, mapper)
        adapter = _SciPyAdapter(problem, scales, callback)
        after_batch = None if callback is None else adapter.after_batch
        done = run(problem, chosen, limits, generator, Observer(), Interruption(), 1, after_batch)
    result = adapter.final(done)
    if done.error is not None:
        raise done.error.original(best_so_far=result)
    return result


@contextmanager
def _mapper(workers: int | Mapper | Executor) -> Iterator[Mapper | None]:
    if callable(workers):
        yield workers
        return
    with WorkerPool(Workers.checked(workers), Observer()) as pool:
        yield None if pool.workers.alone else pool.executor.map


class _SciPyAdapter:
    """Puts the state of a run in SciPy's terms, for the callback and for the result."""

    def __init__(
        self, problem: Problem, scales: Vector, callback: Callable[..., Any] | None
    ) -> None:
        self._problem, self._scales, self._callback = problem, scales, callback
        self._halted = False
        self._parameters = [] if callback is None else list(inspect.signature(callback).parameters)

    def _state(self, best: Best, evaluations: int, batches: int) -> OptimizeResult:
        design = Design.found(self._problem, best)
        x = design.values.copy()
        state = OptimizeResult(x=x, fun=design.objective, nfev=evaluations, nit=batches)
        if self._problem.constraints:
            violations = -design.constraint_margins(self._problem) * self._scales
            state.maxcv = state.constr_violation = float(np.maximum(violations, 0).max())
        return state

    def after_batch(self, evaluator: Evaluator) -> None:
        assert self._callback is not None
        if not evaluator.best.found:
            return
        state = self._state(evaluator.best, evaluator.spent, evaluator.batches)
        try:
            if self._parameters == ["intermediate_result"]:
                self._halted = bool(self._callback(intermediate_result=state))
            elif len(self._parameters) == 2:  # SciPy's older form, (x, convergence).
                self._halted = bool(self._callback(state.x, 0.0))
            else:
                self._halted = bool(self._callback(state))
        except StopIteration:
            self._halted = True
        if self._halted:
            raise Stopped("interrupted")

    def final(self, finished: Run) -> OptimizeResult:
        result = self._state(finished.best, finished.evaluations, finished.batches)
        design = Design.found(self._problem, finished.best)
        violated = design.violated
        if finished.weights is not None:  # A user can state no scale for SciPy's constraints.
            margins = design.constraint_margins(self._problem) * finished.weights
            pairs = zip(self._problem.constraints, margins, strict=True)
            violated = [constraint.name for constraint, margin in pairs if margin < PASSING_MARGIN]
        if finished.error is not None:
            status, message = 4, str(finished.error)
        elif finished.stop == "interrupted":
            status, message = 1, "The callback asked to stop." if self._halted else "Interrupted."
        elif design.failed:
            status, message = 2, f"All {finished.evaluations} evaluations gave NaN or infinity."
        elif violated:
            status, message = 3, f"No feasible point was found: x violates {listing(violated)}."
        elif finished.agreement and finished.agreement.restarts and finished.stop == "converged":
            restarts, agreeing = finished.agreement.restarts, finished.agreement.agreeing
            status, message = 0, f"{agreeing} of {restarts} independent restarts agreed."
        elif finished.stop == "evaluations":
            status, message = 0, "The budget was spent."
        else:
            status, message = 0, "The search stopped improving."
        result.update(success=status == 0, status=status, message=message)
        result.nfailed = finished.failed_evaluations
        return result
