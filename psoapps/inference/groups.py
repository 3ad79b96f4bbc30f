"""Rows grouped by a label."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Indices


def group_indices(labels: NDArray[Any]) -> list[Indices]:
    """Return the rows that have each label, in order of the labels. One sort finds them all."""
    order = np.argsort(labels, kind="stable")
    _, firsts = np.unique(labels[order], return_index=True)
    return np.split(order, firsts)[1:]
