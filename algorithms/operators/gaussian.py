"""The search distribution of CMA-ES, and its update from a ranked sample.

Symbols and equation numbers are those of Hansen (2016), The CMA Evolution Strategy: A Tutorial.
"""

import math

import numpy as np

from psoapps.core.arrays import Matrix, Vector

_LEAST_EIGENVALUE = 1e-20  # As a share of the largest. Rounding can make one negative.


class Rates:
    """The weights and learning rates of Table 1."""

    def __init__(self, n: int, population: int, diagonal: bool) -> None:
        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # Eq. (49)
        self.mu = population // 2
        good, bad = raw[: self.mu], raw[self.mu :]
        self.mu_eff = mu_eff = float(good.sum() ** 2 / (good @ good))
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # Eq. (55)
        self.d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # Eq. (56)
        # A diagonal has fewer entries to learn, so it may learn faster (Ros and Hansen 2008).
        haste = (n + 2) / 3 if diagonal else 1.0
        self.c_1 = haste * 2 / ((n + 1.3) ** 2 + mu_eff)  # Eq. (57)
        c_mu = haste * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)  # Eq. (58)
        self.c_mu = min(1 - self.c_1, c_mu)
        negative = min(  # Eqs. (50) to (52); the last keeps the covariance positive definite.
            1 + self.c_1 / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2),
            (1 - self.c_1 - self.c_mu) / (n * self.c_mu),
        )
        self.weights: Vector = np.concatenate([good / good.sum(), negative * bad / -bad.sum()])
        self.expected_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))


class SearchDistribution:
    """The distribution N(mean, sigma^2 C). A `diagonal` one keeps C as a vector."""

    def __init__(self, mean: Vector, sigma: float, population: int, diagonal: bool) -> None:
        n = len(mean)
        self.mean, self.sigma, self.generation = mean, sigma, 0
        self.covariance = np.ones(n) if diagonal else np.eye(n)
        self.lengths = np.ones(n)  # D, the square roots of C's eigenvalues.
        self._axes = None if diagonal else np.eye(n)  # B, with an eigenvector in each column.
        self._rates = rates = Rates(n, population, diagonal)
        self._p_sigma, self._p_c = np.zeros(n), np.zeros(n)
        self._z = self._y = np.empty((population, n))
        # C changes slowly, so it needs decomposing only this often (section B.2).
        self._gap = max(1, int(1 / (2 * n * (rates.c_1 + rates.c_mu))))

    def sample(self, rng: np.random.Generator) -> Matrix:
        self._z = rng.standard_normal(self._z.shape)  # Eq. (38)
        self._y = self._z * self.lengths
        if self._axes is not None:
            self._y = self._y @ self._axes.T  # Eq. (39)
        return self.mean + self.sigma * self._y  # Eq. (40)

    def update(self, scores: Vector) -> None:
        """Learn from the scores of the latest sample."""
        rates, n, order = self._rates, len(self.mean), scores.argsort(kind="stable")
        z, y, positive = self._z[order], self._y[order], rates.weights[: rates.mu]
        step, whitened = positive @ y[: rates.mu], positive @ z[: rates.mu]  # Eq. (41)
        if self._axes is not None:
            whitened = self._axes @ whitened
        self.mean = self.mean + self.sigma * step  # Eq. (42)
        self.generation += 1

        c_sigma, c_c = rates.c_sigma, rates.c_c
        self._p_sigma *= 1 - c_sigma  # Eq. (43)
        self._p_sigma += math.sqrt(c_sigma * (2 - c_sigma) * rates.mu_eff) * whitened
        length = math.sqrt(self._p_sigma @ self._p_sigma) / rates.expected_length
        self.sigma *= math.exp(min(c_sigma / rates.d_sigma * (length - 1), 1))  # Eq. (44)
        filled = math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation))
        h_sigma = length < filled * (1.4 + 2 / (n + 1))
        self._p_c *= 1 - c_c  # Eq. (45)
        self._p_c += h_sigma * math.sqrt(c_c * (2 - c_c) * rates.mu_eff) * step

        weights = rates.weights.copy()
        weights[rates.mu :] *= n / (z[rates.mu :] ** 2).sum(axis=1)  # Eq. (46)
        lost = (1 - h_sigma) * c_c * (2 - c_c)
        self.covariance *= 1 + rates.c_1 * (lost - 1) - rates.c_mu * rates.weights.sum()
        self._add_to_covariance(
            np.vstack([self._p_c, y]), np.append(rates.c_1, rates.c_mu * weights)
        )

    def _add_to_covariance(self, steps: Matrix, weights: Vector) -> None:
        """Make the rank-one and rank-mu updates of Eq. (47), and decompose the result."""
        if self._axes is None:
            self.covariance += weights @ steps**2
            eigenvalues = self.covariance
        else:
            self.covariance += (steps.T * weights) @ steps
            if self.generation % self._gap:
                return
            eigenvalues, self._axes = np.linalg.eigh(self.covariance)
        self.lengths = np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues.max()))
