"""The covariance from the Fisher information, and the flat directions that it leaves open."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.inference.constraints import allowed_directions
from psoapps.inference.estimates import Confounding

_FLAT = 1e-11  # With a unit diagonal, a smaller eigenvalue is only the sensitivities' error.
_FLAT_IF_EXACT = 1e-23  # A formula's derivatives have only the error of rounding.
_ROUNDING = 1e-12
_INVOLVED = 1e-3  # A quantity with this share of its gradient along a flat direction is not fixed.


@dataclass(frozen=True)
class Covariance:
    """A covariance in the box's coordinates. Variables that are not free have rows of zeros."""

    spread: Matrix  # S, with S'S the covariance within the directions that are not flat.
    flat: Matrix  # The flat directions, as rows of length 1 in units of `scale`.
    scale: Vector  # Each variable's standard error if all others were known.
    allowed: Matrix  # The directions that keep the equalities, in the same form as `flat`.

    @classmethod
    def of(
        cls, root: Matrix, free: Mask, normals: Matrix, inflation: float, exact: bool
    ) -> "Covariance":
        """Invert the information R'R, given its root, orthogonally to the equalities' `normals`.

        `exact` says that no integrator made the information.
        """
        diagonal = (root**2).sum(axis=0)
        scale = 1 / np.sqrt(np.where(diagonal > 1e-280, diagonal, 1.0))
        within = allowed_directions((normals * scale)[:, free]) @ np.eye(len(free))[free]
        _, singular, axes = np.linalg.svd((root * scale) @ within.T)
        directions = axes @ within
        determined = singular**2 > (_FLAT_IF_EXACT if exact else _FLAT)
        spread = directions[determined] * scale / singular[determined, None]
        allowed = allowed_directions(normals * scale)
        return cls(np.sqrt(inflation) * spread, directions[~determined], scale, allowed)

    def is_fixed(self, gradient: Vector) -> bool:
        """Return whether the equalities leave a quantity no freedom."""
        scaled = gradient * self.scale
        return bool(np.linalg.norm(self.allowed @ scaled) < _ROUNDING * np.linalg.norm(scaled))

    def error(self, gradient: Vector) -> float:
        """Return a quantity's standard error, which is infinite if a flat direction changes it."""
        scaled = gradient * self.scale
        if np.linalg.norm(self.flat @ scaled) > _INVOLVED * np.linalg.norm(scaled):
            return np.inf
        return float(np.linalg.norm(self.spread @ gradient))

    def extreme_steps(self, gradients: Matrix) -> Matrix:
        """Return the step of unit deviance that raises each quantity most, in a linear model."""
        whitened = gradients @ self.spread.T
        directions, errors = whitened @ self.spread, np.linalg.norm(whitened, axis=1)
        return np.asarray(directions[errors > 0] / errors[errors > 0, None])

    def correlations(self) -> Matrix:
        errors = np.array([self.error(axis) for axis in np.eye(len(self.scale))])
        errors[(errors == 0) | np.isinf(errors)] = np.nan
        return np.asarray(np.clip(self.spread.T @ self.spread / np.outer(errors, errors), -1, 1))

    def confounded(self) -> list[tuple[list[int], Vector | None]]:
        """Return each group of confounded variables, with its flat direction if it has just one."""
        projector = self.flat.T @ self.flat
        groups: list[set[int]] = []
        for row in np.abs(projector) > _INVOLVED**2:
            if group := set(np.flatnonzero(row).tolist()):
                joined = [other for other in groups if other & group]
                groups = [other for other in groups if other not in joined]
                groups.append(group.union(*joined))
        found = []
        for members in map(sorted, groups):
            is_a_line = round(projector.diagonal()[members].sum()) == 1
            found.append((members, projector[members[0]] * self.scale if is_a_line else None))
        return found


def confoundings(covariance: Covariance, space: Space, values: Vector) -> list[Confounding]:
    """Return each group of parameters that can make up for each other at these values."""
    return [
        Confounding(
            [space.names[index] for index in members],
            _invariant_combination(space, values, members, direction),
        )
        for members, direction in covariance.confounded()
        if len(members) > 1
    ]


def _invariant_combination(
    space: Space, values: Vector, members: list[int], direction: Vector | None
) -> str:
    """Return the formula that stays the same along a flat direction, if it is a simple one."""
    if direction is None or len(members) != 2:
        return ""
    a, b = (space.names[index] for index in members)
    change = (direction * np.where(space.log, values, 1))[members]
    with np.errstate(all="ignore"):
        power, factor = (-each[0] / each[1] for each in (change / values[members], change))
    if abs(abs(factor) - 1) < 1e-4:  # Equal values can't tell a sum from a product.
        return f"{a} {'+' if factor > 0 else '-'} {b}" if abs(abs(power) - 1) > 1e-4 else ""
    simple = Fraction(abs(power)).limit_denominator(3) if 0.3 < abs(power) < 4 else 0
    if not (simple and abs(abs(power) - simple) < 1e-4):
        return ""
    exponents = (a, simple.denominator), (b, simple.numerator)
    a, b = (f"{name}^{n}" if n > 1 else name for name, n in exponents)
    return f"{a} {'*' if power > 0 else '/'} {b}"
