"""L-BFGS on a problem's p-norm, advancing many starts in each batch.

SciPy's overhead for one step is many times the cost of a compiled problem, so hops use this.
"""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.lanes import LANES, entries, summed
from psoapps.core.structure import Evaluating, SmoothedMinimax
from psoapps.engine.local.coordinates import LocalCoordinates

_MEMORY = 8  # The number of curvature pairs (s, y) that are kept.
_SUFFICIENT_DECREASE = 1e-4  # The constant c1 of the Armijo condition.
_SHORTEST_STEP = 1e-6  # The line search gives up below this step length.
_LEAST_GROUPS = 3  # A shorter dot product gains nothing from SIMD.


def descend_p_norm(
    evaluator: Evaluating,
    coords: LocalCoordinates,
    starts: Matrix,
    p: int,
    tolerance: float,
    most_steps: int = 100,
) -> tuple[Matrix, Vector]:
    """Return each start's end and p-norm, once a step gains under `tolerance`, relatively."""
    structure = evaluator.structure
    assert isinstance(structure, SmoothedMinimax)
    count, size = starts.shape
    ends = starts.copy(), np.full(count, np.inf)
    gradient, direction, length = np.zeros((count, size)), np.zeros((count, size)), np.ones(count)
    s, y = np.zeros((2, count, _MEMORY, size))
    stored = np.zeros(count, dtype=np.int64)
    state = (*ends, gradient, direction, length, s, y, stored)

    active, trials = np.arange(count), starts.copy()
    for _ in range(most_steps):
        if not len(active):
            break
        _, norm = evaluator.detailed(coords.points(trials), lambda x: structure.p_norm(x, p))
        by_z = coords.derivatives(trials, norm.gradient)
        unfinished = _advance(active, trials, norm.value, by_z, tolerance, *state)
        active, trials = active[:unfinished], trials[:unfinished]
    return ends


@kernel
def _dot(a: Vector, b: Vector) -> float:
    total, groups = 0.0, len(a) // LANES
    if groups < _LEAST_GROUPS:
        groups = 0
    else:
        x, y = entries(a, 0), entries(b, 0)
        sums = x[0] * y[0]
        for group in range(1, groups):
            sums = sums + x[group] * y[group]
        total = summed(sums)
    for d in range(groups * LANES, len(a)):
        total += a[d] * b[d]
    return total


@kernel
def _two_loop(direction: Vector, gradient: Vector, s: Matrix, y: Matrix, stored: int) -> None:
    """Set `direction` by the two-loop recursion (Nocedal and Wright 2006, Algorithm 7.4)."""
    size, oldest = len(direction), max(0, stored - _MEMORY)
    weights, curvatures = np.empty(_MEMORY), np.empty(_MEMORY)
    for d in range(size):
        direction[d] = -gradient[d]
    for age in range(stored - 1, oldest - 1, -1):
        m = age % _MEMORY
        curvatures[m] = _dot(s[m], y[m])
        weights[m] = _dot(s[m], direction) / curvatures[m]
        for d in range(size):
            direction[d] -= weights[m] * y[m, d]
    if stored:
        newest = (stored - 1) % _MEMORY
        scale = curvatures[newest] / _dot(y[newest], y[newest])
    else:
        scale = 0.5 / np.sqrt(_dot(gradient, gradient))
    for d in range(size):
        direction[d] *= scale
    for age in range(oldest, stored):
        m = age % _MEMORY
        correction = weights[m] - _dot(y[m], direction) / curvatures[m]
        for d in range(size):
            direction[d] += correction * s[m, d]


@kernel
def _advance(
    active: Indices,
    trials: Matrix,
    trial_value: Vector,
    trial_gradient: Matrix,
    tolerance: float,
    z: Matrix,
    value: Vector,
    gradient: Matrix,
    direction: Matrix,
    length: Vector,
    s: Matrix,
    y: Matrix,
    stored: Indices,
) -> int:
    """Accept or shorten each start's trial step, and return how many starts are unfinished.

    Those starts and their next trials are packed to the front of `active` and `trials`.
    """
    size, unfinished = z.shape[1], 0
    for k in range(len(active)):
        i = active[k]
        gain = value[i] - trial_value[k]
        predicted = -length[i] * _dot(gradient[i], direction[i])
        if gain > _SUFFICIENT_DECREASE * predicted:
            curvature = 0.0
            for d in range(size):
                curvature += (trials[k, d] - z[i, d]) * (trial_gradient[k, d] - gradient[i, d])
            m = stored[i] % _MEMORY
            for d in range(size):
                if curvature > 0:
                    s[i, m, d] = trials[k, d] - z[i, d]
                    y[i, m, d] = trial_gradient[k, d] - gradient[i, d]
                z[i, d], gradient[i, d] = trials[k, d], trial_gradient[k, d]
            stored[i] += curvature > 0
            value[i] = trial_value[k]
            if gain < tolerance * value[i] and length[i] == 1:
                continue
            _two_loop(direction[i], gradient[i], s[i], y[i], stored[i])
            length[i] = 1.0
        else:  # Backtrack by quadratic interpolation, to between a tenth and a half of the step.
            lowest = predicted / (2 * (predicted - gain))
            length[i] *= min(lowest, 0.5) if lowest > 0.1 else 0.1
        if length[i] > _SHORTEST_STEP and _dot(gradient[i], direction[i]) < 0:
            active[unfinished] = i
            for d in range(size):
                trials[unfinished, d] = z[i, d] + length[i] * direction[i, d]
            unfinished += 1
    return unfinished
