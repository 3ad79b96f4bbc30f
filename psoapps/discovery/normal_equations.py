"""The Gauss-Newton step of multiple shooting, in which each segment has its own start."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector

_RIDGE = 1e-10  # It bounds the variance along a hidden state's scale, which changes no prediction.


class NormalEquations:
    """Each segment's Gram matrix of residuals, sensitivities by its start, and shared ones."""

    def __init__(self, layers: Matrix, spans: Indices, directions: Matrix | None = None) -> None:
        """The shared unknowns move only along the columns of `directions`, if there are any."""
        self._directions = directions
        if directions is not None:
            kept, shared = np.split(layers, [1 + layers.shape[2]], axis=1)
            layers = np.concatenate([kept, directions.T @ shared], axis=1)
        flat, n = layers.transpose(1, 0, 2).reshape(layers.shape[1], -1), layers.shape[2]
        blocks = (flat[:, n * first : n * last] for first, last in spans.tolist())
        products = np.array([block @ block.T for block in blocks])
        products[~np.isfinite(products)] = 0
        diagonal = np.diagonal(products, axis1=1, axis2=2).copy()
        diagonal[:, 0], diagonal[:, 1 + n :] = 1, diagonal[:, 1 + n :].sum(axis=0)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self._products, self._n = products * self._scale[:, None] * self._scale[:, :, None], n
        self._own = own = slice(1, 1 + n)  # The rows and columns that belong to a segment's start.
        rest = np.r_[0, 1 + n : products.shape[1]]
        self._couplings = self._products[:, own, rest]
        self._shared = self._products.sum(axis=0)[rest][:, rest]

    def _reduced(self, damping: float) -> tuple[Matrix, Matrix, Matrix]:
        """Return the starts' response, the Schur complement without them, and the shared block."""
        blocks = self._products[:, self._own, self._own] + damping * np.eye(self._n)
        response = np.linalg.solve(blocks, self._couplings)
        schur = self._shared - (self._couplings.mT @ response).sum(axis=0)
        return np.asarray(response, float), schur + damping * np.eye(len(schur)), self._shared

    def step(self, damping: float) -> tuple[Vector, Matrix, float]:
        """Return the steps in the shared unknowns and in the starts, and the predicted gain."""
        response, schur, shared = self._reduced(damping + 1e-14)
        step = np.linalg.solve(schur[1:, 1:], schur[1:, 0])
        start_steps = response[:, :, 0] - response[:, :, 1:] @ step
        gain = step @ shared[1:, 0] + (start_steps * self._products[:, self._own, 0]).sum()
        step *= self._scale[0, 1 + self._n :]
        step = step if self._directions is None else self._directions @ step
        return np.asarray(step, float), start_steps * self._scale[:, self._own], gain

    def variances(self, segment: int, sensitivities: Matrix) -> Matrix:
        """Return the variances of a segment's states, from sensitivities as (row, layer, state)."""
        by_start, shared = np.split(sensitivities, [self._n], axis=1)
        shared = shared if self._directions is None else self._directions.T @ shared
        by_start = by_start * self._scale[segment, self._own, None]
        response, schur, _ = self._reduced(_RIDGE)
        shared = (
            shared * self._scale[0, 1 + self._n :, None] - response[segment, :, 1:].T @ by_start
        )
        block = self._products[segment, self._own, self._own] + _RIDGE * np.eye(self._n)
        parts = (by_start, block), (shared, schur[1:, 1:])
        return np.asarray(sum((x * (np.linalg.inv(m) @ x)).sum(axis=1) for x, m in parts))

    def covariance(self) -> Matrix:
        scale, directions = self._scale[0, 1 + self._n :], self._directions
        inverse = np.linalg.inv(self._reduced(1e-14)[1][1:, 1:]) * np.outer(scale, scale)
        return np.asarray(inverse if directions is None else directions @ inverse @ directions.T)
