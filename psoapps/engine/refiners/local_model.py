"""A problem as SciPy's solvers like it: values and slopes at one point at a time."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Evaluation, Outputs
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.frame import Frame

_FORWARD_STEP, _CENTRAL_STEP = 1.5e-8, 1e-6  # Relative to a variable's size.
_MOST_ROWS = 256  # Of one batch of differences, which bounds its memory.


class Local(NamedTuple):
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
        structure: Evaluation | None = None,
        careful: bool = False,
    ) -> None:
        self.frame = Frame(evaluator.space, start, evaluator.structure.directions, careful)
        self.equalities = evaluator.equalities
        self._evaluator, self._structure, self._careful = evaluator, structure, careful
        size = np.clip(self.frame.magnitude / self.frame.scale, 0.05, 1e4)
        self._steps = (_CENTRAL_STEP if careful else _FORWARD_STEP) * size
        self._slopes: Local | None = None
        self.origin = np.zeros(self.frame.size)
        self._move(self.origin)
        self.start = self.latest

    @property
    def usable(self) -> bool:
        """Whether the start can be improved: something can move, and nothing failed there."""
        return self.frame.size > 0 and self._finite

    def values(self, z: Vector) -> Local:
        """At a failed point these are far worse than the start's, so that solvers back away."""
        self._visit(z)
        if self._finite:
            return self.latest
        return Local(1e3 * (np.abs(self.start.goals) + 1), -1e3 * (np.abs(self.start.slacks) + 1))

    def slopes(self, z: Vector) -> Local:
        self._visit(z)
        if self._slopes is None:
            if self._jacobian is None or self.latest.slacks.size:
                slopes = self._differences()
            else:
                goals = self.frame.slopes(self._z, self._jacobian[0])
                slopes = Local(goals, np.empty((0, len(z))))
            self._slopes = Local(*(np.where(np.isfinite(each), each, 0.0) for each in slopes))
        return self._slopes

    def _visit(self, z: Vector) -> None:
        if z.tobytes() == self._asked:
            return
        if not np.isfinite(z).all():
            raise LostError
        self._move(z)

    def _move(self, z: Vector) -> None:
        within = np.minimum(np.maximum(z, self.frame.lower), self.frame.upper)
        outputs = self._ask(within[None])
        goals, slacks = self._split(outputs)
        self._asked, self._z = z.tobytes(), within
        self.latest, self._slopes = Local(goals[0], slacks[0]), None
        self._finite = bool(np.isfinite(goals.sum() + slacks.sum()))
        self._jacobian = outputs.jacobian

    def _ask(self, z: Matrix) -> Outputs:
        return self._evaluator.outputs(self.frame.points(z), self._structure)

    def _split(self, outputs: Outputs) -> Local:
        objective = self._evaluator.sign * outputs.objective[:, None]
        goals = objective if self._structure is None or outputs.parts is None else outputs.parts
        if outputs.slacks is None:
            return Local(goals, objective[:, :0])
        return Local(goals, np.minimum(outputs.slacks, 1e100))  # An infinite slack is satisfied.

    def _differences(self) -> Local:
        z, frame = self._z, self.frame
        ahead = np.where(z + self._steps > frame.upper, -self._steps, self._steps)
        slopes = self._one_sided(ahead)
        if not self._careful:
            return slopes
        room = (z - ahead >= frame.lower) & (z - ahead <= frame.upper)
        # At a bound, two steps on one side give the same order of accuracy.
        others = self._one_sided(np.where(room, -ahead, 2 * ahead))
        blended = (
            np.where(room, (near + far) / 2, 2 * near - far)
            for near, far in zip(slopes, others, strict=True)
        )
        # Beside a region where evaluations fail, use the side that works.
        return Local(
            *(
                np.where(np.isfinite(both), both, np.where(np.isfinite(near), near, far))
                for both, near, far in zip(blended, slopes, others, strict=True)
            )
        )

    def _one_sided(self, steps: Vector) -> Local:
        batches = []
        for first in range(0, len(steps), _MOST_ROWS):
            rows = min(_MOST_ROWS, len(steps) - first)
            batches.append(
                self._split(self._ask(self._z + np.eye(rows, len(steps), first) * steps))
            )
        nudged = batches[0] if len(batches) == 1 else map(np.vstack, zip(*batches, strict=True))
        return Local(*((a - b).T / steps for a, b in zip(nudged, self.latest, strict=True)))
