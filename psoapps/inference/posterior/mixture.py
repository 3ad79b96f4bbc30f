"""A mixture of Student's t distributions, which the sampler proposes from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector

_FEWEST_DOF = 6  # Tails that are heavier than the posterior's keep a chain from sticking in them.
_SIZES = (2, 4, 8, 16)  # The numbers of components that are tried, after one.
_WORTHWHILE = 0.02  # More components must add this to the mean log-density of unseen draws.
_EM_STEPS = 15
_DRAWS_PER_DIMENSION = 15  # A component's covariance needs about so many.
_RIDGE = 1e-10  # The share of the whole variance that keeps a covariance positive definite.


@dataclass(frozen=True)
class Mixture:
    weights: Vector
    centres: Matrix
    factors: Matrix  # For each component F, such that F'F is its scale matrix.

    @classmethod
    def joined(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """Join mixtures, each with its share."""
        return cls(
            np.concatenate([share * each.weights for share, each in parts]),
            np.concatenate([each.centres for _, each in parts]),
            np.concatenate([each.factors for _, each in parts]),
        )

    @classmethod
    def fitted(cls, draws: Matrix) -> "Mixture":
        """Fit draws, as (chain, draw, dimension). Some chains are kept back to choose the size."""
        dimension, kept = draws.shape[2], len(draws) // 4
        unseen, seen = (part.reshape(-1, dimension) for part in (draws[:kept], draws[kept:]))
        best = _expectation_maximisation(seen, np.ones((1, len(seen))), 1)
        score = best.log_density(unseen).mean()
        for size in _SIZES:
            if size * dimension * _DRAWS_PER_DIMENSION > len(seen):
                break
            trial = _expectation_maximisation(seen, _halved(best, seen), _EM_STEPS)
            if (new := trial.log_density(unseen).mean()) < score + _WORTHWHILE:
                break
            best, score = trial, new
        every = np.vstack([unseen, seen])
        return _expectation_maximisation(every, best.shares(every), 2)

    def widened(self, factor: float) -> "Mixture":
        return Mixture(self.weights, self.centres, factor * self.factors)

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        chosen = np.searchsorted(self._thresholds, rng.random(count))
        normal = rng.standard_normal((count, 1, self.centres.shape[1]))
        stretch = np.sqrt(self._dof / rng.chisquare(self._dof, (count, 1)))
        return np.asarray(self.centres[chosen] + stretch * (normal @ self.factors[chosen])[:, 0])

    def log_density(self, points: Matrix) -> Vector:
        """Return the logarithm of the density, less a constant that depends on the dimension."""
        terms = self._log_terms(points)
        top = terms.max(axis=0)
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))

    def shares(self, points: Matrix) -> Matrix:
        """Return each component's share of the density, as (component, point)."""
        terms = self._log_terms(points)
        densities = np.exp(terms - terms.max(axis=0))
        return np.asarray(densities / densities.sum(axis=0))

    def _log_terms(self, points: Matrix) -> Matrix:
        whitened = (points - self.centres[:, None]) @ self._inverses
        squares, dof = np.einsum("kni,kni->kn", whitened, whitened), self._dof
        power = (dof + points.shape[1]) / 2
        return np.asarray(self._log_heights[:, None] - power * np.log1p(squares / dof))

    @cached_property
    def _dof(self) -> int:
        return max(_FEWEST_DOF, 2 * int(self.centres.shape[1]))

    @cached_property
    def _thresholds(self) -> Vector:
        return np.asarray(np.cumsum(self.weights)[:-1] / self.weights.sum())

    @cached_property
    def _inverses(self) -> Matrix:
        return np.asarray(np.linalg.inv(self.factors))

    @cached_property
    def _log_heights(self) -> Vector:
        return np.asarray(np.log(self.weights) - np.linalg.slogdet(self.factors)[1])


def _halved(mixture: Mixture, points: Matrix) -> Matrix:
    """Return the shares of twice as many components. Each is cut across its longest axis."""
    spread = points.std(axis=0) + math.ulp(1)
    axes = np.linalg.svd(mixture.factors / spread)[2][:, 0] / spread
    sides = np.einsum("kni,ki->kn", points - mixture.centres[:, None], axes) > 0
    shares = mixture.shares(points)
    return np.vstack([shares * sides, shares * ~sides])


def _expectation_maximisation(points: Matrix, shares: Matrix, steps: int) -> Mixture:
    """Fit by the weighted moments. A component with few draws leans on the others' covariance."""
    dimension = points.shape[1]
    ridge = np.diag(_RIDGE * points.var(axis=0) + _RIDGE**2)
    for _ in range(steps):
        shares = shares[shares.sum(axis=1) > 1]
        counts = shares.sum(axis=1)
        centres = shares @ points / counts[:, None]
        offsets = points - centres[:, None]
        scatters = (offsets * shares[:, :, None]).mT @ offsets
        pooled = scatters.sum(axis=0) / len(points)
        covariances = (scatters + dimension * pooled) / (counts + dimension)[:, None, None]
        mixture = Mixture(
            counts / counts.sum(), centres, np.linalg.cholesky(covariances + ridge).mT
        )
        shares = mixture.shares(points)
    return mixture
