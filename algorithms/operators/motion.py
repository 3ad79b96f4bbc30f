"""How particles move, and what they remember."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, reserve, uniform_at
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def attract(
    v: Matrix,
    x: Matrix,
    first: int,
    last: int,
    inertia: float,
    strength: float,
    targets: Matrix,
    stream: Stream,
) -> None:
    """Set v = inertia v + strength r (target - x) for particles `first` to `last` - 1.

    `targets` has a row for each particle of the swarm, or one row that they all share.
    """
    dimension = x.shape[1]
    counter = reserve(stream, (last - first) * dimension)
    for i in range(first, last):
        target, position, velocity = targets[i if len(targets) > 1 else 0], x[i], v[i]
        for d in range(dimension):
            r = uniform_at(counter + np.uint64(d))
            velocity[d] = inertia * velocity[d] + strength * r * (target[d] - position[d])
        counter += np.uint64(dimension)


@kernel
def attract_each(
    v: Matrix, x: Matrix, inertia: float, strengths: Vector, targets: Matrix, stream: Stream
) -> None:
    """The same for the whole swarm, with a strength for each particle."""
    for i in range(len(x)):
        attract(v, x, i, i + 1, inertia, strengths[i], targets, stream)


@kernel
def bounce(x: Matrix, v: Matrix, limits: Matrix) -> None:
    """Turn back, at half speed, each coordinate that has just been stopped by a wall."""
    for i in range(len(x)):
        for d in range(x.shape[1]):
            if (x[i, d] <= limits[0, d] and v[i, d] < 0) or (
                x[i, d] >= limits[1, d] and v[i, d] > 0
            ):
                v[i, d] *= -0.5


@kernel
def advance(
    x: Matrix, v: Matrix, limits: Matrix, clip: bool, inside: Indices, batch: Matrix
) -> int:
    """Clamp v, add it to x, and gather the particles that are in the box. Returns how many.

    The rows of `limits` are the lower bounds, the upper bounds and the top speeds.
    """
    lower, upper, top_speed = limits[0], limits[1], limits[2]
    count = 0
    for i in range(len(x)):
        position, velocity, gathered = x[i], v[i], batch[count]
        within = True
        for d in range(len(position)):
            speed = min(max(velocity[d], -top_speed[d]), top_speed[d])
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
def remember(
    x: Matrix,
    evaluated: Indices,
    scores: Vector,
    latest: Vector,
    best_x: Matrix,
    best_f: Vector,
    stall: Indices,
) -> int:
    """Update each particle's own best and its stall count. Returns the best particle."""
    for i in range(len(stall)):
        stall[i] += 1  # A skipped turn counts as a failure too.
    for k in range(len(scores)):
        i = evaluated[k]
        latest[i] = scores[k]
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
