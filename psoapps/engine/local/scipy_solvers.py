"""SciPy's local solvers, one for each kind of problem. The evaluator keeps what they find."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, least_squares, minimize

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.local.local_model import LocalModel

Function = Callable[[Vector], Matrix]

_MOST_RESTORING_STEPS, _MOST_STALLED_STEPS = 6, 8
_CLEARANCE = 1e-13  # How far inside a limit to aim, in steps of the frame.


def smooth(model: LocalModel) -> None:
    """L-BFGS-B."""
    frame = model.frame
    scale = _length(model.jacobian(model.origin).goals[0])
    minimize(
        lambda z: model.values(z).goals[0] / scale,
        model.origin,
        jac=lambda z: model.jacobian(z).goals[0] / scale,
        method="L-BFGS-B",
        bounds=Bounds(frame.lower, frame.upper),
        options={"ftol": 1e-15, "gtol": 0, "maxiter": 200 + 20 * frame.size},
    )


def squares(model: LocalModel) -> None:
    """A trust region on the residuals."""
    scale = _length(model.start.goals)
    _least_squares(
        model, lambda z: model.values(z).goals / scale, lambda z: model.jacobian(z).goals / scale
    )


def least_violation(model: LocalModel) -> None:
    """The same on what the constraints are missed by, to reach a feasible point or come near."""

    def missed(z: Vector) -> Vector:
        slacks = model.values(z).slacks
        return np.where(model.equalities, slacks, np.minimum(slacks - 1e-9, 0))

    _least_squares(model, missed, lambda z: model.jacobian(z).slacks * (missed(z) != 0)[:, None])


def _least_squares(model: LocalModel, residuals: Function, jacobian: Function) -> None:
    frame = model.frame
    # Shifted, because the first trust region is as large as the start is long.
    shift = np.ones(frame.size)
    least_squares(
        lambda y: residuals(y - shift),
        shift,
        lambda y: jacobian(y - shift),
        bounds=(frame.lower + shift, frame.upper + shift),
        ftol=1e-10,
        xtol=1e-13,
        gtol=None,
        max_nfev=100 + 20 * frame.size,
    )


def constrained(model: LocalModel, minimax: bool = False) -> None:
    """SLSQP. For a minimax it works on the epigraph: a ceiling t that no component may exceed."""
    frame, size = model.frame, model.frame.size
    start = model.jacobian(model.origin)
    scale = (float(np.abs(model.start.goals).max()) or 1.0) if minimax else _length(start.goals[0])
    # With slopes of length 1, one tolerance suits constraints in any units.
    lengths = np.linalg.norm(start.slacks, axis=1)
    weights = 1 / np.maximum(lengths, 1e-3 * np.abs(model.start.slacks) + 1e-300)
    weights[lengths == 0] = 1

    def constraint(kind: str, rows: Indices) -> dict[str, object]:
        padding = np.zeros((len(rows), int(minimax)))
        return {
            "type": kind,
            "fun": lambda y: (weights * model.values(y[:size]).slacks)[rows],
            "jac": lambda y: np.hstack(
                [(weights[:, None] * model.jacobian(y[:size]).slacks)[rows], padding]
            ),
        }

    kinds = {
        "ineq": np.flatnonzero(~model.equalities),
        "eq": _independent(np.flatnonzero(model.equalities), weights[:, None] * start.slacks),
    }
    constraints = [constraint(kind, rows) for kind, rows in kinds.items() if len(rows)]
    if minimax:
        ones, upward = np.ones((len(start.goals), 1)), np.append(model.origin, 1.0)
        ceiling = {
            "type": "ineq",
            "fun": lambda y: y[-1] - model.values(y[:-1]).goals / scale,
            "jac": lambda y: np.hstack([-model.jacobian(y[:-1]).goals / scale, ones]),
        }
        task = {
            "fun": lambda y: y[-1],
            "jac": lambda y: upward,
            "x0": upward * model.start.goals.max() / scale,
            "bounds": Bounds(np.append(frame.lower, -np.inf), np.append(frame.upper, np.inf)),
            "constraints": [ceiling, *constraints],
        }
    else:
        task = {
            "fun": lambda z: (model.values(z).goals[0] - model.start.goals[0]) / scale,
            "jac": lambda z: model.jacobian(z).goals[0] / scale,
            "x0": model.origin,
            "bounds": Bounds(frame.lower, frame.upper),
            "constraints": constraints,
        }
    watch = _StallWatch(model, weights)
    options = {"ftol": 1e-11, "maxiter": 80 + 2 * size}
    try:
        end = minimize(**task, method="SLSQP", callback=watch, options=options).x
    except _StalledError as stalled:
        end = stalled.at
    if constraints:
        _restore(model, end[:size])


class _StalledError(Exception):
    """In place of StopIteration, which SLSQP catches only from SciPy 1.17 on."""

    def __init__(self, at: Vector) -> None:
        self.at = at


class _StallWatch:
    """Stops SLSQP where no feasible point is near. It would use up all its iterations there."""

    def __init__(self, model: LocalModel, weights: Vector) -> None:
        self._model, self._weights = model, weights
        self._least, self._stalls = np.inf, 0

    def __call__(self, at: Vector) -> None:
        slacks = self._weights * self._model.latest.slacks
        missed = np.where(self._model.equalities, np.abs(slacks), -slacks).max(initial=0)
        self._stalls = 0 if missed < 0.95 * self._least else self._stalls + 1
        self._least = min(self._least, missed)
        if self._stalls >= _MOST_STALLED_STEPS and self._least > 1e-6:
            raise _StalledError(at)


def _restore(model: LocalModel, z: Vector) -> None:
    """SLSQP may end a rounding error outside a limit. Step just inside, by Newton's method."""
    frame, equalities = model.frame, model.equalities
    z = np.clip(z, frame.lower, frame.upper)
    jacobian = None
    for attempt in range(_MOST_RESTORING_STEPS):
        slacks = model.values(z).slacks
        if (np.where(equalities, 1e-13 - np.abs(slacks), slacks) >= 0).all():
            return
        if jacobian is None:
            jacobian = model.jacobian(z).slacks
        lengths = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-300)
        distances = slacks / lengths
        held = equalities | (distances < 1e-8)
        wanted = (
            np.where(equalities, 0, np.maximum(distances, _CLEARANCE * 10**attempt)) - distances
        )
        inner = (z > frame.lower + 1e-10) & (z < frame.upper - 1e-10)
        if np.abs(wanted[held]).max(initial=0) > 0.1 or not inner.any():
            return
        z = z.copy()
        z[inner] += np.linalg.lstsq((jacobian / lengths[:, None])[held][:, inner], wanted[held])[0]
        z = np.clip(z, frame.lower, frame.upper)
    model.values(z)


def _independent(rows: Indices, jacobian: Matrix) -> Indices:
    """SLSQP refuses equalities that repeat others, or that no real variable moves."""
    if not len(rows):
        return rows
    triangle, order = qr(jacobian[rows].T, mode="r", pivoting=True)
    return np.sort(rows[order[: int((np.abs(np.diag(triangle)) > 1e-6).sum())]])


def _length(vector: Vector) -> float:
    length = float(np.linalg.norm(vector))
    return length if 0 < length < np.inf else 1.0
