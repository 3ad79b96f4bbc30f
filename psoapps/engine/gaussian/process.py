"""A Gaussian process, with hyperparameters at the mode of their posterior.

Its kernel adds a quadratic trend, a Matérn 5/2 term for each variable alone, and one for all
together (Rasmussen and Williams 2006, chapters 4 and 5). The data decide how much each explains.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from psoapps.core.arrays import Indices, Matrix, Vector

# The mean and standard deviation of each one's logarithm, for outputs of variance 1.
_JOINT, _ADDITIVE, _TREND, _ADDITIVE_LENGTH = (-0.5, 1.5), (-2.0, 2.0), (-1.5, 2.0), (-1.2, 0.7)
_NOISE, _NOISE_IF_EXACT = (-5.0, 1.8), (-11.0, 4.0)
_LENGTH, _LENGTH_SD = 0.28, 0.8  # The typical length grows with the root of the dimension.
_LEAST_NOISE, _PRIOR_REACH = 1e-10, 4  # Each is kept within so many of its standard deviations.
_MOST_STEPS, _NUMBERS_AT_ONCE = 40, 12_000
_BELIEVED_NOISE = 0.1  # With all its noise, a run under way would keep no other from its place.
_SHARED = 5  # The hyperparameters before the lengths.


@dataclass(frozen=True)
class Sites:
    """Points as features of about unit range. A label has several features, and one length."""

    features: Matrix
    owners: Indices  # The variable that each feature belongs to.

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: Indices) -> "Sites":
        return Sites(self.features[rows], self.owners)

    @property
    def dimension(self) -> int:
        return int(self.owners.max()) + 1

    def squared_distances(self, other: "Sites") -> Matrix:
        """Return an array (variable, own point, other point)."""
        squares = (self.features.T[:, :, None] - other.features.T[:, None, :]) ** 2
        if len(self.owners) == self.dimension:
            return squares
        return np.add.reduceat(squares, np.unique(self.owners, return_index=True)[1])

    def distances(self, rows: slice, other: "Sites", variable: int) -> Matrix:
        """Return the distances along one variable, from some of these points to the others."""
        own, others = (each.features[:, self.owners == variable] for each in (self, other))
        return (
            np.asarray(cdist(own[rows], others))
            if own.shape[1] > 1
            else np.abs(own[rows] - others.T)
        )

    @cached_property
    def products(self) -> Matrix:
        return self.features - 0.5

    def trend(self, other: "Sites") -> Matrix:
        return np.asarray((1 + 4 * (self.products @ other.products.T) / self.dimension**0.5) ** 2)


def _correlation(distances: Matrix, length: float) -> Matrix:
    r = distances * (-(5**0.5) / length)
    polynomial = r * (1 / 3)
    polynomial -= 1
    polynomial *= r
    polynomial += 1
    polynomial *= np.exp(r, out=r)
    return polynomial


def _matern(squares: Matrix) -> tuple[Matrix, Matrix]:
    """Return the correlation at these squared distances, and -2 times its slope by them."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    slope = (1 + r) * decay
    return slope + 5 / 3 * squares * decay, 5 / 3 * slope


class GaussianProcess:
    """The posterior, given outputs of mean 0 and variance 1.

    `noise_shares` are the variances of the points' errors, relative to the one that is estimated.
    """

    def __init__(self, sites: Sites, y: Vector, noise_shares: Vector, logs: Vector) -> None:
        self.sites, self.y, self.noise_shares, self.logs = sites, y, noise_shares, logs
        self.noise = math.exp(logs[4])
        covariance = self.covariance(sites, sites)
        jitter = _LEAST_NOISE * covariance.diagonal().max()
        self._root = cholesky(covariance + np.diag(self.noise * noise_shares + jitter), lower=True)
        self._weights = cho_solve((self._root, True), y)

    def covariance(self, a: Sites, b: Sites) -> Matrix:
        joint, additive, trend, length = np.exp(self.logs[:4])
        total = trend * a.trend(b)
        # A variable at a time, and in blocks, so that the arrays stay in the processor's cache.
        step, rates = max(_NUMBERS_AT_ONCE // len(b), 1), np.exp(-2 * self.logs[_SHARED:])
        for rows in (slice(first, first + step) for first in range(0, len(a), step)):
            squares, alone = np.zeros_like(total[rows]), np.zeros_like(total[rows])
            for variable, rate in enumerate(rates):
                distances = a.distances(rows, b, variable)
                squares += rate * distances**2
                alone += _correlation(distances, length)
            total[rows] += joint * _correlation(np.sqrt(squares), 1) + additive / len(rates) * alone
        return np.asarray(total)

    def mean(self, sites: Sites) -> Vector:
        return np.asarray(self.covariance(sites, self.sites) @ self._weights)

    def predict(self, sites: Sites) -> tuple[Vector, Vector]:
        """Return the mean and the standard deviation of the output without its noise."""
        joint, additive, trend = np.exp(self.logs[:3])
        cross = self.covariance(sites, self.sites)
        explained = solve_triangular(self._root, cross.T, lower=True, check_finite=False)
        own_trend = (1 + 4 * (sites.products**2).sum(axis=1) / sites.dimension**0.5) ** 2
        variance = joint + additive + trend * own_trend - (explained**2).sum(axis=0)
        return cross @ self._weights, np.sqrt(np.maximum(variance, 0))

    def left_out(self) -> tuple[Vector, Vector]:
        """Return each point's error when it is predicted from the others, and the expected size."""
        precision = cho_solve((self._root, True), np.eye(len(self.y))).diagonal()
        return self._weights / precision, precision**-0.5

    def believing(self, sites: Sites) -> "GaussianProcess":
        """Return the process as if these points had come out as it predicts."""
        joined = Sites(np.vstack([self.sites.features, sites.features]), sites.owners)
        shares = np.r_[
            self.noise_shares, np.full(len(sites), _BELIEVED_NOISE * self.noise_shares.min())
        ]
        return GaussianProcess(joined, np.r_[self.y, self.mean(sites)], shares, self.logs)


def most_probable(
    sites: Sites, y: Vector, noise_shares: Vector, noisy: bool, start: Vector | None = None
) -> tuple[Vector, float]:
    """Return the logarithms of the hyperparameters, and the log of their posterior density."""
    lengths = [(math.log(_LENGTH * sites.dimension**0.5), _LENGTH_SD)] * sites.dimension
    priors = [_JOINT, _ADDITIVE, _TREND, _ADDITIVE_LENGTH, _NOISE if noisy else _NOISE_IF_EXACT]
    means, sds = np.array([*priors, *lengths]).T
    squares, trends = sites.squared_distances(sites), sites.trend(sites)

    def cost(steps: Vector) -> tuple[float, Vector]:
        logs = means + sds * steps
        (joint, additive, trend, length, noise), rates = np.exp(logs[:5]), np.exp(-2 * logs[5:])
        together, slope = _matern(np.tensordot(rates, squares, 1))
        alone, slopes = _matern(squares / length**2)
        parts = [joint * together, additive * alone.mean(axis=0), trend * trends]
        covariance = parts[0] + parts[1] + parts[2]
        covariance += np.diag(noise * noise_shares + _LEAST_NOISE * covariance.diagonal().max())
        try:
            root = cholesky(covariance, lower=True, check_finite=False)
        except LinAlgError:
            return math.inf, steps
        weights, inverse = cho_solve((root, True), y), lapack.dpotri(root, lower=True)[0]
        excess = inverse + np.tril(inverse, -1).T - np.outer(weights, weights)  # Eq. (5.9)
        gradient = [
            *(np.vdot(excess, part) for part in parts),
            additive / length**2 * np.vdot(excess, (slopes * squares).mean(axis=0)),
            noise * excess.diagonal() @ noise_shares,
            *(joint * rates * np.tensordot(squares, excess * slope, 2)),
        ]
        value = (y @ weights + steps @ steps) / 2 + np.log(root.diagonal()).sum()
        return float(value), sds * np.array(gradient) / 2 + steps

    first = np.zeros(len(means)) if start is None else (start - means) / sds
    if start is None:
        first[4] = (_NOISE[0] - means[4]) / sds[4]  # From little noise, noise is seldom found.
    bounds = [(-_PRIOR_REACH, _PRIOR_REACH)] * len(means)
    options = {"maxfun": _MOST_STEPS, "ftol": 1e-4}
    end = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return means + sds * end.x, -float(end.fun)
