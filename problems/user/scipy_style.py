"""A problem given as `scipy.optimize.differential_evolution` takes it."""

import math
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError, InputError
from psoapps.core.problem import Problem
from psoapps.core.simulation import Blocks, Simulation
from psoapps.core.space import Space
from psoapps.core.structure import Gradients, Outputs, Structure
from psoapps.core.variables import Variable
from psoapps.inputs.variables import LARGEST_BOUND
from psoapps.problems.user.scipy_constraints import (
    DIFFERENCE_SCHEMES,
    ConstraintRows,
    broadcast,
    limited_functions,
)

Mapper = Callable[[Callable[[Vector], Any], Iterable[Vector]], Iterable[Any]]


def space_of(bounds: Any, integrality: Any = None, x0: Any = None) -> Space:
    try:
        if isinstance(bounds, Bounds):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        given = np.array(bounds, dtype=object)
        pairs = given.astype(float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise InputError("bounds must be a Bounds, or a (low, high) pair for each variable.")
    capacity.VARIABLES.require(len(pairs), "bounds")
    pairs = np.where(np.vectorize(lambda end: end is None)(given), [-np.inf, np.inf], pairs)
    whole = broadcast("integrality", False if integrality is None else integrality, len(pairs))
    if x0 is not None and np.size(x0) != len(pairs):
        raise InputError(f"x0 has {np.size(x0)} values for {len(pairs)} variables. Give one each.")
    starts = broadcast("x0", math.nan if x0 is None else x0, len(pairs))

    variables = []
    for i, ((lower, upper), start) in enumerate(zip(pairs.tolist(), starts, strict=True)):
        is_open = lower < upper and (math.isinf(lower) or math.isinf(upper))
        if not (is_open or (math.isfinite(upper - lower) and lower <= upper)):
            raise InputError(
                f"bounds[{i}] is ({lower}, {upper}). Give the low one first, and None or infinity "
                "for an open end."
            )
        if x0 is not None and not lower <= start <= upper:
            raise InputError(f"x0[{i}] is {start}, outside its bounds. Move it, or widen them.")
        variable = Variable(f"x[{i}]", lower, upper)
        if is_open:
            variable = _open(variable, i, [] if x0 is None else [start], bool(whole[i]))
        elif whole[i]:
            if math.ceil(lower) > upper:
                raise InputError(f"no whole number lies within bounds[{i}]. Widen them.")
            variable = Variable.stepped(variable.name, math.ceil(lower), math.floor(upper), 1)
        variables.append(replace(variable, start=start))
    return Space(variables)


def _open(variable: Variable, index: int, starts: list[float], whole: bool) -> Variable:
    if whole:
        lower, upper = float(np.ceil(variable.lower)), float(np.floor(variable.upper))
        variable = replace(variable, lower=lower + 0.0, upper=upper + 0.0, step=1)  # Avoid -0.
    ends = filter(math.isfinite, (variable.lower, variable.upper))
    if any(abs(number) > LARGEST_BOUND for number in (*ends, *starts)):
        raise InputError(
            f"bounds[{index}] is open, and its other end or x0[{index}] is beyond "
            f"{LARGEST_BOUND:g}. Rescale the variable."
        )
    return variable.with_open_bounds(variable.lower, variable.upper, starts)


@dataclass(frozen=True)
class _Functions:
    """The objective and the constraint functions, in a form that can go to another process."""

    objective: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: tuple[Callable[[Matrix], Any], ...]

    def at_one(self, x: Vector) -> Vector:
        value = np.asarray(_not_none(self.objective(x.copy(), *self.args)), dtype=float)
        if value.size != 1:
            raise ValueError(f"fun returned {value.size} values. Return one number.")
        constrained = (np.ravel(function(x.copy())) for function in self.constraints)
        return np.concatenate([value.ravel(), *constrained], dtype=float)

    def at_many(self, batch: Matrix) -> Matrix:
        """Evaluate a batch. As in SciPy, vectorized functions get a column for each point."""
        values = np.ravel(_not_none(self.objective(batch.T.copy(), *self.args)))
        if len(values) != len(batch):
            raise ValueError(
                f"fun returned {len(values)} values for {len(batch)} points. With vectorized=True "
                "it gets an array of shape (variables, points), and returns one value a column."
            )
        constrained = (np.reshape(f(batch.T.copy()), (-1, len(batch))) for f in self.constraints)
        return np.vstack([values, *constrained], dtype=float).T

    def guarded(self, x: Vector) -> Vector | tuple[Exception, str]:
        """Return any exception as a result, since a parallel map would lose its point."""
        try:
            return self.at_one(x)
        except Exception as error:
            return error, traceback.format_exc()


def _not_none(value: Any) -> Any:
    if value is None:
        raise TypeError("fun returned None. Return a number, or NaN where there is none.")
    return value


class ScipyObjective:
    """The user's `fun` and `jac`. It counts the gradients, since SciPy reports those apart."""

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...]) -> None:
        self._fun, self._jac, self.args = fun, jac, args
        self._together = isinstance(jac, bool | np.bool_) and bool(jac)
        self.has_gradient = self._together or callable(jac)
        is_scheme = isinstance(jac, str) and jac in DIFFERENCE_SCHEMES
        if not (self.has_gradient or is_scheme or jac is None or isinstance(jac, bool | np.bool_)):
            raise InputError(
                f"jac can't be {jac!r:.60}. Give a function that returns the gradient, True if fun "
                "returns it after its value, or None for finite differences."
            )
        self.gradient_calls = 0
        self.calls_without_fun = 0  # The evaluations that asked for derivatives alone.
        self._latest: tuple[bytes, Any] = (b"", None)  # The last point of `fun`, and its gradient.

    @property
    def value(self) -> Callable[..., Any]:
        return self._value_alone if self._together else self._fun

    def _value_alone(self, x: Matrix, *args: Any) -> Any:
        point, both = x.tobytes(), self._fun(x, *args)
        if not (isinstance(both, tuple | list) and len(both) == 2):
            raise InputError(
                f"fun returned {both!r:.60}. With jac=True, return the value and the gradient."
            )
        self._latest = point, np.array(both[1], dtype=float)
        return both[0]

    def gradient(self, x: Vector, vectorized: bool) -> Vector | None:
        calls_fun = self._together and self._latest[0] != x.tobytes()
        self.calls_without_fun += not calls_fun
        if not self.has_gradient:
            return None
        self.gradient_calls += 1
        if calls_fun:
            self._value_alone(x[:, None].copy() if vectorized else x.copy(), *self.args)
        given = self._latest[1] if self._together else self._jac(x.copy(), *self.args)
        gradient = np.array(given, dtype=float).ravel()
        if len(gradient) != len(x):
            raise InputError(
                f"the gradient has {len(gradient)} values for {len(x)} variables. Return one each."
            )
        return gradient


def problem_of(
    objective: ScipyObjective,
    space: Space,
    constraints: Any,
    vectorized: bool,
    mapper: Mapper | None,
) -> tuple[Problem, Vector]:
    """Return the problem, and the scale of each constraint's margin."""
    given = limited_functions(constraints, len(space))
    functions = _Functions(objective.value, objective.args, tuple(each.fun for each in given))
    # A constraint function tells its size only when it is called.
    anywhere = space.usual.sample(np.random.default_rng(0), 1)
    start = anywhere if np.isnan(space.start).any() else space.encode(space.start[None])
    first = space.decode(start)[0]
    rows = ConstraintRows(given, first[:, None] if vectorized else first)

    def run(batch: Matrix) -> Blocks:
        results = iter(mapper(functions.guarded, batch.copy())) if mapper else None
        for index, points in enumerate([batch] if vectorized else batch[:, None]):
            try:
                if results is None:
                    block = functions.at_many(points) if vectorized else functions.at_one(points[0])
                elif isinstance(block := next(results), tuple):
                    block[0].add_note(f"In the worker:\n{block[1]}")
                    raise block[0]
            except Exception as error:
                if isinstance(error, OverflowError) and space.open.any() and not vectorized:
                    yield index, np.full((1, 1 + rows.width), np.nan)  # We chose to look so far.
                    continue
                where = points.T.tolist() if vectorized else points[0].tolist()
                raise CodeError({"x": where}) from error
            yield index, block if vectorized else block[None]

    def gradients(x: Vector) -> Gradients:
        try:
            return Gradients(objective.gradient(x, vectorized), rows.jacobian(x))
        except Exception as error:
            raise CodeError({"x": x.tolist()}) from error

    # A linear constraint alone saves nothing: the objective's differences give its slopes too.
    has_jacobian = all(each.jac for each in given) and not all(each.linear for each in given)
    size = len(space)
    problem = Problem(
        name="minimize",
        title="",
        space=space,
        evaluate=lambda batch: Outputs(batch[:, size].copy(), rows.slacks(batch[:, size + 1 :])),
        simulation=Simulation(run=run),
        constraints=tuple(rows.constraints),
        structure=Structure(
            gradients=gradients if objective.has_gradient or has_jacobian else None
        ),
    )
    return problem, rows.scales
