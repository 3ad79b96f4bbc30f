"""Local solvers, which find the local minimum near a point over its real variables."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.structure import (
    Components,
    DetailedEvaluation,
    LeastSquares,
    Minimax,
    SmoothedMinimax,
)
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local import scipy_solvers
from psoapps.engine.local.coordinates import LocalCoordinates
from psoapps.engine.local.from_afar import LARGE_DESIGN, descend_from_afar
from psoapps.engine.local.lbfgs import descend_p_norm
from psoapps.engine.local.local_model import LocalModel, NonFiniteStepError
from psoapps.engine.local.multistart import descend_from

# It takes a start, and whether to spend more on better scales and derivatives.
LocalSolver = Callable[[Evaluator, Vector, bool], None]

# Dense steps cost the cube of the number of variables, so beyond these a cheaper solver is used.
_MOST_FOR_MINIMAX, _MOST_FOR_DENSE = 60, 500
_RISING_P = (8, 64, 256, 1024)  # Each p-norm's minimum is a good start for the next.
_MOST_PRECISE_PASSES = 4


@dataclass(frozen=True)
class LocalSearch:
    """An evaluator with the local solver that suits its problem."""

    evaluator: Evaluator
    solver: LocalSolver
    most: int | None = None  # The evaluations that one polish may spend.

    def polish(self, start: Vector) -> Best:
        """Return the best point that the solver meets on its way, `start` included."""
        with self.evaluator.portion(self.most) as best:
            self.solver(self.evaluator, start, False)
        return best

    def polish_precisely(self, start: Best) -> None:
        """Polish again, with better scales and derivatives, for as long as that helps."""
        evaluator = self.evaluator
        with evaluator.portion(self.most) as best:
            for _ in range(_MOST_PRECISE_PASSES):
                self.solver(evaluator, start.point, True)
                if not best.feasible and len(evaluator.equalities):
                    _run(scipy_solvers.least_violation, evaluator, best.point, True)
                if not evaluator.beats(best, start):
                    break
                start = best.copy()


def solve_black_box(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    """Use L-BFGS-B, or with constraints SLSQP or an augmented Lagrangian."""
    if not len(evaluator.equalities):
        _run(scipy_solvers.lbfgsb, evaluator, start, precise)
    elif (evaluator.space.movable & ~evaluator.space.discrete).sum() <= LARGE_DESIGN:
        _run(scipy_solvers.slsqp, evaluator, start, precise)
    else:  # No search in so many variables ends near a minimum.
        descend_from_afar(evaluator, start, precise)


def solve_least_squares(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    structure = evaluator.structure
    assert isinstance(structure, LeastSquares)
    if len(evaluator.equalities) or len(start) > _MOST_FOR_DENSE:
        solve_black_box(evaluator, start, precise)
    else:
        _run(scipy_solvers.trust_region, evaluator, start, precise, structure.residuals)


def solve_minimax(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    """Use SLSQP on the components where they are few, or else descend ever higher p-norms."""
    structure = evaluator.structure
    assert isinstance(structure, Minimax | SmoothedMinimax)
    if structure.components and len(start) <= _MOST_FOR_MINIMAX:
        solver = partial(scipy_solvers.slsqp, minimax=True)
        _run(solver, evaluator, start, precise, structure.components)
    elif isinstance(structure, SmoothedMinimax):
        coords = LocalCoordinates(evaluator, start)
        z = np.zeros((1, coords.size))
        for p in _RISING_P:
            z, _ = descend_p_norm(evaluator, coords, z, p, tolerance=1e-8)
    else:
        solve_black_box(evaluator, start, precise)


def solve_likelihood(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    descend_from(evaluator, start[None], precise)


def _run(
    solver: Callable[[LocalModel], None],
    evaluator: Evaluator,
    start: Vector,
    precise: bool,
    components: DetailedEvaluation[Components] | None = None,
) -> None:
    with np.errstate(all="ignore"), suppress(NonFiniteStepError, np.linalg.LinAlgError):
        model = LocalModel(evaluator, start, components, precise)
        if model.usable:
            solver(model)
