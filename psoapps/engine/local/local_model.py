"""A problem in the form that SciPy's solvers take: values and Jacobians at a single point."""

from typing import Any, NamedTuple

import numpy as np
import scipy  # It imports a subpackage at its first use, which for a fit never comes.

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Components, DetailedEvaluation, Gradients
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.coordinates import LocalCoordinates
from psoapps.engine.local.gradient_check import check_gradients

_FORWARD_STEP, _CENTRAL_STEP = 1.5e-8, 1e-6  # Finite-difference steps, relative to a value's size.
_MOST_ROWS = 256  # This bounds the memory of one batch of finite differences.


class LocalValues(NamedTuple):
    """Values at a point, or their Jacobians with a column for each coordinate."""

    goals: Matrix  # The objective to minimise, or its residuals or minimax components.
    slacks: Matrix


class NonFiniteStepError(ArithmeticError):
    """A solver asked for a point that is not a number."""


class LocalModel:
    """A problem near a start. It caches its last point, where solvers make several calls.

    A `precise` model scales by magnitude and uses central differences, at twice the cost.
    Differences serve only for what the structure's own derivatives leave unknown. A model that is
    `far` from a minimum scales positive variables by their sizes.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Vector,
        components: DetailedEvaluation[Components] | None = None,
        precise: bool = False,
        far: bool = False,
    ) -> None:
        self.coords = LocalCoordinates(evaluator, start, precise and not far, by_size=far)
        self.equalities, self.timed = evaluator.equalities, evaluator.budget.timed
        self.is_subproblem = bool(evaluator.space.discrete.any())  # Those variables are held fixed.
        self._evaluator, self._components, self._precise = evaluator, components, precise
        size = np.clip(self.coords.magnitude / self.coords.scale, 0.05, 1e4)
        self._steps = (_CENTRAL_STEP if precise else _FORWARD_STEP) * size
        self._derivatives: LocalValues | None = None
        self.gradient_cost = 1  # The evaluations that the latest Jacobian took.
        self.origin = np.zeros(self.coords.size)
        self._move(self.origin)
        self.start = self.latest
        # A user's derivatives are checked at their first use, and wherever an answer rests on them.
        by_hand = evaluator.has_gradients and evaluator.problem.simulation is not None
        if by_hand and self.usable and (precise or not evaluator.gradient_calls):
            check_gradients(evaluator, self.coords)

    @property
    def usable(self) -> bool:
        """Whether the start can be improved: something can move, and nothing failed there."""
        return self.coords.size > 0 and self._finite

    def values(self, z: Vector) -> LocalValues:
        """Return the values at z. A failed point gets very bad ones, so that solvers back off."""
        self._visit(z)
        if self._finite:
            return self.latest
        goals, slacks = (1e3 * (np.abs(each) + 1) for each in self.start)
        return LocalValues(goals, -slacks)

    def jacobian(self, z: Vector) -> LocalValues:
        goals, slacks = self.sparse_jacobian(z)
        return LocalValues(goals, _dense(slacks))

    def sparse_jacobian(self, z: Vector) -> LocalValues:
        """Return the Jacobians, of which that of the slacks is sparse if the problem's own is."""
        self._visit(z)
        if self._derivatives is None:
            before, known = self._evaluator.spent, self._known_jacobians()
            if not all(each is not None and np.isfinite(each.sum()) for each in known):
                known = [None if each is None else _dense(each) for each in known]
                pairs = zip(known, self._differences(), strict=True)
                known = [b if a is None else np.where(np.isfinite(a), a, b) for a, b in pairs]
                known = [np.where(np.isfinite(each), each, 0.0) for each in known]
            self._derivatives = LocalValues(*known)
            self.gradient_cost = self._evaluator.spent - before
        return self._derivatives

    def _known_jacobians(self) -> list[Any]:
        """Return the Jacobians of the goals and the slacks, or None for one that isn't supplied."""
        evaluator, constrained = self._evaluator, self.latest.slacks.size > 0
        goals, slacks = None if self._jacobian is None else self._jacobian[0], None
        # Components without a Jacobian need differences, which give that of the slacks too.
        if self._components is None or (goals is not None and constrained):
            objective, slacks = self._gradients()
            if self._components is None and objective is not None:
                goals = evaluator.sign * objective[None]
        if not constrained:
            slacks = np.empty((0, len(evaluator.space)))
        return [None if each is None else self._by_offsets(each) for each in (goals, slacks)]

    def _by_offsets(self, by_value: Any) -> Any:
        coords, size = self.coords, by_value.shape[1]
        if not scipy.sparse.issparse(by_value):
            return coords.derivatives(self._z, np.asarray(by_value))
        scaled = scipy.sparse.csr_array(
            by_value if coords.size == size else by_value[:, coords.free]
        )
        scaled.data = (
            scaled.data * coords.derivatives(self._z, np.ones((1, size)))[0, scaled.indices]
        )
        return scaled

    def _gradients(self) -> Gradients:
        if not (self._evaluator.has_gradients and self._finite):
            return Gradients(None)
        return self._evaluator.gradients(self.coords.points(self._z[None])[0])

    def _visit(self, z: Vector) -> None:
        if z.tobytes() == self._requested:
            return
        if not np.isfinite(z).all():
            raise NonFiniteStepError
        self._move(z)

    def _move(self, z: Vector) -> None:
        within = np.minimum(np.maximum(z, self.coords.lower), self.coords.upper)
        (goals, slacks), self._jacobian = self._evaluate(within[None])
        self._requested, self._z = z.tobytes(), within
        self.latest, self._derivatives = LocalValues(goals[0], slacks[0]), None
        self._finite = bool(np.isfinite(goals.sum() + slacks.sum()))

    def _evaluate(self, z: Matrix) -> tuple[LocalValues, Matrix | None]:
        """Return the values at these offsets, and the components' Jacobian if it is known."""
        evaluator, points = self._evaluator, self.coords.points(z)
        if self._components is None:
            outputs = evaluator.outputs(points)
            goals, jacobian = evaluator.sign * outputs.objective[:, None], None
        else:
            outputs, components = evaluator.detailed(points, self._components)
            goals, jacobian = components
        if outputs.slacks is None:
            return LocalValues(goals, goals[:, :0]), jacobian
        # An infinite slack is satisfied.
        return LocalValues(goals, np.minimum(outputs.slacks, 1e100)), jacobian

    def _differences(self) -> LocalValues:
        z, coords = self._z, self.coords
        ahead = np.where(z + self._steps > coords.upper, -self._steps, self._steps)
        jacobian = self._one_sided(ahead)
        if not self._precise:
            return jacobian
        central = (z - ahead >= coords.lower) & (z - ahead <= coords.upper)
        # At a bound, two steps on one side give the same order of accuracy.
        others = self._one_sided(np.where(central, -ahead, 2 * ahead))
        blended = []
        for near, far in zip(jacobian, others, strict=True):
            both = np.where(central, (near + far) / 2, 2 * near - far)
            # Beside a region where evaluations fail, use the side that works.
            either = np.where(np.isfinite(near), near, far)
            blended.append(np.where(np.isfinite(both), both, either))
        return LocalValues(*blended)

    def _one_sided(self, steps: Vector) -> LocalValues:
        batches = []
        for first in range(0, len(steps), _MOST_ROWS):
            rows = min(_MOST_ROWS, len(steps) - first)
            batches.append(self._evaluate(self._z + np.eye(rows, len(steps), first) * steps)[0])
        nudged = batches[0] if len(batches) == 1 else map(np.vstack, zip(*batches, strict=True))
        return LocalValues(*((a - b).T / steps for a, b in zip(nudged, self.latest, strict=True)))


def _dense(matrix: Any) -> Matrix:
    return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
