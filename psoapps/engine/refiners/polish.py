"""Finds the floor of the valley that a point is in, over its real variables."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Evaluation
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners import solvers
from psoapps.engine.refiners.descent import descend
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.local_model import LocalModel, LostError
from psoapps.engine.refiners.newton_hops import descend_from

Solver = Callable[[LocalModel], None]

# These solvers take dense steps, which cost the cube of the number of variables.
_MOST_FOR_MINIMAX, _MOST_FOR_DENSE = 60, 500
_SHARPNESSES = (8, 64, 256, 1024)
_MOST_CAREFUL_PASSES = 4


def polish(evaluator: Evaluator, start: Vector) -> Best:
    """The best point that a local solver meets on its way from `start`, which is one of them."""
    with evaluator.portion() as best:
        _polish(evaluator, start, careful=False)
    return best


def perfect(evaluator: Evaluator, start: Best) -> None:
    """Polish again, with better scales and derivatives, for as long as that helps."""
    with evaluator.portion() as best:
        for _ in range(_MOST_CAREFUL_PASSES):
            _polish(evaluator, start.point, careful=True)
            if not best.feasible and len(evaluator.equalities):
                _solve(evaluator, solvers.least_violation, best.point, None, careful=True)
            if not evaluator.beats(best, start):
                break
            start = best.copy()


def _polish(evaluator: Evaluator, start: Vector, careful: bool) -> None:
    structure, size = evaluator.structure, len(start)
    solver: Solver
    if structure.curvature:
        return descend_from(evaluator, start[None], careful)
    if structure.components and size <= _MOST_FOR_MINIMAX:
        solver, parts = partial(solvers.constrained, minimax=True), structure.components
    elif structure.surrogate:
        return _sharpen(evaluator, start)
    elif len(evaluator.equalities):
        solver = solvers.constrained if size <= _MOST_FOR_DENSE else solvers.least_violation
        parts = None
    elif structure.residuals and size <= _MOST_FOR_DENSE:
        solver, parts = solvers.squares, structure.residuals
    else:
        solver, parts = solvers.smooth, None
    return _solve(evaluator, solver, start, parts, careful)


def _solve(
    evaluator: Evaluator, solver: Solver, start: Vector, parts: Evaluation | None, careful: bool
) -> None:
    with np.errstate(all="ignore"), suppress(LostError, np.linalg.LinAlgError):
        model = LocalModel(evaluator, start, parts, careful)
        if model.usable:
            solver(model)


def _sharpen(evaluator: Evaluator, start: Vector) -> None:
    """Descend ever sharper surrogates, each from where the last ended."""
    frame = Frame(evaluator.space, start, evaluator.structure.directions)
    z = np.zeros((1, frame.size))
    for sharpness in _SHARPNESSES:
        z, _ = descend(evaluator, frame, z, sharpness, tolerance=1e-8)
