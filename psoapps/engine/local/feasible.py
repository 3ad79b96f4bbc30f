"""Gradient projection (Rosen 1961), which keeps a batch of descents within smooth constraints.

A step follows the linearised constraints, and its end is then restored to the true ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import Likelihood, Slacks
from psoapps.engine.evaluator import Evaluator

# These are relative slacks. A restored point lies just inside, so that rounding can't violate it.
_INSIDE, _ACTIVE = 1e-14, 1e-11
_MOST_RESTORATIONS = 50
_MOST_SHRINKING = 1e-3  # A value on a log scale keeps this share in one step of a restoration.
_DEPENDENT = 1e-11  # A smaller singular value means that constraints repeat each other.

# It takes the steps so far, projectors onto the free directions, and shares of the radius. It
# returns the best further steps in those directions. All steps are in units of the scale.
SubspaceStep = Callable[[Matrix, Matrix, Vector], Matrix]


@dataclass(frozen=True)
class FeasibleRegion:
    space: Space
    slacks: Callable[[Matrix], Slacks]
    equalities: Mask

    @classmethod
    def of(cls, evaluator: Evaluator) -> "FeasibleRegion | None":
        """Return the region of a likelihood's constraints, if it has any."""
        structure = evaluator.structure
        assert isinstance(structure, Likelihood)
        if structure.slacks is None:
            return None
        return cls(evaluator.space, structure.slacks, evaluator.equalities)

    def contains(self, points: Matrix) -> Mask:
        relative = self.slacks(self.space.decode(points)).relative
        return np.asarray(~self._broken(relative, _ACTIVE).any(axis=1))

    def active_normals(self, point: Vector) -> Matrix:
        """Return the gradients of the constraints that a point lies on."""
        slacks = self._in_coordinates(point[None])
        return np.asarray(slacks.jacobian[slacks.relative < _ACTIVE])

    @np.errstate(all="ignore")
    def restored(self, points: Matrix) -> Matrix:
        """Return points nearby that meet the constraints, as far as Newton's method finds them."""
        space, points, rows = self.space, points.copy(), np.arange(len(points))
        for _ in range(_MOST_RESTORATIONS):
            slacks = self.slacks(values := space.decode(points[rows]))
            wrong = self._broken(slacks.relative, _INSIDE).any(axis=1)
            wrong &= np.isfinite(slacks.values).all(axis=1)
            if not (rows := rows[wrong]).size:
                break
            values, slacks = values[wrong], Slacks(*(each[wrong] for each in slacks))
            moved = values + self._newton_steps(values, slacks)
            moved = np.where(space.log, np.maximum(moved, _MOST_SHRINKING * values), moved)
            points[rows] = np.where(space.discrete, points[rows], space.encode(moved))
        return points

    def step(self, points: Matrix, scale: Matrix, gradient: Matrix, solve: SubspaceStep) -> Matrix:
        """Return steps that hold the constraints and bounds that are pressed on or run into."""
        normals, distances, held = self._faces(points, scale)
        inequalities = np.pad(~self.equalities, (0, 2 * len(self.space)), constant_values=True)
        rows, steps = np.arange(len(points)), np.zeros_like(points)
        while True:  # Release the one with the most negative Lagrange multiplier.
            inverse = np.linalg.pinv((normals * held[:, :, None]).mT, rcond=_DEPENDENT)
            multipliers = (inverse @ (gradient * scale)[:, :, None])[:, :, 0] * held * inequalities
            if not (releasing := multipliers.min(axis=1) < 0).any():
                break
            held[rows[releasing], multipliers[releasing].argmin(axis=1)] = False
        left = np.ones(len(points))
        for _ in range(len(self.space) + 1):
            binding = normals * held[:, :, None]
            free = np.eye(len(self.space)) - np.linalg.pinv(binding, rcond=_DEPENDENT) @ binding
            further = solve(steps, free, np.maximum(left, 1e-9)) * (left > 0)[:, None]
            rates = (normals @ further[:, :, None])[:, :, 0]
            shares = np.where(~held & (rates < 0), np.maximum(distances, 0) / -rates, np.inf)
            share = np.minimum(shares.min(axis=1), 1)
            steps += share[:, None] * further
            distances, left = distances + share[:, None] * rates, left * (1 - share)
            if not left.any():
                break
            held[rows, shares.argmin(axis=1)] = True
        return np.asarray(scale * steps)

    def _broken(self, relative: Matrix, tolerance: float) -> Mask:
        return np.where(self.equalities, ~(np.abs(relative) <= tolerance), ~(relative >= 0))

    def _in_coordinates(self, points: Matrix) -> Slacks:
        slacks = self.slacks(values := self.space.decode(points))
        return slacks._replace(
            jacobian=slacks.jacobian * np.where(self.space.log, values, 1)[:, None]
        )

    def _faces(self, points: Matrix, scale: Matrix) -> tuple[Matrix, Matrix, Mask]:
        """Return the constraints' and bounds' unit normals, distances and activity."""
        slacks, box = self._in_coordinates(points), self.space.box
        axes = np.eye(len(self.space)) * scale[:, None]
        normals = np.hstack([slacks.jacobian * scale[:, None], axes, -axes])
        to_bounds = np.hstack([points - box.lower, box.upper - points])
        lengths = np.maximum(np.linalg.norm(normals, axis=2), 1e-300)
        active = np.hstack([(slacks.relative < _ACTIVE) | self.equalities, to_bounds <= 0])
        distances = np.hstack([slacks.values, to_bounds]) / lengths
        return np.nan_to_num(normals / lengths[:, :, None]), distances, active

    def _newton_steps(self, values: Matrix, slacks: Slacks) -> Matrix:
        """Return the least relative changes that mend the violated and keep the active."""
        space, relative = self.space, slacks.relative
        near_zero = np.where(space.log, 0, np.abs(values) == 0) * space.usual.width
        scale = (np.abs(values) + near_zero) * (space.movable & ~space.discrete)
        held = (relative < _ACTIVE) | self.equalities
        wanted = np.where(self.equalities, 0, np.maximum(relative, _INSIDE)) - relative
        for _ in range(2):  # The second pass leaves out those that a bound stops.
            normals = slacks.jacobian * scale[:, None] * (held / slacks.sizes)[:, :, None]
            lengths = np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-300)
            inverse = np.linalg.pinv(np.nan_to_num(normals / lengths), rcond=_DEPENDENT)
            steps = scale * (inverse @ ((wanted * held)[:, :, None] / lengths))[:, :, 0]
            scale = scale * np.where(steps < 0, values > space.lower, values < space.upper)
        return np.asarray(np.nan_to_num(steps))
