"""Tabu walks over one binary code, compiled whole. Each step is many times quicker than by FFT."""

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.kernel import kernel


@kernel
def walk(
    signs: Vector,
    best: Vector,
    lowest: float,
    lags: Indices,
    periodic: bool,
    peak: bool,
    firsts: Indices,
    tried: int,
    tenures: Indices,
) -> float:
    """Flip one sign for each tenure, and return the lowest objective met, with its code in `best`.

    Step s tries `tried` chips from firsts[s]. It flips the one that leaves the least sum of fourth
    powers, or without `peak` of squares, and makes it tabu for its tenure. `best` changes only if
    `lowest` is beaten, which any of the neighbours may do.
    """
    n = len(signs)
    padded, lobes = np.zeros(3 * n, np.float32), np.zeros(len(lags), np.float32)
    for t in range(0 if periodic else n, 3 * n if periodic else 2 * n):
        padded[t] = signs[t % n]
    for k in range(len(lags)):
        for t in range(n):
            lobes[k] += padded[n + t] * padded[n + t + lags[k]]
    costs, highest = np.empty(tried, np.float32), np.empty(tried, np.float32)
    twice, free_from = np.empty(tried, np.float32), np.zeros(n, np.int64)
    for step in range(len(tenures)):
        first = n + firsts[step]
        for j in range(tried):
            costs[j], highest[j], twice[j] = 0, 0, 2 * padded[first + j]
        for k in range(len(lags)):
            before, after, lobe = padded[first - lags[k] :], padded[first + lags[k] :], lobes[k]
            for j in range(tried):
                moved = lobe - twice[j] * (before[j] + after[j])
                square = moved * moved
                costs[j] += square * square if peak else square
                highest[j] = square if square > highest[j] else highest[j]
        chosen, least = -1, np.inf
        for j in range(tried):
            chip, objective = first - n + j, highest[j] if peak else costs[j]
            if objective < lowest:
                lowest = objective
                for t in range(n):
                    best[t] = -signs[t] if t == chip else signs[t]
            if costs[j] < least and free_from[chip] <= step:
                chosen, least = chip, costs[j]
        if chosen >= 0:
            at = n + chosen
            for k in range(len(lags)):
                lobes[k] -= 2 * padded[at] * (padded[at - lags[k]] + padded[at + lags[k]])
            signs[chosen], free_from[chosen] = -signs[chosen], step + 1 + tenures[step]
            for t in range(chosen, 3 * n, n):
                padded[t] = -padded[t]
    return lowest
