"""A problem as SciPy's solvers like it: values and slopes at one point at a time."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Components, DetailedEvaluation
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.coordinates import LocalCoordinates

_FORWARD_STEP, _CENTRAL_STEP = 1.5e-8, 1e-6  # Relative to a variable's size.
_MOST_ROWS = 256  # Of one batch of differences, which bounds its memory.


class LocalValues(NamedTuple):
    """Values at a point, or their slopes with a column for each coordinate."""

    goals: Matrix  # The objective to minimise, or the parts of its structure.
    slacks: Matrix


class LostError(ArithmeticError):
    """A solver asked for a point that is not a number."""


class LocalModel:
    """Remembers its last point, since solvers ask for each quantity at it separately.

    A `careful` model has a close-up frame and central differences, at twice the cost.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Vector,
        components: DetailedEvaluation[Components] | None = None,
        careful: bool = False,
    ) -> None:
        self.frame = LocalCoordinates(evaluator, start, careful)
        self.equalities = evaluator.equalities
        self._evaluator, self._components, self._careful = evaluator, components, careful
        size = np.clip(self.frame.magnitude / self.frame.scale, 0.05, 1e4)
        self._steps = (_CENTRAL_STEP if careful else _FORWARD_STEP) * size
        self._derivatives: LocalValues | None = None
        self.origin = np.zeros(self.frame.size)
        self._move(self.origin)
        self.start = self.latest

    @property
    def usable(self) -> bool:
        """Whether the start can be improved: something can move, and nothing failed there."""
        return self.frame.size > 0 and self._finite

    def values(self, z: Vector) -> LocalValues:
        """At a failed point these are far worse than the start's, so that solvers back away."""
        self._visit(z)
        if self._finite:
            return self.latest
        return LocalValues(
            1e3 * (np.abs(self.start.goals) + 1), -1e3 * (np.abs(self.start.slacks) + 1)
        )

    def jacobian(self, z: Vector) -> LocalValues:
        self._visit(z)
        if self._derivatives is None:
            if self._jacobian is None or self.latest.slacks.size:
                jacobian = self._differences()
            else:
                goals = self.frame.derivatives(self._z, self._jacobian[0])
                jacobian = LocalValues(goals, np.empty((0, len(z))))
            self._derivatives = LocalValues(
                *(np.where(np.isfinite(each), each, 0.0) for each in jacobian)
            )
        return self._derivatives

    def _visit(self, z: Vector) -> None:
        if z.tobytes() == self._asked:
            return
        if not np.isfinite(z).all():
            raise LostError
        self._move(z)

    def _move(self, z: Vector) -> None:
        within = np.minimum(np.maximum(z, self.frame.lower), self.frame.upper)
        (goals, slacks), self._jacobian = self._evaluate(within[None])
        self._asked, self._z = z.tobytes(), within
        self.latest, self._derivatives = LocalValues(goals[0], slacks[0]), None
        self._finite = bool(np.isfinite(goals.sum() + slacks.sum()))

    def _evaluate(self, z: Matrix) -> tuple[LocalValues, Matrix | None]:
        """Return the values at these offsets, and the components' Jacobian if it is known."""
        evaluator, points = self._evaluator, self.frame.points(z)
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
        z, frame = self._z, self.frame
        ahead = np.where(z + self._steps > frame.upper, -self._steps, self._steps)
        jacobian = self._one_sided(ahead)
        if not self._careful:
            return jacobian
        room = (z - ahead >= frame.lower) & (z - ahead <= frame.upper)
        # At a bound, two steps on one side give the same order of accuracy.
        others = self._one_sided(np.where(room, -ahead, 2 * ahead))
        blended = (
            np.where(room, (near + far) / 2, 2 * near - far)
            for near, far in zip(jacobian, others, strict=True)
        )
        # Beside a region where evaluations fail, use the side that works.
        return LocalValues(
            *(
                np.where(np.isfinite(both), both, np.where(np.isfinite(near), near, far))
                for both, near, far in zip(blended, jacobian, others, strict=True)
            )
        )

    def _one_sided(self, steps: Vector) -> LocalValues:
        batches = []
        for first in range(0, len(steps), _MOST_ROWS):
            rows = min(_MOST_ROWS, len(steps) - first)
            batches.append(self._evaluate(self._z + np.eye(rows, len(steps), first) * steps)[0])
        nudged = batches[0] if len(batches) == 1 else map(np.vstack, zip(*batches, strict=True))
        return LocalValues(*((a - b).T / steps for a, b in zip(nudged, self.latest, strict=True)))
