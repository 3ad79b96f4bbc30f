"""Kernels that update velocities, positions and personal bests."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, reserve, uniform, uniform_at
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def attract(
    v: Matrix, x: Matrix, first: int, stop: int, w: float, c: float, targets: Matrix, stream: Stream
) -> None:
    """Set v = w v + c r (target - x) for particles `first` to `stop` - 1.

    `targets` has a row for each particle of the swarm, or one row that they all share.
    """
    dimension = x.shape[1]
    counter = reserve(stream, (stop - first) * dimension)
    for i in range(first, stop):
        target, position, velocity = targets[i if len(targets) > 1 else 0], x[i], v[i]
        for d in range(dimension):
            r = uniform_at(counter + np.uint64(d))
            velocity[d] = w * velocity[d] + c * r * (target[d] - position[d])
        counter += np.uint64(dimension)


@kernel
def attract_each(
    v: Matrix, x: Matrix, w: float, c: Vector, targets: Matrix, stream: Stream
) -> None:
    """Apply `attract` to the whole swarm, with a coefficient c for each particle."""
    for i in range(len(x)):
        attract(v, x, i, i + 1, w, c[i], targets, stream)


@kernel
def bounce(x: Matrix, v: Matrix, limits: Matrix) -> None:
    """Reverse and halve each velocity component that has just been stopped by a bound."""
    for i in range(len(x)):
        for d in range(x.shape[1]):
            at_lower, at_upper = x[i, d] <= limits[0, d], x[i, d] >= limits[1, d]
            if (at_lower and v[i, d] < 0) or (at_upper and v[i, d] > 0):
                v[i, d] *= -0.5


@kernel
def advance(
    x: Matrix, v: Matrix, limits: Matrix, clip: bool, inside: Indices, batch: Matrix
) -> int:
    """Clamp v, add it to x, gather the particles that are in the box, and return their number.

    The rows of `limits` are the lower bounds, the upper bounds and the velocity limits.
    """
    lower, upper, v_max = limits[0], limits[1], limits[2]
    count = 0
    for i in range(len(x)):
        position, velocity, gathered = x[i], v[i], batch[count]
        within = True
        for d in range(len(position)):
            speed = min(max(velocity[d], -v_max[d]), v_max[d])
            moved = position[d] + speed
            if clip:
                moved = min(max(moved, lower[d]), upper[d])
            within &= (moved >= lower[d]) & (moved <= upper[d])
            velocity[d] = speed
            position[d] = gathered[d] = moved
        inside[count] = i
        count += within
    return count


@kernel
def update_bests(
    x: Matrix,
    evaluated: Indices,
    scores: Vector,
    f: Vector,
    best_x: Matrix,
    best_f: Vector,
    stall: Indices,
) -> int:
    """Update the personal bests and stall counts, and return the index of the best particle."""
    for i in range(len(stall)):
        stall[i] += 1  # A skipped turn counts as a failure too.
    for k in range(len(scores)):
        i = evaluated[k]
        f[i] = scores[k]
        if scores[k] < best_f[i]:  # Strict, so a tie keeps the older point and NaN never wins.
            best_f[i] = scores[k]
            stall[i] = 0
            for d in range(x.shape[1]):
                best_x[i, d] = x[i, d]
    leader = 0
    for i in range(len(best_f)):
        if best_f[i] < best_f[leader]:
            leader = i
    return leader


@kernel
def reinitialise_zeros(v: Matrix, chosen: Mask, speeds: Vector, stream: Stream) -> None:
    """Redraw each velocity component of the chosen particles that is exactly zero."""
    for i in range(len(v)):
        for d in range(v.shape[1]):
            if chosen[i] and v[i, d] == 0:
                v[i, d] = speeds[d] * (2 * uniform(stream) - 1)
