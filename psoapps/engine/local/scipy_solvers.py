"""SciPy's local solvers, one for each kind of problem. The evaluator keeps what they find."""

from collections.abc import Callable

import numpy as np
import scipy  # It imports a subpackage at its first use, which for a fit never comes.

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.local.local_model import LocalModel

Function = Callable[[Vector], Matrix]

_MOST_RESTORING_STEPS = 6  # Newton steps back into the feasible region.
_CLEARANCE = 1e-13  # The first of them aims this far inside a limit, and each next ten times more.
_MOST_STALLED_STEPS, _PROGRESS = 8, 0.95  # A step stalls unless the violation falls by this factor.
_NO_MOVE = 1e-9  # After a step this short, SLSQP only repeats the same line search.
# An SVD in more variables takes seconds and can't be stopped, so a run with a time limit avoids it.
_MOST_FOR_SVD = 500
_LSMR_STEPS_PER_VARIABLE = 4  # Without rounding, one would be enough.


def lbfgsb(model: LocalModel) -> None:
    _lbfgsb(model, lambda z: model.values(z).goals[0], lambda z: model.jacobian(z).goals[0])


def _lbfgsb(model: LocalModel, value: Function, gradient: Function) -> None:
    coords = model.coords
    scale = _length(gradient(model.origin))
    scipy.optimize.minimize(
        lambda z: value(z) / scale,
        model.origin,
        jac=lambda z: gradient(z) / scale,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(coords.lower, coords.upper),
        options={"ftol": 1e-15, "gtol": 0, "maxiter": 200 + 20 * coords.size},
    )


def trust_region(model: LocalModel) -> None:
    """Minimise the sum of squared residuals by SciPy's trust-region reflective method."""
    scale = _length(model.start.goals)
    values, jacobian = model.values, model.jacobian
    _least_squares(model, lambda z: values(z).goals / scale, lambda z: jacobian(z).goals / scale)


def least_violation(model: LocalModel) -> None:
    """Minimise the sum of squared violations, to reach a feasible point or come near one."""

    def violation(z: Vector) -> Vector:
        slacks = model.values(z).slacks
        return np.where(model.equalities, slacks, np.minimum(slacks - 1e-9, 0))

    def jacobian(z: Vector) -> Matrix:
        return np.asarray(model.jacobian(z).slacks * (violation(z) != 0)[:, None])

    if model.timed and model.coords.size > _MOST_FOR_SVD:
        _lbfgsb(
            model, lambda z: violation(z) @ violation(z), lambda z: 2 * violation(z) @ jacobian(z)
        )
    else:
        _least_squares(model, violation, jacobian)


def _least_squares(model: LocalModel, residuals: Function, jacobian: Function) -> None:
    coords = model.coords
    # Shift the origin, because SciPy's first radius is the norm of the start.
    shift = np.ones(coords.size)
    scipy.optimize.least_squares(
        lambda y: residuals(y - shift),
        shift,
        lambda y: jacobian(y - shift),
        bounds=(coords.lower + shift, coords.upper + shift),
        ftol=1e-10,
        xtol=1e-13,
        gtol=None,
        max_nfev=100 + 20 * coords.size,
    )


def slsqp(model: LocalModel, minimax: bool = False) -> None:
    """Run SLSQP. A minimax problem takes its epigraph form: minimise a bound on every component."""
    size, gradient = model.coords.size, model.jacobian(model.origin).goals[0]
    scale = (float(np.abs(model.start.goals).max()) or 1.0) if minimax else _length(gradient)
    options = {"ftol": 1e-11, "maxiter": 80 + 2 * size}
    try:
        end = run_slsqp(model, scale, options, _StallWatch(model), minimax).x
    except _StalledError as stalled:
        end = stalled.at
    restore(model, end[:size])


def slack_weights(model: LocalModel) -> Vector:
    """Return factors for gradients of length 1, so that one tolerance suits slacks in any units."""
    lengths = _row_lengths(model.sparse_jacobian(model.origin).slacks)
    weights = 1 / np.maximum(lengths, 1e-3 * np.abs(model.start.slacks) + 1e-300)
    return np.where(lengths == 0, 1.0, weights)


def objective_scale(model: LocalModel) -> float:
    """Return the objective's typical slope, so that a first step moves each variable by about 1."""
    return _length(model.sparse_jacobian(model.origin).goals[0] / np.sqrt(model.coords.size))


def run_slsqp(
    model: LocalModel,
    scale: float,
    options: dict[str, float],
    callback: Callable[[Vector], None] | None = None,
    minimax: bool = False,
) -> "scipy.optimize.OptimizeResult":
    """Run SLSQP on the goals divided by `scale`, and on weighted slacks."""
    coords, size = model.coords, model.coords.size
    start, weights = model.jacobian(model.origin), slack_weights(model)

    def constraint(kind: str, rows: Indices) -> dict[str, object]:
        padding, factors = np.zeros((len(rows), int(minimax))), weights[rows, None]
        return {
            "type": kind,
            "fun": lambda y: (weights * model.values(y[:size]).slacks)[rows],
            "jac": lambda y: np.hstack([factors * model.jacobian(y[:size]).slacks[rows], padding]),
        }

    kinds = {
        "ineq": np.flatnonzero(~model.equalities),
        "eq": _independent(np.flatnonzero(model.equalities), weights[:, None] * start.slacks),
    }
    constraints = [constraint(kind, rows) for kind, rows in kinds.items() if len(rows)]
    if minimax:
        ones, upward = np.ones((len(start.goals), 1)), np.append(model.origin, 1.0)
        epigraph = {
            "type": "ineq",
            "fun": lambda y: y[-1] - model.values(y[:-1]).goals / scale,
            "jac": lambda y: np.hstack([-model.jacobian(y[:-1]).goals / scale, ones]),
        }
        task = {
            "fun": lambda y: y[-1],
            "jac": lambda y: upward,
            "x0": upward * model.start.goals.max() / scale,
            "bounds": scipy.optimize.Bounds(
                np.append(coords.lower, -np.inf), np.append(coords.upper, np.inf)
            ),
            "constraints": [epigraph, *constraints],
        }
    else:
        task = {
            "fun": lambda z: (model.values(z).goals[0] - model.start.goals[0]) / scale,
            "jac": lambda z: model.jacobian(z).goals[0] / scale,
            "x0": model.origin,
            "bounds": scipy.optimize.Bounds(coords.lower, coords.upper),
            "constraints": constraints,
        }
    return scipy.optimize.minimize(**task, method="SLSQP", callback=callback, options=options)


class _StalledError(Exception):
    """A substitute for StopIteration, which SLSQP catches only from SciPy 1.17 on."""

    def __init__(self, at: Vector) -> None:
        self.at = at


class _StallWatch:
    """A callback that stops SLSQP where no feasible point is near, to save its iterations."""

    def __init__(self, model: LocalModel) -> None:
        self._model, self._weights = model, slack_weights(model)
        self._least, self._stalls = np.inf, 0
        self._last: Vector | None = None

    def __call__(self, at: Vector) -> None:
        slacks = self._weights * self._model.latest.slacks
        violation = np.where(self._model.equalities, np.abs(slacks), -slacks).max(initial=0)
        self._stalls = 0 if violation < _PROGRESS * self._least else self._stalls + 1
        self._least = min(self._least, violation)
        stuck = self._last is not None and np.abs(at - self._last).max() < _NO_MOVE
        # Many choices of the discrete variables leave nothing feasible, so those get no patience.
        self._last = at.copy() if self._model.is_subproblem else None
        if (stuck or self._stalls >= _MOST_STALLED_STEPS) and self._least > 1e-6:
            raise _StalledError(at)


def restore(model: LocalModel, z: Vector) -> None:
    """Step just inside the limits by Newton's method, since a solver may end barely outside."""
    coords, equalities = model.coords, model.equalities
    if not len(equalities):
        return
    z = np.clip(z, coords.lower, coords.upper)
    jacobian = None
    for attempt in range(_MOST_RESTORING_STEPS):
        slacks = model.values(z).slacks
        if (np.where(equalities, 1e-13 - np.abs(slacks), slacks) >= 0).all():
            return
        if jacobian is None:
            jacobian = model.sparse_jacobian(z).slacks
        lengths = np.maximum(_row_lengths(jacobian), 1e-300)
        distances = slacks / lengths
        active = equalities | (distances < 1e-8)
        clearance = _CLEARANCE * 10**attempt
        wanted = np.where(equalities, 0, np.maximum(distances, clearance)) - distances
        inner = (z > coords.lower + 1e-10) & (z < coords.upper - 1e-10)
        if np.abs(wanted[active]).max(initial=0) > 0.1 or not inner.any():
            return
        normals = jacobian[active][:, inner] / lengths[active, None]
        z[inner] += _shortest_solution(normals, wanted[active])
        z = np.clip(z, coords.lower, coords.upper)
    model.values(z)


def _shortest_solution(matrix: Matrix, right_side: Vector) -> Vector:
    if isinstance(matrix, np.ndarray) and min(matrix.shape) <= _MOST_FOR_SVD:
        return np.asarray(np.linalg.lstsq(matrix, right_side)[0])
    most = _LSMR_STEPS_PER_VARIABLE * matrix.shape[1]
    return np.asarray(
        scipy.sparse.linalg.lsmr(matrix, right_side, atol=1e-10, btol=1e-10, maxiter=most)[0]
    )


def _row_lengths(jacobian: Matrix) -> Vector:
    """Return the length of each row of a dense or sparse array."""
    return np.asarray(np.sqrt((jacobian * jacobian).sum(axis=1)))


def _independent(rows: Indices, jacobian: Matrix) -> Indices:
    """Return a linearly independent subset of the rows, since SLSQP refuses other equalities."""
    if not len(rows):
        return rows
    triangle, order = scipy.linalg.qr(jacobian[rows].T, mode="r", pivoting=True)
    return np.sort(rows[order[: int((np.abs(np.diag(triangle)) > 1e-6).sum())]])


def _length(vector: Vector) -> float:
    length = float(np.linalg.norm(vector))
    return length if 0 < length < np.inf else 1.0
