"""The "surprisingly popular" vote (Prelec, Seung and McCoy 2017), as SpadePSO holds it."""

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Mask, Vector
from psoapps.core.kernel import kernel


def turnout_ratios(adjacency: Mask, best_f: Vector) -> Vector:
    """Return theta, each particle's actual share of the votes divided by its expected share."""
    size = len(best_f)
    ratios, work = np.zeros(size), (np.zeros(size), np.zeros(size), np.empty(size, np.uint64))
    _fill_ratios(adjacency, best_f, ratios, *work)
    return ratios


@kernel
def _fill_ratios(
    adjacency: Mask,
    best_f: Vector,
    actual: Vector,
    expected: Vector,
    prevalence: Vector,
    seen: NDArray[np.uint64],
) -> None:
    size = len(best_f)
    for i in range(size):
        for j in range(size):
            prevalence[j] += adjacency[i, j]
    for j in range(size):
        prevalence[j] /= size

    expected_by_all = 0.0
    for i in range(size):
        count = np.uint64(0)
        for j in range(size):  # A branch here would often be mispredicted.
            seen[count] = j
            count += np.uint64(adjacency[i, j])
        choice, support = seen[0], 1.0  # Voter i expects this support for its choice.
        for other in seen[:count]:
            support *= prevalence[other]
            choice = other if best_f[other] < best_f[choice] else choice
        for_each_other = (1 - support) / (size - 1)
        actual[choice] += 1
        expected[choice] += support - for_each_other
        expected_by_all += for_each_other

    for j in range(size):
        if actual[j] > 0:
            actual[j] /= expected[j] + expected_by_all


def vote(adjacency: Mask, best_f: Vector) -> int:
    """Return the index of the particle whose votes most exceed what the voters expected."""
    return int(turnout_ratios(adjacency, best_f).argmax())
