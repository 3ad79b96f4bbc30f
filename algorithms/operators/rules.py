"""Velocity rules that a baseline has for itself, and that the ensemble `epso` borrows."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, uniform
from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def near_and_fitter(best_x: Matrix, best_f: Vector) -> Matrix:
    """For each particle and coordinate, that of the best point with the most gain per distance."""
    size, dimension = best_x.shape
    targets, most = np.empty((size, dimension)), np.empty(dimension)
    for i in range(size):
        most.fill(-np.inf)
        for j in range(size):
            gain = best_f[i] - best_f[j]
            for d in range(dimension):
                gap = abs(best_x[j, d] - best_x[i, d])
                ratio = gain / gap if gap > 0 and gain == gain else 0.0
                if ratio > most[d] or j == 0:
                    most[d], targets[i, d] = ratio, best_x[j, d]
    return targets


@kernel
def restart_stopped(v: Matrix, chosen: Mask, speeds: Vector, stream: Stream) -> None:
    """Redraw each velocity coordinate of the chosen particles that is exactly zero."""
    for i in range(len(v)):
        for d in range(v.shape[1]):
            if chosen[i] and v[i, d] == 0:
                v[i, d] = speeds[d] * (2 * uniform(stream) - 1)
