"""The measure of a plan: a standard error, as a geometric mean over draws of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector

# This share of a usual plan's information is added in every direction. Plans that leave some
# direction open can then still be ranked, behind all those that don't.
_RIDGE = 1e-9


class Whitened(NamedTuple):
    """One draw's information, in coordinates where a usual plan's is the identity matrix.

    Directions that no plan can determine are left out.
    """

    base: Matrix  # The root of what is known without the plan.
    roots: Matrix  # A row for each candidate.
    target: Vector | None  # The gradient of the one quantity that matters, if there is one.
    log_volume: float  # The log-determinant of the usual plan's covariance.


@dataclass(frozen=True)
class Criterion:
    """D-optimality, or with a target, c-optimality. The first axis of each array is the draw."""

    base: Matrix
    roots: Matrix
    target: Matrix | None
    log_volume: Vector

    @classmethod
    def of(cls, draws: Sequence[Whitened]) -> "Criterion":
        size = max(each.roots.shape[1] for each in draws)
        base = np.tile(np.eye(size), (len(draws), 1, 1))  # A missing direction counts as known.
        roots = np.zeros((len(draws), len(draws[0].roots), size))
        target = np.zeros((len(draws), size))
        for index, each in enumerate(draws):
            rank = each.roots.shape[1]
            base[index, :rank, :rank] = each.base.T @ each.base + _RIDGE * np.eye(rank)
            roots[index, :, :rank] = each.roots
            target[index, :rank] = 0 if each.target is None else each.target
        volumes = np.array([each.log_volume for each in draws])
        return cls(base, roots, None if draws[0].target is None else target, volumes)

    def __call__(self, plan: Indices) -> float:
        """Return the target's standard error, or the geometric mean over the principal axes."""
        information = self._information(plan)
        if self.target is None:
            volumes = self.log_volume - np.linalg.slogdet(information).logabsdet
            return float(np.exp(volumes.mean() / (2 * information.shape[1])))
        solved = np.linalg.solve(information, self.target[:, :, None])[:, :, 0]
        return float(np.exp(np.log((solved * self.target).sum(axis=1)).mean() / 2))

    def best_addition(self, plan: Indices) -> int:
        """Return the candidate that would improve a plan most, by rank-one updates."""
        inverse_root = np.linalg.inv(np.linalg.cholesky(self._information(plan)))
        roots = self.roots @ inverse_root.mT
        leverages = np.einsum("dcp,dcp->dc", roots, roots)
        if self.target is None:
            return int(np.log1p(leverages).sum(axis=0).argmax())
        target = inverse_root @ self.target[:, :, None]
        explained = (roots @ target)[:, :, 0] ** 2 / (1 + leverages) / (target**2).sum(axis=1)
        return int(np.log(np.maximum(1 - explained, 1e-16)).sum(axis=0).argmin())

    def _information(self, plan: Indices) -> Matrix:
        chosen = self.roots[:, plan]
        return np.asarray(self.base + chosen.mT @ chosen)
