"""The choice of the draws that are kept in samples.csv."""

import math

import numpy as np

from psoapps.core.arrays import Matrix

MOST_ROWS = 20_000
_DIRECTIONS, _SWEEPS = 24, 3
_TAILS = (0.025, 0.975)


def evenly_thinned(draws: Matrix) -> Matrix:
    """Keep every kth draw of (chain, draw, column), so that at most `MOST_ROWS` are left."""
    return np.asarray(_offset_choices(draws)[:, :, 0])


def representative(points: Matrix, rng: np.random.Generator) -> Matrix:
    """Thin likewise, but start each chain at the offset that keeps the tails of all draws best.

    An interval from the kept draws is then almost as accurate as one from them all.
    """
    choices = _offset_choices(points)
    chains, _, stride, dimension = choices.shape
    if stride == 1:
        return np.asarray(choices[:, :, 0])
    flat = choices.reshape(-1, dimension)
    flat = (flat - flat.mean(axis=0)) / (flat.std(axis=0) + math.ulp(0))
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    whitening = axes / np.sqrt(np.maximum(variances, math.ulp(1)))
    mixed = whitening @ rng.standard_normal((dimension, _DIRECTIONS))
    counts = []
    for direction in np.vstack([np.eye(dimension), mixed.T]):
        along = (flat @ direction).reshape(choices.shape[:3])
        counts += [(along < end).sum(axis=1) for end in np.quantile(along, _TAILS)]
    excess = np.stack(counts, axis=2).astype(float)  # As (chain, offset, tail).
    excess -= excess.mean(axis=1, keepdims=True)
    offsets, total = np.zeros(chains, dtype=int), excess[:, 0].sum(axis=0)
    for chain in np.tile(np.arange(chains), _SWEEPS):
        totals = total - excess[chain, offsets[chain]] + excess[chain]
        offsets[chain] = (totals**2).sum(axis=1).argmin()
        total = totals[offsets[chain]]
    return np.asarray(choices[np.arange(chains), :, offsets])


def _offset_choices(draws: Matrix) -> Matrix:
    """Return the last draws as (chain, kept draw, offset, column)."""
    chains, length, columns = draws.shape
    stride = math.ceil(length / (MOST_ROWS // chains))
    return draws[:, length % stride :].reshape(chains, -1, stride, columns)
