"""One number for each point: feasible ones by objective, then infeasible ones by violation."""

import math

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.kernel import kernel

# Feasible scores stay below INFEASIBLE and the rest below 1e120, so that sums, differences and
# squares of scores do not overflow.
_COMPRESSED_FROM = 1e100
INFEASIBLE = 1e104
_ROUNDING = 1e-11  # An inequality missed by less may be arithmetic noise, as in 0.1 + 0.2 <= 0.3.
# Using a tolerance costs a share of the objective: a fixed one, and one for each unit that is used.
_FIXED_PENALTY, _PENALTY_RATE = 1e-9, 1e3
_TINY_SLACK, _FEWEST_SAMPLED = 1e-2, 5

SEARCH_TOLERANCE = 1e-3  # A swarm can't land on an equality, so it is given a band to find.
EXACT_TOLERANCE = 1e-7  # The best point of a run is judged by this one.


def weights_for(sample: Matrix) -> Vector | None:
    """Return factors that bring constraints in tiny units, such as farads, up to a size of 1."""
    sizes = np.where(np.isfinite(sample), np.abs(sample), 0).max(axis=0)
    tiny = (sizes > 0) & (sizes < _TINY_SLACK)
    if len(sample) < _FEWEST_SAMPLED or not tiny.any():
        return None
    return 1 / np.where(tiny, sizes, 1.0)


@kernel
def score(
    objective: Vector,
    sign: float,
    slacks: Matrix,
    equalities: Mask,
    tolerance: float,
    scores: Vector,
) -> tuple[int, int]:
    """Fill `scores`, and return the best point's index and the number of points that failed.

    A point that needs a tolerance pays a penalty for it, so that none wins by exploiting one.
    """
    best = failed = 0
    for i in range(len(objective)):
        value = sign * objective[i]
        violation = penalty = 0.0
        for c in range(len(equalities)):
            miss = abs(slacks[i, c]) if equalities[c] else -slacks[i, c]
            if not miss <= (tolerance if equalities[c] else _ROUNDING):  # NaN counts too.
                violation += miss
            elif not equalities[c] and miss > 0:
                penalty += (_FIXED_PENALTY + _PENALTY_RATE * miss) * (abs(value) + 1)
            elif equalities[c] and tolerance == EXACT_TOLERANCE:
                penalty += _PENALTY_RATE * miss * abs(value)
        if not (math.isfinite(value) and math.isfinite(violation)):
            value = np.inf
            failed += 1
        elif violation > 0:
            value = 2 * INFEASIBLE / _ROUNDING * math.log1p(violation)
        elif abs(value) > _COMPRESSED_FROM:
            growth = 1 + math.log(abs(value) / _COMPRESSED_FROM)
            value = math.copysign(_COMPRESSED_FROM * growth, value)
        else:
            value += penalty
        scores[i] = value
        if value < scores[best]:
            best = i
    return best, failed
