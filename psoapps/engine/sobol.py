"""Sobol' indices: the share of each output's variance that each input causes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix

_FEWEST_POINTS, _MOST_POINTS = 32, 4096


class SobolIndices(NamedTuple):
    """Each array has a row for each output, and a column for each input."""

    first: Matrix  # The input alone.
    total: Matrix  # The input with all its interactions.


def sobol_indices(
    function: Callable[[Matrix], Matrix], inputs: int, samples: int
) -> SobolIndices | None:
    """Analyse a function on the unit cube, unless so few samples could not."""
    from scipy import stats  # It is slow to import.

    if (most := min(samples // (inputs + 2), _MOST_POINTS)) < _FEWEST_POINTS:
        return None
    points = stats.qmc.Sobol(2 * inputs, rng=0).random_base2(most.bit_length() - 1)
    a, b = np.hsplit(points, 2)
    mixed = (np.where(column, b, a) for column in np.eye(inputs, dtype=bool))
    seen = np.array([function(each).T for each in (a, b, *mixed)])
    defined = np.isfinite(seen).all(axis=0, keepdims=True)
    centres = np.where(defined, seen, 0)[0].sum(axis=1) / np.maximum(defined[0].sum(axis=1), 1)
    seen = np.where(defined, seen - centres[:, None], 0)
    varies = np.ptp(seen, axis=(0, 2)) > 1e-10 * np.abs(centres)  # The rest is rounding.
    if inputs == 1:
        return SobolIndices(1.0 * varies[:, None], 1.0 * varies[:, None])
    seen *= varies[:, None]
    with np.errstate(all="ignore"):
        named = {"f_A": seen[0], "f_B": seen[1], "f_AB": seen[2:]}
        found = stats.sobol_indices(func=named, n=len(a))
    orders = found.first_order, found.total_order
    return SobolIndices(*(np.nan_to_num(np.reshape(x, (-1, inputs))).clip(0, 1) for x in orders))
