"""The "surprisingly popular" vote (Prelec, Seung and McCoy 2017), as SpadePSO holds it."""

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.kernel import kernel


@kernel
def surprise(sees: Mask, best_f: Vector) -> Vector:
    """Each particle's actual share of the votes over its expected share, theta."""
    size = len(best_f)
    prevalence = np.zeros(size)
    for i in range(size):
        for j in range(size):
            prevalence[j] += sees[i, j]
    for j in range(size):
        prevalence[j] /= size

    actual, expected = np.zeros(size), np.zeros(size)
    expected_by_all = 0.0
    seen = np.empty(size, dtype=np.uint64)
    for i in range(size):
        count = np.uint64(0)
        for j in range(size):  # Gathered without a branch, which would often be mispredicted.
            seen[count] = j
            count += np.uint64(sees[i, j])
        choice, support = seen[0], 1.0  # Whom i votes for, and the support that i expects for it.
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
    return actual


def vote(sees: Mask, best_f: Vector) -> int:
    """The winner: the particle whose votes most exceed what the voters expected."""
    return int(surprise(sees, best_f).argmax())
