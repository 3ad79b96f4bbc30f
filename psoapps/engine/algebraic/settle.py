"""The last digits of a design: exactly on the bounds it touches, and just inside its limits."""

from collections.abc import Iterator

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.program import Program
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.algebraic.kkt import KktSystem
from psoapps.engine.algebraic.subproblem import Subproblem

# Bounds and rows this near, relatively, are taken as active. If that fails, nearer ones are.
_NEAR = (1e-7, 1e-10, 0.0)
_NEWTON_STEPS = 5
_CLEARANCE = 2e-16  # The first step aims this far inside, for each unit of a row's terms.
_LONGEST_STEP = 1e-2


def settled(program: Program, ranges: Ranges, z: Vector, movable: Mask) -> Iterator[Vector]:
    """Yield points very near `z`, of which one is likely to meet every row to the last digit."""
    sizes = np.minimum(ranges.upper - ranges.lower, np.maximum(np.abs(z), 1))
    for near in _NEAR:
        low, high = z - ranges.lower <= near * sizes, ranges.upper - z <= near * sizes
        snapped = np.where(movable & low, ranges.lower, np.where(movable & high, ranges.upper, z))
        # A charge for x != 0 is saved only at exactly 0, which need not be a bound.
        off = movable & (np.abs(z) <= near * sizes) & (program.steps > 0)
        snapped[off & ~low & ~high] = 0.0
        problem = Subproblem(program, ranges, snapped, movable & ~(low | high | off))
        stuck = True
        for each in _newton_steps(problem, near) if len(problem.rows) else ():
            stuck = False
            yield each
        if stuck:
            yield snapped


def _newton_steps(problem: Subproblem, near: float) -> Iterator[Vector]:
    """Project onto the active rows, aiming ten times further inside them with each step."""
    n, m = len(problem.free), len(problem.rows)
    rows, columns = problem.jacobian_rows, problem.jacobian_columns
    system, active = KktSystem(n, m, n + rows, columns), problem.equalities.copy()
    at = problem.at(problem.z[problem.free])
    for step in range(_NEWTON_STEPS):
        x, sizes, excess = at.z[problem.free], problem.sizes(at), problem.values(at)[1]
        jacobian = problem.jacobian(problem.gradients(at))
        lengths = np.sqrt(np.bincount(rows, (jacobian * sizes[columns]) ** 2, m))
        active |= excess <= near * lengths
        used, lengths = active & (lengths > 0), np.where(lengths > 0, lengths, 1.0)
        terms = np.bincount(rows, np.abs(jacobian * x[columns]), m)
        aims = np.where(problem.equalities, 0.0, step * 10**step * _CLEARANCE * terms)
        entries = jacobian * sizes[columns] * (used / lengths)[rows]
        if not system.factor(entries, np.ones(n), np.where(used, 0.0, 1.0)):
            return
        dx = system.solve(np.r_[np.zeros(n), used * (aims - excess) / lengths])[:n]
        if not np.abs(dx).max() < _LONGEST_STEP:
            return
        at = problem.at(np.clip(x + dx * sizes, problem.lower, problem.upper))
        yield at.z
