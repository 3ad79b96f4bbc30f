"""The Gauss-Newton step of multiple shooting, in which each segment has its own start."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector


class NormalEquations:
    """Each segment's Gram matrix of residuals, sensitivities by its start, and shared ones."""

    def __init__(self, layers: Matrix, spans: Indices) -> None:
        flat, n = layers.transpose(1, 0, 2).reshape(layers.shape[1], -1), layers.shape[2]
        blocks = (flat[:, n * first : n * last] for first, last in spans.tolist())
        products = np.nan_to_num([block @ block.T for block in blocks], posinf=0, neginf=0)
        diagonal = np.diagonal(products, axis1=1, axis2=2).copy()
        diagonal[:, 0], diagonal[:, 1 + n :] = 1, diagonal[:, 1 + n :].sum(axis=0)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self._products, self._n = products * self._scale[:, None] * self._scale[:, :, None], n
        self._own = slice(1, 1 + n)  # The rows and columns that belong to a segment's start.

    def _reduced(self, damping: float) -> tuple[Matrix, Matrix, Matrix]:
        """Return the starts' response, the Schur complement without them, and the shared block."""
        own = self._own
        couplings = np.delete(self._products[:, own], own, axis=2)
        response = np.linalg.solve(
            self._products[:, own, own] + damping * np.eye(self._n), couplings
        )
        shared = np.delete(np.delete(self._products.sum(axis=0), own, axis=0), own, axis=1)
        schur = shared - (couplings.mT @ response).sum(axis=0)
        return np.asarray(response, float), schur + damping * np.eye(len(schur)), shared

    def step(self, damping: float) -> tuple[Vector, Matrix, float]:
        """Return the steps in the shared unknowns and in the starts, and the predicted gain."""
        response, schur, shared = self._reduced(damping + 1e-14)
        step = np.linalg.solve(schur[1:, 1:], schur[1:, 0])
        start_steps = response[:, :, 0] - response[:, :, 1:] @ step
        gain = step @ shared[1:, 0] + (start_steps * self._products[:, self._own, 0]).sum()
        return step * self._scale[0, 1 + self._n :], start_steps * self._scale[:, self._own], gain

    def covariance(self) -> Matrix:
        scale = self._scale[0, 1 + self._n :]
        return np.asarray(np.linalg.inv(self._reduced(1e-14)[1][1:, 1:]) * np.outer(scale, scale))
