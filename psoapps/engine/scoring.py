"""One number for each point: feasible ones by objective, then infeasible ones by violation."""

import math

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.kernel import kernel

# Feasible scores stay below INFEASIBLE and the rest below 1e130, so that sums, differences and
# squares of scores do not overflow.
_COMPRESSED_FROM = 1e100
INFEASIBLE = 1e104
_ROUNDING = 1e-14  # A slack this far below zero is arithmetic noise, as in 0.1 + 0.2 <= 0.3.

SEARCH_TOLERANCE = 1e-3  # A swarm can't land on an equality, so it is given a band to find.
EXACT_TOLERANCE = 1e-11  # What refinement must reach, and the best point is judged by.


@kernel
def score(
    objective: Vector,
    sign: float,
    slacks: Matrix,
    equalities: Mask,
    tolerance: float,
    scores: Vector,
) -> tuple[int, int]:
    """Fill `scores`. Returns the best point's index, and how many points failed."""
    best = failed = 0
    for i in range(len(objective)):
        violation = 0.0
        for c in range(len(equalities)):
            excess = abs(slacks[i, c]) - tolerance if equalities[c] else -slacks[i, c]
            if not excess <= _ROUNDING:  # Written so that NaN is added too.
                violation += excess
        value = sign * objective[i]
        if not (math.isfinite(value) and math.isfinite(violation)):
            value = np.inf
            failed += 1
        elif violation > 0:
            value = INFEASIBLE / _ROUNDING * math.log1p(violation)
        elif abs(value) > _COMPRESSED_FROM:
            growth = 1 + math.log(abs(value) / _COMPRESSED_FROM)
            value = math.copysign(_COMPRESSED_FROM * growth, value)
        scores[i] = value
        if value < scores[best]:
            best = i
    return best, failed
