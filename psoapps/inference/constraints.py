"""Constraints between parameters: their slacks, and what they do to an optimum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.problem import Constraint
from psoapps.core.space import Space
from psoapps.core.structure import Slacks
from psoapps.ode.simulator import Simulator

_NEAR_ZERO = 1e-9  # A signed parameter counts as at least this share of its usual range.
_ACTIVE = 1e-8  # An inequality with a smaller relative slack holds the fit back.


class ConstraintState(NamedTuple):
    """A constraint at the estimates."""

    constraint: Constraint
    value: float
    limit: float
    active: bool  # It is an inequality, and the estimates lie on it.
    parameters: list[str]  # The names of those that it depends on.


@dataclass(frozen=True)
class ParameterConstraints:
    simulator: Simulator
    space: Space

    @property
    def each(self) -> tuple[Constraint, ...]:
        return tuple(each.constraint for each in self.simulator.model.constraints)

    @np.errstate(all="ignore")
    def slacks(self, values: Matrix) -> Slacks:
        space, (left, right) = self.space, self._sides(values)
        signs = [1 if each.relation == ">=" else -1 for each in self.each]
        slacks = (left - right) * signs
        jacobian = np.nan_to_num(slacks[:, 1:].mT, posinf=0, neginf=0)
        magnitudes = np.abs(values) + np.where(space.log, 0, _NEAR_ZERO * space.usual.width)
        sizes = (np.abs(jacobian) @ magnitudes[:, :, None])[:, :, 0]
        return Slacks(slacks[:, 0], jacobian, sizes + np.abs(right[:, 0]) + 1e-300)

    def equality_normals(self, values: Vector) -> Matrix:
        """Return the gradients of the equalities, by the free parameters."""
        if not (equalities := self._equalities).any():
            return np.empty((0, len(values)))
        return np.asarray(self.slacks(values[None]).jacobian[0, equalities] * self.space.movable)

    def removed_freedom(self, values: Vector) -> int:
        """Return the number of independent equalities, each of which saves a parameter."""
        normals = self.equality_normals(values) * np.where(values, np.abs(values), 1)
        return len(values) - len(allowed_directions(normals))

    def at(self, values: Vector) -> list[ConstraintState]:
        if not self.each:
            return []
        slacks, (left, right) = self.slacks(values[None]), self._sides(values[None])
        active = ~self._equalities & (slacks.relative[0] < _ACTIVE)
        names = np.array(self.space.names)
        return [
            ConstraintState(
                each,
                float(left[0, 0, i]),
                float(right[0, 0, i]),
                bool(active[i]),
                names[slacks.jacobian[0, i] != 0].tolist(),
            )
            for i, each in enumerate(self.each)
        ]

    @property
    def _equalities(self) -> Mask:
        return np.array([each.equality for each in self.each], dtype=bool)

    def _sides(self, values: Matrix) -> list[Matrix]:
        own = self.simulator.model.constraints
        wanted = [(c.value, c.experiment) for c in own] + [(c.limit, c.experiment) for c in own]
        return np.split(self.simulator.of_parameters(wanted, values), 2, axis=2)


def allowed_directions(normals: Matrix) -> Matrix:
    """Return orthonormal rows that span the directions orthogonal to all of these normals."""
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if not lengths.any():
        return np.eye(normals.shape[1])
    _, singular, axes = np.linalg.svd(normals / np.where(lengths, lengths, 1))
    return np.asarray(axes[(singular > 1e-11).sum() :])
