"""Finds the floor of the valley that a point is in, with the SciPy solver that suits it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Best, Evaluator
from psoapps.engine.refiners.descent import descend
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.local_model import LocalModel

_MOST_SLSQP_VARIABLES = 60  # Its steps are dense, and cost the cube of the size.
_SHARPNESSES = (8, 64, 256, 1024)


def polish(evaluator: Evaluator, start: Vector, budget: int | None = None) -> Best:
    """The best point that a local solver meets on its way from `start`, which is one of them."""
    structure, small = evaluator.structure, len(start) <= _MOST_SLSQP_VARIABLES
    with evaluator.portion(budget) as best, suppress(FloatingPointError):
        if structure.components and small:
            _solve(_minimax, LocalModel(evaluator, start, structure.components))
        elif structure.surrogate:
            _sharpen(evaluator, start)
        else:
            _solve(_smooth, LocalModel(evaluator, start, None))
    return best


def _solve(solver: Callable[[LocalModel], None], model: LocalModel) -> None:
    if model.usable:
        with np.errstate(all="ignore"):
            solver(model)


def _sharpen(evaluator: Evaluator, start: Vector) -> None:
    """Descend ever sharper surrogates, each from where the last ended."""
    frame = Frame(evaluator.space, start, evaluator.structure.directions)
    z = np.zeros((1, frame.size))
    for sharpness in _SHARPNESSES:
        z, _ = descend(evaluator, frame, z, sharpness, tolerance=1e-8)


def _smooth(model: LocalModel) -> None:
    """L-BFGS-B."""
    frame = model.frame
    scale = float(np.abs(model.start.goals[0])) or 1.0
    minimize(
        lambda z: model.values(z).goals[0] / scale,
        np.zeros(frame.size),
        jac=lambda z: model.slopes(z).goals[0] / scale,
        method="L-BFGS-B",
        bounds=Bounds(frame.lower, frame.upper),
        options={"ftol": 1e-15, "gtol": 0, "maxiter": 200 + 20 * frame.size},
    )


def _minimax(model: LocalModel) -> None:
    """SLSQP on the epigraph: minimise a ceiling t that no component may exceed."""
    frame = model.frame
    scale = float(np.abs(model.start.goals).max()) or 1.0

    def headroom(zt: Vector) -> Vector:
        room: Vector = zt[-1] - model.values(zt[:-1]).goals / scale
        return room

    def headroom_slopes(zt: Vector) -> Matrix:
        slopes = model.slopes(zt[:-1]).goals
        return np.hstack([-slopes / scale, np.ones((len(slopes), 1))])

    ceiling_slope = np.append(np.zeros(frame.size), 1.0)
    minimize(
        lambda zt: zt[-1],
        ceiling_slope * model.start.goals.max() / scale,
        jac=lambda zt: ceiling_slope,
        method="SLSQP",
        bounds=Bounds(np.append(frame.lower, -np.inf), np.append(frame.upper, np.inf)),
        constraints={"type": "ineq", "fun": headroom, "jac": headroom_slopes},
        options={"ftol": 1e-11, "maxiter": 100},
    )
