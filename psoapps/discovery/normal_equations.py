"""The linear algebra of one step of a fit whose segments each have a start of their own."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector


class NormalEquations:
    """Each segment's products of the residuals, the slopes by its start, and the shared slopes."""

    def __init__(self, layers: Matrix, spans: Indices) -> None:
        flat, n = layers.transpose(1, 0, 2).reshape(layers.shape[1], -1), layers.shape[2]
        blocks = (flat[:, n * first : n * last] for first, last in spans.tolist())
        products = np.nan_to_num([block @ block.T for block in blocks], posinf=0, neginf=0)
        diagonal = np.diagonal(products, axis1=1, axis2=2).copy()
        diagonal[:, 0], diagonal[:, 1 + n :] = 1, diagonal[:, 1 + n :].sum(axis=0)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self._products, self._n = products * self._scale[:, None] * self._scale[:, :, None], n

    def _reduced(self, damping: float) -> tuple[Matrix, Matrix, Matrix]:
        """With the starts eliminated: how they follow, and the system that is left."""
        own = slice(1, 1 + self._n)
        couplings = np.delete(self._products[:, own], own, axis=2)
        follow = np.linalg.solve(self._products[:, own, own] + damping * np.eye(self._n), couplings)
        shared = np.delete(np.delete(self._products.sum(axis=0), own, axis=0), own, axis=1)
        left = shared - (couplings.mT @ follow).sum(axis=0)
        return np.asarray(follow, float), left + damping * np.eye(len(left)), shared

    def step(self, damping: float) -> tuple[Vector, Matrix, float]:
        """In the shared unknowns and in the starts, and about what it gains."""
        follow, left, shared = self._reduced(damping + 1e-14)
        step = np.linalg.solve(left[1:, 1:], left[1:, 0])
        moves = follow[:, :, 0] - follow[:, :, 1:] @ step
        promise = step @ shared[1:, 0] + (moves * self._products[:, 1 : 1 + self._n, 0]).sum()
        return (
            step * self._scale[0, 1 + self._n :],
            moves * self._scale[:, 1 : 1 + self._n],
            promise,
        )

    def covariance(self) -> Matrix:
        scale = self._scale[0, 1 + self._n :]
        return np.asarray(np.linalg.inv(self._reduced(1e-14)[1][1:, 1:]) * np.outer(scale, scale))
