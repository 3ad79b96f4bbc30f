"""A problem as SciPy's solvers like it: values and slopes at one point at a time."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Evaluation, Outputs
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.frame import Frame

_DIFFERENCE_STEP = 3e-9


class Local(NamedTuple):
    """Values at a point, or their slopes with a column for each coordinate."""

    goals: Matrix  # The objective to minimise, or the parts of its structure.
    slacks: Matrix


class LocalModel:
    """Remembers its last point, since solvers ask for each quantity at it separately."""

    def __init__(self, evaluator: Evaluator, start: Vector, structure: Evaluation | None) -> None:
        self.frame = Frame(evaluator.space, start, evaluator.structure.directions)
        self._evaluator, self._structure = evaluator, structure
        self._slopes: Local | None = None
        self._move(np.zeros(self.frame.size))
        self.start = self._values

    @property
    def usable(self) -> bool:
        """Whether the start can be improved: something can move, and nothing failed there."""
        return self.frame.size > 0 and all(np.isfinite(each).all() for each in self.start)

    def values(self, z: Vector) -> Local:
        """At a failed point these are far worse than the start's, so that solvers back away."""
        self._visit(z)
        goals, slacks = self._values
        if np.isfinite(goals).all() and np.isfinite(slacks).all():
            return self._values
        return Local(1e3 * (np.abs(self.start.goals) + 1), -1e3 * (np.abs(self.start.slacks) + 1))

    def slopes(self, z: Vector) -> Local:
        self._visit(z)
        if self._slopes is None:
            if self._jacobian is None or self._values.slacks.size:
                self._slopes = self._differences()
            else:
                goals = self.frame.slopes(self._z, self._jacobian[0])
                self._slopes = Local(goals, np.empty((0, len(z))))
        return self._slopes

    def _visit(self, z: Vector) -> None:
        if not np.isfinite(z).all():
            raise FloatingPointError("the solver lost its way")
        z = np.minimum(np.maximum(z, self.frame.lower), self.frame.upper)
        if (z != self._z).any():
            self._move(z)

    def _move(self, z: Vector) -> None:
        outputs = self._ask(z[None])
        goals, slacks = self._split(outputs)
        self._z, self._values, self._slopes = z, Local(goals[0], slacks[0]), None
        self._jacobian = outputs.jacobian

    def _ask(self, z: Matrix) -> Outputs:
        return self._evaluator.outputs(self.frame.points(z), self._structure)

    def _split(self, outputs: Outputs) -> Local:
        objective = self._evaluator.sign * outputs.objective[:, None]
        goals = objective if self._structure is None or outputs.parts is None else outputs.parts
        return Local(goals, objective[:, :0] if outputs.slacks is None else outputs.slacks)

    def _differences(self) -> Local:
        """Forward differences in one batch; backward ones at an upper bound."""
        z = self._z
        steps = np.where(z + _DIFFERENCE_STEP > self.frame.upper, -1, 1) * _DIFFERENCE_STEP
        nudged = self._split(self._ask(z + np.diag(steps)))
        slopes = (
            (there - here).T / steps for there, here in zip(nudged, self._values, strict=True)
        )
        return Local(*(np.where(np.isfinite(each), each, 0.0) for each in slopes))
