"""`psoapps.minimize`, a replacement for `scipy.optimize.differential_evolution`."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.errors import InputError, listing
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.settings import whole
from psoapps.core.structure import Outputs
from psoapps.engine import AUTO
from psoapps.engine.best import Best
from psoapps.engine.budget import DEFAULT_EVALUATIONS, MOST_EVALUATIONS, Limits, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.interrupts import Interruption
from psoapps.engine.parallel.workers import WorkerPool, Workers
from psoapps.engine.run import Run, run
from psoapps.engine.verify import PASSING_MARGIN, Design
from psoapps.problems.user.scipy_style import Mapper, ScipyObjective, problem_of, space_of
from psoapps.workflows.arguments import as_generator, as_mapping
from psoapps.workflows.methods import load_method

_TOL, _POPSIZE = 0.01, 15  # SciPy's defaults, which define its `convergence`.
_EPSILON = float(np.finfo(float).eps)
# What a success may miss a limit by, as a share of it. An equality can seldom be met exactly.
_INEQUALITY_ROUNDING, _EQUALITY_ROUNDING = 4 * _EPSILON, 1e-12
_EQUALITY_TOLERANCE = 1e-7  # This miss, in the constraint's own units, is allowed too.


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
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
    jac: Callable[..., Any] | bool | str | None = None,
    seed: int | np.random.Generator | np.random.RandomState | None = None,
    maxiter: int | None = None,
) -> OptimizeResult:
    """Find the global minimum of `fun(x, *args)` within `bounds`.

    Arguments that `differential_evolution` has mean what they mean there, but a bound may also be
    None or infinite. `method` is "auto" or an algorithm, with its `options`. `fun` is called at
    most `max_evals` times, 200,000 by default. `jac` and dict constraints are as in
    `scipy.optimize.minimize`.
    Points at which it gives NaN or infinity are skipped. What it raises is raised here too, with
    the point in its notes and the result in `best_so_far`.
    """
    if not callable(fun):
        raise InputError(f"fun can't be {fun!r:.60}. Give a function of an array.")
    chosen = load_method(method, as_mapping("options", options or None), refine)
    space = space_of(bounds, integrality, x0)
    allowance = _Allowance.of(max_evals, maxiter, int(space.movable.sum()))
    chosen.require_suited("the function", 0, len(space))
    objective = ScipyObjective(fun, jac, _extra_arguments(fun, args))
    limits, generator = Limits(allowance.evaluations), _generator(rng, seed)

    with _mapper(workers) as mapper:
        vectorized = vectorized and not mapper  # As in SciPy, workers take precedence.
        problem, scales = problem_of(objective, space, constraints, vectorized, mapper)
        adapter = _SciPyAdapter(problem, scales, callback, objective, allowance)
        if callback is not None:
            problem = replace(problem, evaluate=adapter.evaluate)
        watch = adapter.after_batch
        done = run(problem, chosen, limits, generator, Observer(), Interruption(), 1, watch)
    result = adapter.final(done)
    if done.error is not None:
        raise done.error.original(best_so_far=result)
    if adapter.caution:
        warnings.warn(adapter.caution, RuntimeWarning, stacklevel=2)
    return result


class _Allowance(NamedTuple):
    """The budget. With `maxiter`, it is what so many of SciPy's generations would evaluate."""

    evaluations: int
    generation: int | None = None  # The evaluations in an iteration, if iterations are limited.
    set_by_maxiter: bool = False

    @classmethod
    def of(cls, max_evals: int | None, maxiter: int | None, variables: int) -> "_Allowance":
        default = DEFAULT_EVALUATIONS if maxiter is None else MOST_EVALUATIONS
        given = default if max_evals is None else max_evals
        most = whole(1, MOST_EVALUATIONS).read("max_evals", given)
        if maxiter is None:
            return cls(most)
        generation = _POPSIZE * max(variables, 1)
        implied = (whole(0, MOST_EVALUATIONS).read("maxiter", maxiter) + 1) * generation
        return cls(min(most, implied), generation, implied <= most)

    def iterations(self, evaluations: int, batches: int) -> int:
        """Return `nit`. As in SciPy, the first generation is no iteration."""
        return batches if self.generation is None else max(evaluations - 1, 0) // self.generation


def _generator(rng: Any, seed: Any) -> np.random.Generator:
    if rng is not None and seed is not None:
        raise InputError("seed is the older name of rng, and both were given. Give just one.")
    return as_generator("rng", rng) if seed is None else as_generator("seed", seed)


def _extra_arguments(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """Unpack `args` as SciPy does, unless `fun` can only take it whole."""
    if isinstance(args, tuple | list):
        return tuple(args)
    if args is not None and not np.iterable(args):
        return (args,)
    unpacked = () if args is None else tuple(args)
    only_whole = _takes(fun, 2) and not _takes(fun, 1 + len(unpacked))
    return (args,) if only_whole else unpacked


def _takes(function: Callable[..., Any], count: int) -> bool:
    """Return whether a function can be called with this many positional arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Some built-in functions have no signature.
        return True
    return True


def _taking_a_result(callback: Callable[..., Any]) -> Callable[[OptimizeResult], Any]:
    """Wrap either of SciPy's forms. A callback with one argument of any name gets the result."""
    with suppress(ValueError):
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            return lambda state: callback(intermediate_result=state)
    if _takes(callback, 2):
        return lambda state: callback(state.x, state.convergence)
    return callback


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
        self,
        problem: Problem,
        scales: Vector,
        callback: Callable[..., Any] | None,
        objective: ScipyObjective,
        allowance: _Allowance,
    ) -> None:
        self._objective, self._allowance = objective, allowance
        self._evaluator: Evaluator | None = None
        self._problem, self._scales = problem, scales
        self._callback = None if callback is None else _taking_a_result(callback)
        self._equalities = np.array([each.equality for each in problem.constraints], dtype=bool)
        self._halted = False
        # The lowest feasible values so far stand for the energies of SciPy's population.
        self._energies = np.full(_POPSIZE * len(problem.space), np.inf)

    def evaluate(self, batch: Matrix) -> Outputs:
        """Evaluate the problem, and keep the values that `convergence` is computed from."""
        outputs = self._problem.evaluate(batch)
        usable = np.isfinite(outputs.objective)
        if outputs.slacks is not None:
            margins = np.where(self._equalities, -np.abs(outputs.slacks), outputs.slacks)
            usable &= self._met(margins).all(axis=1)
        pooled = np.concatenate([self._energies, outputs.objective[usable]])
        self._energies = np.sort(pooled)[: len(self._energies)]
        return outputs

    @property
    def caution(self) -> str:
        """Say so if the search found a `jac` to be wrong."""
        if self._evaluator is None or not self._evaluator.wrong_gradient:
            return ""
        return (
            f"The jac of the {self._evaluator.wrong_gradient} disagrees with finite differences, "
            "so those were used instead. Check it with scipy.optimize.check_grad."
        )

    def _convergence(self) -> float:
        """Return SciPy's measure, which passes 1 when the energies agree to within `tol`."""
        with np.errstate(all="ignore"):
            spread = np.std(self._energies) / (abs(np.mean(self._energies)) + _EPSILON)
        return float(_TOL / (spread + _EPSILON)) if np.isfinite(spread) else 0.0

    def _met(self, margins: Matrix) -> Mask:
        """Return whether each constraint holds, given margins as shares of the limits."""
        of_equalities = np.maximum(_EQUALITY_ROUNDING, _EQUALITY_TOLERANCE / self._scales)
        return margins >= -np.where(self._equalities, of_equalities, _INEQUALITY_ROUNDING)

    def _violated(self, design: Design, weights: Vector | None) -> list[str]:
        margins = design.constraint_margins(self._problem)
        weighted = margins if weights is None else margins * weights  # Some have tiny units.
        met = self._met(margins) & (weighted >= PASSING_MARGIN)
        return [self._problem.constraints[index].name for index in np.flatnonzero(~met)]

    def _state(self, best: Best, evaluations: int, batches: int) -> OptimizeResult:
        design = Design.found(self._problem, best)
        x = design.values.copy()
        state = OptimizeResult(
            x=x,
            fun=design.objective,
            nfev=evaluations - self._objective.calls_without_fun,
            nit=self._allowance.iterations(evaluations, batches),
        )
        if self._objective.has_gradient:
            state.njev = self._objective.gradient_calls
        if self._problem.constraints:
            violations = -design.constraint_margins(self._problem) * self._scales
            state.maxcv = state.constr_violation = float(np.maximum(violations, 0).max())
        return state

    def after_batch(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        if self._callback is None or not evaluator.best.found:
            return
        state = self._state(evaluator.best, evaluator.spent, evaluator.batches)
        state.convergence = self._convergence()
        try:
            self._halted = bool(self._callback(state))
        except StopIteration:
            self._halted = True
        if self._halted:
            raise Stopped("interrupted")

    def final(self, finished: Run) -> OptimizeResult:
        result = self._state(finished.best, finished.evaluations, finished.batches)
        design = Design.found(self._problem, finished.best)
        if finished.error is not None:
            status, message = 4, str(finished.error)
        elif finished.stop == "interrupted":
            status, message = 1, "The callback asked to stop." if self._halted else "Interrupted."
        elif design.failed:
            status, message = 2, f"All {finished.evaluations} evaluations gave NaN or infinity."
        elif violated := self._violated(design, finished.weights):
            status, message = 3, f"No feasible point was found: x violates {listing(violated)}."
        elif finished.runaway is not None:
            status, message = 5, f"The problem is unbounded: fun {finished.runaway}."
        elif finished.stop == "stalled":
            status, message = 6, "The search stalled on a plateau, so a far better x may exist."
        elif finished.agreement and finished.agreement.restarts and finished.stop == "converged":
            restarts, agreeing = finished.agreement.restarts, finished.agreement.agreeing
            status, message = 0, f"{agreeing} of {restarts} independent restarts agreed."
        elif finished.stop == "evaluations" and self._allowance.set_by_maxiter:
            status, message = 7, "Maximum number of iterations has been exceeded."
        elif finished.stop == "evaluations":
            status, message = 0, "The budget was spent."
        else:
            status, message = 0, "The search stopped improving."
        result.update(
            success=status == 0, status=status, message=f"{message} {self.caution}".strip()
        )
        result.nfailed = finished.failed_evaluations
        return result
