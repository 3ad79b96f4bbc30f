"""A descent within constraints, from a start that may be far from any minimum.

Sizes and slopes change by orders of magnitude on the way, as when a section thins. So the descent
goes in rounds, and each round scales the problem afresh. The numbers were tuned on the designs in
`benchmarks/smooth_designs.py`.
"""

from contextlib import suppress

import numpy as np
import scipy  # It imports a subpackage at its first use, which for a fit never comes.

from psoapps.core.arrays import Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.local_model import LocalModel, NonFiniteStepError
from psoapps.engine.local.scipy_solvers import objective_scale, restore, run_slsqp, slack_weights

LARGE_DESIGN = 60  # In more real variables, a swarm hardly gets near a constrained minimum.
# SLSQP needs several times fewer gradients than the augmented Lagrangian, but its steps cost the
# cube of the number of variables. So it is kept for longer if gradients are finite differences.
_MOST_FOR_SLSQP, _MOST_FOR_SLSQP_ON_DIFFERENCES = 100, 500
_RESERVED_STEPS = 4  # The budget of so many steps is kept for getting back within the limits.

# SLSQP. Each round is twice as long as the last.
_FIRST_SLSQP_STEPS, _LONGEST_ROUND, _LONGEST_ROUND_PER_VARIABLE = 10, 80, 2
_SLSQP_TOLERANCE_PER_VARIABLE = 1e-9

# The augmented Lagrangian. A round that runs out of steps lengthens the next.
_FIRST_LBFGS_STEPS, _LENGTHENING, _MOST_ROUNDS = 100, 1.3, 60
_FIRST_PENALTY, _PENALTY_GROWTH, _HIGHEST_PENALTY = 10.0, 4, 1e12
_PROGRESS = 0.5  # The penalty grows unless a round lowers the violation by this factor.
_NEARLY_FEASIBLE, _FEASIBLE = 1e-3, 1e-7  # These are distances from a limit, in scaled variables.
_SETTLED = 1e-8  # A last round changes the objective by less than this many typical slopes.
# A round ends at slopes that are this share of the last violation, within these limits.
_SLOPE_SHARE, _SLOPE_LIMITS = 0.1, (1e-7, 1e-2)


def descend_from_afar(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    """Descend by SLSQP or, in many variables, by an augmented Lagrangian."""
    with np.errstate(all="ignore"), suppress(NonFiniteStepError, np.linalg.LinAlgError):
        descent = _Descent(evaluator, start, precise)
        if not descent.model.usable:
            return
        descent.model.sparse_jacobian(descent.model.origin)
        size = descent.model.coords.size
        on_differences = descent.model.gradient_cost >= size
        if size <= (_MOST_FOR_SLSQP_ON_DIFFERENCES if on_differences else _MOST_FOR_SLSQP):
            _by_slsqp(descent)
        else:
            _by_augmented_lagrangian(descent)


class _Descent:
    """The current round's model of the problem."""

    def __init__(self, evaluator: Evaluator, start: Vector, precise: bool) -> None:
        self._evaluator, self._precise = evaluator, precise
        # The clock may end it at any moment, so each round must then leave a feasible point.
        self.timed = evaluator.budget.timed
        self.model = LocalModel(evaluator, start, precise=precise, far=True)

    def move(self, z: Vector) -> bool:
        """Begin a round at these offsets. Return whether the problem is defined there."""
        point = self.model.coords.points(z[None])[0]
        self.model = LocalModel(self._evaluator, point, precise=self._precise, far=True)
        return self.model.usable

    def affordable(self, steps: int) -> int:
        """Return how many of these steps the budget allows, if each tries two points."""
        return min(
            steps, self._evaluator.remaining // (self.model.gradient_cost + 2) - _RESERVED_STEPS
        )


def _by_slsqp(descent: _Descent) -> None:
    size, wanted = descent.model.coords.size, _FIRST_SLSQP_STEPS
    while True:
        model, scale = descent.model, objective_scale(descent.model)
        steps = max(1, descent.affordable(wanted))
        options = {"maxiter": steps, "ftol": _SLSQP_TOLERANCE_PER_VARIABLE * size}
        end = run_slsqp(model, scale, options)
        is_last = steps < wanted or wanted >= _LONGEST_ROUND + _LONGEST_ROUND_PER_VARIABLE * size
        if end.success or is_last or descent.timed:
            restore(model, end.x)
        if end.success or is_last or not descent.move(end.x):
            return
        wanted *= 2


def _by_augmented_lagrangian(descent: _Descent) -> None:
    """Use the method of multipliers (Rockafellar 1973), with L-BFGS-B holding the bounds."""
    multipliers = np.zeros(len(descent.model.equalities))  # They are in the problem's own units.
    penalty, wanted, last_violation = _FIRST_PENALTY, _FIRST_LBFGS_STEPS, np.inf
    for _ in range(_MOST_ROUNDS):
        model, lagrangian = descent.model, _Lagrangian(descent.model, multipliers, penalty)
        steps = max(1, descent.affordable(wanted))
        tolerance = np.clip(_SLOPE_SHARE * last_violation, *_SLOPE_LIMITS)
        end = scipy.optimize.minimize(
            lagrangian.with_gradient,
            model.origin,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(model.coords.lower, model.coords.upper),
            options={"maxfun": steps, "maxiter": steps, "ftol": 1e-15, "gtol": tolerance},
        )
        change, residuals = lagrangian.parts(end.x)
        multipliers, violation = lagrangian.next_multipliers(residuals), np.abs(residuals).max()
        ran_out = end.nfev >= steps
        settled = violation < _FEASIBLE and abs(change) < _SETTLED * model.coords.size
        is_last = settled or (ran_out and steps < wanted) or penalty > _HIGHEST_PENALTY
        if is_last or (descent.timed and violation < _NEARLY_FEASIBLE):
            restore(model, end.x)
        if is_last or not descent.move(end.x):
            return
        if violation > max(_PROGRESS * last_violation, _FEASIBLE):
            penalty *= _PENALTY_GROWTH
        wanted, last_violation = int(_LENGTHENING * wanted) if ran_out else wanted, violation
    restore(descent.model, descent.model.origin)


class _Lagrangian:
    """The augmented Lagrangian of a round, on a scaled objective and weighted slacks."""

    def __init__(self, model: LocalModel, multipliers: Vector, penalty: float) -> None:
        self._model, self._penalty = model, penalty
        self._scale, self._weights = objective_scale(model), slack_weights(model)
        self._multipliers = multipliers / self._weights / self._scale
        # An inequality with more room than this exerts no force.
        self._ceilings = np.where(model.equalities, np.inf, self._multipliers / penalty)

    def parts(self, z: Vector) -> tuple[float, Vector]:
        """Return the objective's change in this round, and the constraints' residuals."""
        goals, slacks = self._model.values(z)
        change = (goals[0] - self._model.start.goals[0]) / self._scale
        return float(change), np.minimum(self._weights * slacks, self._ceilings)

    def next_multipliers(self, residuals: Vector) -> Vector:
        return (self._multipliers - self._penalty * residuals) * self._weights * self._scale

    def with_gradient(self, z: Vector) -> tuple[float, Vector]:
        change, residuals = self.parts(z)
        value = change + float(residuals @ (self._penalty / 2 * residuals - self._multipliers))
        if not self._model.usable:  # The line search backs off, and differences would be wasted.
            return value, np.zeros_like(z)
        goals, slacks = self._model.sparse_jacobian(z)
        return value, (goals[0] - self.next_multipliers(residuals) @ slacks) / self._scale
