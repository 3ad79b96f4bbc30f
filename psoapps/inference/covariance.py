"""The quadratic picture of an optimum: standard errors, and the directions that are flat."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space

_FLAT = 1e-11  # An eigenvalue of the information with unit diagonal: the sensitivities' own error.
_INVOLVED = 1e-3  # A share of a flat direction.


@dataclass(frozen=True)
class Covariance:
    """In the box's coordinates. Variables that are not free have rows of zeros."""

    matrix: Matrix  # Of the directions that are not flat.
    flat: Matrix  # Rows of length 1, in units of `scale`.
    scale: Vector  # Each variable's standard error if all others were known.

    @classmethod
    def of(cls, information: Matrix, free: Mask, inflation: float) -> "Covariance":
        diagonal = information.diagonal()
        scale = 1 / np.sqrt(np.where(diagonal > 1e-280, diagonal, 1.0))
        sizes, axes = np.linalg.eigh((information * np.outer(scale, scale))[np.ix_(free, free)])
        directions = np.zeros((len(sizes), len(free)))
        directions[:, free] = axes.T
        firm = sizes > _FLAT
        spread = directions[firm] * scale / np.sqrt(sizes[firm, None])
        return cls(inflation * spread.T @ spread, directions[~firm], scale)

    def error(self, gradient: Vector) -> float:
        """The standard error of a quantity. It is infinite if a flat direction changes it."""
        scaled = gradient * self.scale
        if np.linalg.norm(self.flat @ scaled) > _INVOLVED * np.linalg.norm(scaled):
            return np.inf
        return float(np.sqrt(abs(gradient @ self.matrix @ gradient)))

    def correlations(self) -> Matrix:
        errors = np.array([self.error(axis) for axis in np.eye(len(self.scale))])
        errors[(errors == 0) | np.isinf(errors)] = np.nan
        return np.asarray(np.clip(self.matrix / np.outer(errors, errors), -1, 1))

    def confounded(self) -> list[tuple[list[int], Vector | None]]:
        """Groups of variables that can make up for each other, and their direction if it is one."""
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


def invariant_combination(
    space: Space, values: Vector, members: list[int], direction: Vector | None
) -> str:
    """Return the formula that stays the same along a flat direction, if it is a simple one."""
    if direction is None or len(members) != 2:
        return ""
    a, b = (space.names[index] for index in members)
    change = (direction * np.where(space.log, values, 1))[members]
    with np.errstate(all="ignore"):
        power, factor = (-each[0] / each[1] for each in (change / values[members], change))
    if abs(abs(factor) - 1) < 1e-4 and abs(abs(power) - 1) > 1e-4:
        return f"{a} {'+' if factor > 0 else '-'} {b}"
    simple = Fraction(abs(power)).limit_denominator(3) if 0.3 < abs(power) < 4 else 0
    if not (simple and abs(abs(power) - simple) < 1e-4):
        return ""
    a, b = (
        f"{name}^{n}" if n > 1 else name
        for name, n in ((a, simple.denominator), (b, simple.numerator))
    )
    return f"{a} {'*' if power > 0 else '/'} {b}"
