"""L-BFGS on a problem's p-norm, advancing many starts in each batch.

SciPy's overhead for one step is many times the cost of a compiled problem, so hops use this.
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.structure import Evaluating, SmoothedMinimax
from psoapps.engine.local.coordinates import LocalCoordinates

_MEMORY = 8
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-6


class Descended(NamedTuple):
    z: Matrix
    norms: Vector


def descend_p_norm(
    evaluator: Evaluating,
    frame: LocalCoordinates,
    starts: Matrix,
    p: int,
    tolerance: float,
    most_steps: int = 100,
) -> Descended:
    """Go downhill from each start until a step gains less than `tolerance`, relatively."""
    structure = evaluator.structure
    assert isinstance(structure, SmoothedMinimax)
    count, size = starts.shape
    ends = Descended(starts.copy(), np.full(count, np.inf))
    gradient, direction, length = np.zeros((count, size)), np.zeros((count, size)), np.ones(count)
    moves, changes = np.zeros((2, count, _MEMORY, size))
    stored = np.zeros(count, dtype=np.int64)
    state = (*ends, gradient, direction, length, moves, changes, stored)

    active, trials = np.arange(count), starts.copy()
    for _ in range(most_steps):
        if not len(active):
            break
        _, norm = evaluator.detailed(frame.points(trials), lambda x: structure.p_norm(x, p))
        by_z = frame.derivatives(trials, norm.gradient)
        going_on = _advance(active, trials, norm.value, by_z, tolerance, *state)
        active, trials = active[:going_on], trials[:going_on]
    return ends


@kernel
def _dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for d in range(len(a)):
        total += a[d] * b[d]
    return total


@kernel
def _aim(direction: Vector, gradient: Vector, moves: Matrix, changes: Matrix, stored: int) -> None:
    """The two-loop recursion (Nocedal and Wright 2006, Algorithm 7.4), on ring buffers."""
    size, oldest = len(direction), max(0, stored - _MEMORY)
    weights, curvatures = np.empty(_MEMORY), np.empty(_MEMORY)
    for d in range(size):
        direction[d] = -gradient[d]
    for age in range(stored - 1, oldest - 1, -1):
        m = age % _MEMORY
        curvatures[m] = _dot(moves[m], changes[m])
        weights[m] = _dot(moves[m], direction) / curvatures[m]
        for d in range(size):
            direction[d] -= weights[m] * changes[m, d]
    if stored:
        newest = (stored - 1) % _MEMORY
        scale = curvatures[newest] / _dot(changes[newest], changes[newest])
    else:
        scale = 0.5 / np.sqrt(_dot(gradient, gradient))
    for d in range(size):
        direction[d] *= scale
    for age in range(oldest, stored):
        m = age % _MEMORY
        correction = weights[m] - _dot(changes[m], direction) / curvatures[m]
        for d in range(size):
            direction[d] += correction * moves[m, d]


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
    moves: Matrix,
    changes: Matrix,
    stored: Indices,
) -> int:
    """Accept or shorten each start's trial step.

    The unfinished starts and their next trials are packed to the front. Returns how many.
    """
    size, going_on = z.shape[1], 0
    for k in range(len(active)):
        i = active[k]
        gain = value[i] - trial_value[k]
        promised = -length[i] * _dot(gradient[i], direction[i])
        if gain > _SUFFICIENT_DECREASE * promised:
            curvature = 0.0
            for d in range(size):
                curvature += (trials[k, d] - z[i, d]) * (trial_gradient[k, d] - gradient[i, d])
            m = stored[i] % _MEMORY
            for d in range(size):
                if curvature > 0:
                    moves[i, m, d] = trials[k, d] - z[i, d]
                    changes[i, m, d] = trial_gradient[k, d] - gradient[i, d]
                z[i, d], gradient[i, d] = trials[k, d], trial_gradient[k, d]
            stored[i] += curvature > 0
            value[i] = trial_value[k]
            if gain < tolerance * value[i] and length[i] == 1:
                continue
            _aim(direction[i], gradient[i], moves[i], changes[i], stored[i])
            length[i] = 1.0
        else:  # Go to the lowest point of the parabola through what is known, within reason.
            lowest = promised / (2 * (promised - gain))
            length[i] *= min(lowest, 0.5) if lowest > 0.1 else 0.1
        if length[i] > _SHORTEST_STEP and _dot(gradient[i], direction[i]) < 0:
            active[going_on] = i
            for d in range(size):
                trials[going_on, d] = z[i, d] + length[i] * direction[i, d]
            going_on += 1
    return going_on
