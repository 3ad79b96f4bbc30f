"""A problem given as `scipy.optimize.differential_evolution` takes it."""

import math
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError, InputError
from psoapps.core.problem import Constraint, Problem, Relation
from psoapps.core.simulation import Blocks, Simulation
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable
from psoapps.inputs.variables import LARGEST_BOUND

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
    whole = _broadcast("integrality", False if integrality is None else integrality, len(pairs))
    if x0 is not None and np.size(x0) != len(pairs):
        raise InputError(f"x0 has {np.size(x0)} values for {len(pairs)} variables. Give one each.")
    starts = _broadcast("x0", math.nan if x0 is None else x0, len(pairs))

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
        raise InputError(
            f"bounds[{index}] has an open end, but an integer variable needs both. Give a finite "
            "bound; a generous one will do."
        )
    ends = filter(math.isfinite, (variable.lower, variable.upper))
    if any(abs(number) > LARGEST_BOUND for number in (*ends, *starts)):
        raise InputError(
            f"bounds[{index}] is open, and its other end or x0[{index}] is beyond "
            f"{LARGEST_BOUND:g}. Rescale the variable."
        )
    return variable.with_open_bounds(variable.lower, variable.upper, starts)


def _broadcast(name: str, given: Any, count: int) -> list[float]:
    try:
        return list(np.broadcast_to(np.array(given, dtype=float), count).tolist())
    except (TypeError, ValueError):
        message = f"{name} must have one number for each of the {count} variables."
        raise InputError(message) from None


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


def problem_of(
    fun: Callable[..., Any],
    space: Space,
    args: tuple[Any, ...],
    constraints: Any,
    vectorized: bool,
    mapper: Mapper | None,
) -> tuple[Problem, Vector]:
    """Return the problem, and the scale of each constraint's margin."""
    several = isinstance(constraints, Collection) and not isinstance(constraints, Mapping)
    given = list(constraints) if several else [constraints]
    functions = _Functions(fun, args, tuple(_function_of(each, len(space)) for each in given))
    # A constraint function tells its size only when it is called.
    anywhere = space.usual.sample(np.random.default_rng(0), 1)
    start = anywhere if np.isnan(space.start).any() else space.encode(space.start[None])
    first = space.decode(start)[0]
    rows = _ConstraintRows(given, functions.constraints, first[:, None] if vectorized else first)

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

    size = len(space)
    problem = Problem(
        name="minimize",
        title="",
        space=space,
        evaluate=lambda batch: Outputs(batch[:, size].copy(), rows.slacks(batch[:, size + 1 :])),
        simulation=Simulation(run=run),
        constraints=tuple(rows.constraints),
    )
    return problem, rows.scales


def _function_of(constraint: Any, size: int) -> Any:
    if isinstance(constraint, NonlinearConstraint):
        return constraint.fun
    if isinstance(constraint, Bounds):
        return np.asarray
    if not isinstance(constraint, LinearConstraint):
        raise InputError(
            f"a constraint can't be a {type(constraint).__name__}. Give a NonlinearConstraint, "
            "LinearConstraint or Bounds from scipy.optimize."
        )
    if constraint.A.shape[1] != size:
        raise InputError(f"a LinearConstraint has {constraint.A.shape[1]} columns, not {size}.")
    return constraint.A.dot


def _finite_limits(low: float, high: float) -> list[tuple[Relation, float]]:
    limits: dict[Relation, float] = {"==": high} if low == high else {">=": low, "<=": high}
    return [(relation, limit) for relation, limit in limits.items() if math.isfinite(limit)]


class _ConstraintRows:
    """One constraint for each finite limit of each constrained value."""

    def __init__(
        self, given: list[Any], functions: Sequence[Callable[[Matrix], Any]], first: Matrix
    ) -> None:
        self.constraints: list[Constraint] = []
        rows, column = [], 0
        for number, (constraint, function) in enumerate(zip(given, functions, strict=True)):
            try:
                count = np.size(function(first.copy()))
            except Exception as error:
                error.add_note(f"Constraint {number} failed at x = {first.ravel().tolist()}.")
                raise
            capacity.CONSTRAINTS.require(column + count, f"constraints[{number}]")
            lower = _broadcast(f"lb of constraint {number}", constraint.lb, count)
            upper = _broadcast(f"ub of constraint {number}", constraint.ub, count)
            for entry, (low, high) in enumerate(zip(lower, upper, strict=True)):
                name = f"constraints[{number}][{entry}]" if count > 1 else f"constraints[{number}]"
                if not (low < math.inf and high > -math.inf):
                    raise InputError(
                        f"{name} has lb={low} and ub={high}, which no value meets. For an open "
                        "side, give lb=-inf or ub=inf."
                    )
                for relation, limit in _finite_limits(low, high):
                    self.constraints.append(Constraint(f"{name} {relation} {limit:g}", relation))
                    factor = (1 if relation == ">=" else -1) / (abs(limit) or 1)
                    rows.append((column + entry, limit, factor))
            column += count
        self.width = column  # The number of values that the functions return.
        columns, self._limits, self._factors = np.array(rows).reshape(-1, 3).T
        self._columns, self.scales = columns.astype(int), 1 / np.abs(self._factors)

    def slacks(self, values: Matrix) -> Matrix | None:
        if not self.constraints:
            return None
        return np.ascontiguousarray((values[:, self._columns] - self._limits) * self._factors)
