"""Constraints in any of SciPy's forms, as limits on the values of functions."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, unknown
from psoapps.core.problem import Constraint, Relation

DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")  # SciPy's names. We choose the scheme ourselves.
_DICT_KEYS, _UPPER_LIMITS = ("type", "fun", "jac", "args"), {"eq": 0.0, "ineq": math.inf}


@dataclass(frozen=True)
class LimitedFunction:
    """The constraint lb <= fun(x) <= ub."""

    fun: Callable[[Matrix], Any]
    lb: Any
    ub: Any
    jac: Callable[[Vector], Any] | None
    linear: bool = False


def limited_functions(constraints: Any, size: int) -> list[LimitedFunction]:
    if constraints is None:
        return []
    several = isinstance(constraints, Collection) and not isinstance(constraints, Mapping)
    given = constraints if several else [constraints]
    return [_limited(each, f"constraints[{number}]", size) for number, each in enumerate(given)]


def _limited(constraint: Any, name: str, size: int) -> LimitedFunction:
    if isinstance(constraint, Mapping):
        return _from_dict(constraint, name)
    if isinstance(constraint, NonlinearConstraint):
        jac = _jacobian_function(constraint.jac, name)
        return LimitedFunction(constraint.fun, constraint.lb, constraint.ub, jac)
    if isinstance(constraint, Bounds):
        identity = sparse.eye_array(size, format="csr")
        return LimitedFunction(np.asarray, constraint.lb, constraint.ub, lambda x: identity, True)
    if not isinstance(constraint, LinearConstraint):
        raise InputError(
            f"a constraint can't be a {type(constraint).__name__}. Give a NonlinearConstraint, "
            "LinearConstraint or Bounds from scipy.optimize, or a dict with `type` and `fun`."
        )
    matrix = constraint.A
    if matrix.shape[1] != size:
        raise InputError(f"a LinearConstraint has {matrix.shape[1]} columns, not {size}.")
    return LimitedFunction(matrix.dot, constraint.lb, constraint.ub, lambda x: matrix, True)


def _from_dict(constraint: Mapping[Any, Any], name: str) -> LimitedFunction:
    if strangers := [key for key in constraint if key not in _DICT_KEYS]:
        raise InputError(f"{name}: {unknown('key', str(strangers[0]), _DICT_KEYS)}")
    kind, fun = constraint.get("type"), constraint.get("fun")
    if not isinstance(kind, str) or kind.lower() not in _UPPER_LIMITS:
        raise InputError(
            f"{name} has the type {kind!r}. Give 'eq' for fun(x) == 0, or 'ineq' for fun(x) >= 0."
        )
    if not callable(fun):
        raise InputError(
            f"{name} has no function as its `fun`. Give one, or give a NonlinearConstraint."
        )
    given = constraint.get("args", ())
    args = tuple(given) if np.iterable(given) else (given,)
    jac = _jacobian_function(constraint.get("jac"), name)
    jac = None if jac is None else partial(_with_args, jac, args)
    return LimitedFunction(partial(_with_args, fun, args), 0.0, _UPPER_LIMITS[kind.lower()], jac)


def _with_args(function: Callable[..., Any], args: tuple[Any, ...], x: Matrix) -> Any:
    return function(x, *args)


def _jacobian_function(jac: Any, name: str) -> Callable[..., Any] | None:
    if jac is None or (isinstance(jac, str) and jac in DIFFERENCE_SCHEMES):
        return None
    if not callable(jac):
        raise InputError(f"the jac of {name} can't be {jac!r:.60}. Give a function, or none.")
    function: Callable[..., Any] = jac
    return function


def broadcast(name: str, given: Any, count: int) -> list[float]:
    try:
        return list(np.broadcast_to(np.array(given, dtype=float), count).tolist())
    except (TypeError, ValueError):
        message = f"{name} must have one number for each of the {count} variables."
        raise InputError(message) from None


def _finite_limits(low: float, high: float) -> list[tuple[Relation, float]]:
    limits: dict[Relation, float] = {"==": high} if low == high else {">=": low, "<=": high}
    return [(relation, limit) for relation, limit in limits.items() if math.isfinite(limit)]


class ConstraintRows:
    """One constraint for each finite limit of each constrained value."""

    def __init__(self, given: Sequence[LimitedFunction], first: Matrix) -> None:
        self.constraints: list[Constraint] = []
        self._given, self._counts = given, list[int]()
        rows, column = [], 0
        for number, constraint in enumerate(given):
            try:
                count = np.size(constraint.fun(first.copy()))
            except Exception as error:
                error.add_note(f"Constraint {number} failed at x = {first.ravel().tolist()}.")
                raise
            capacity.CONSTRAINTS.require(column + count, f"constraints[{number}]")
            lower = broadcast(f"lb of constraint {number}", constraint.lb, count)
            upper = broadcast(f"ub of constraint {number}", constraint.ub, count)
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
            self._counts.append(count)
        self.width = column  # The number of values that the functions return.
        columns, self._limits, self._factors = np.array(rows).reshape(-1, 3).T
        self._columns, self.scales = columns.astype(int), 1 / np.abs(self._factors)
        entries = self._factors, (np.arange(len(rows)), self._columns)
        self._selection = sparse.csr_array(entries, shape=(len(rows), self.width))

    def slacks(self, values: Matrix) -> Matrix | None:
        if not self.constraints:
            return None
        return np.ascontiguousarray((values[:, self._columns] - self._limits) * self._factors)

    def jacobian(self, x: Vector) -> Any:
        """Return the slacks' Jacobian, sparse if any part is, or None unless all are known."""
        functions = [each.jac for each in self._given if each.jac is not None]
        if not self.constraints or len(functions) < len(self._given):
            return None
        blocks = [
            _shaped(jac(x.copy()), (count, len(x)), number)
            for number, (jac, count) in enumerate(zip(functions, self._counts, strict=True))
        ]
        if any(map(sparse.issparse, blocks)):
            blocks = [sparse.csr_array(block) for block in blocks]
            return self._selection @ sparse.vstack(blocks, format="csr")
        return self._selection @ (blocks[0] if len(blocks) == 1 else np.vstack(blocks))


def _shaped(jacobian: Any, shape: tuple[int, int], number: int) -> Any:
    block = jacobian if sparse.issparse(jacobian) else np.asarray(jacobian, dtype=float)
    if block.ndim < 2 and 1 in shape and math.prod(block.shape) == math.prod(shape):
        return block.reshape(shape)
    if block.shape != shape:
        raise InputError(
            f"the jac of constraints[{number}] returned the shape {block.shape}, not {shape}. "
            "Return a row for each of its values and a column for each variable."
        )
    return block
