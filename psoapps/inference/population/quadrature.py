"""The marginal likelihood of a block of subjects by adaptive quadrature, with its exact gradient.

The nodes follow the normal approximation at each subject's mode as the population changes. So
between updates of the modes the result is a smooth function, and needs no inner optimisation.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.population.modes import Modes
from psoapps.inference.population.problem import Population
from psoapps.inference.population.subjects import SubjectBlock

TAIL_DOF = 6  # Nodes and draws spread like Student's t, as a likelihood may have a long tail.


class QuadratureRule(NamedTuple):
    """Nodes as (node, subject, effect), and weights that integrate exp(-z'z/2) to 1."""

    nodes: Matrix
    log_weights: Matrix

    @classmethod
    def smallest(cls, subjects: int, size: int) -> "QuadratureRule":
        """Return two nodes on each axis, which are exact for a normal density times a cubic."""
        nodes = math.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
        log_weights = np.full((2 * size, subjects), size / 2 - math.log(2 * size))
        return cls(np.repeat(nodes[:, None], subjects, axis=1), log_weights)

    @classmethod
    def spherical_radial(
        cls, subjects: int, size: int, count: int, rng: np.random.Generator
    ) -> "QuadratureRule":
        """Return pairs of opposite nodes on randomly turned axes (Genz and Monahan 1999).

        Each subject has its own turns and radii, so that the errors of many subjects cancel.
        """
        pairs = size * math.ceil(count / (2 * size))
        strata = (np.arange(pairs) + rng.uniform(0.001, 0.999, (subjects, pairs))) / pairs
        shares = betaincinv(size / 2, TAIL_DOF / 2, strata)
        squares = TAIL_DOF * shares / (1 - shares)
        weights = np.exp((size + TAIL_DOF) / 2 * np.log1p(squares / TAIL_DOF) - squares / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        axes = np.linalg.qr(rng.standard_normal((subjects, pairs // size, size, size)))[0]
        nodes = axes.reshape(subjects, pairs, size) * np.sqrt(squares)[..., None]
        covariance = nodes.mT @ (nodes * weights[..., None])  # It is made the identity exactly.
        nodes = np.linalg.solve(np.linalg.cholesky(covariance), nodes.mT).transpose(2, 0, 1)
        log_weights = np.log(np.maximum(weights.T, 1e-300) / 2) + (nodes**2).sum(axis=2) / 2
        return cls(np.vstack([nodes, -nodes]), np.vstack([log_weights, log_weights]))

    def moved(self, mean: Matrix, factor: Matrix) -> "QuadratureRule":
        """Return the rule for a density with this mean and Cholesky factor of its covariance."""
        log_volume = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
        return QuadratureRule(mean + times(factor, self.nodes), self.log_weights + log_volume)


class Marginal(NamedTuple):
    """Each subject's negative log-likelihood, and the derivatives that they add up to."""

    values: Vector
    by_centre: Vector
    by_loadings: Matrix
    information: Matrix  # Each subject's information on the centre, in the linearised model.


def times(matrices: Matrix, vectors: Matrix) -> Matrix:
    """Multiply vectors, as (point, subject, entry), by each subject's matrix."""
    return np.asarray((vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1))


def shares_of(log_terms: Matrix) -> tuple[Matrix, Vector]:
    """Return each term's share of its column's sum, and the logarithm of that sum."""
    largest = log_terms.max(axis=0)
    terms = np.exp(log_terms - np.where(np.isfinite(largest), largest, 0))
    total = np.maximum(terms.sum(axis=0), 1e-300)
    return terms / total, largest + np.log(total)


def marginal(
    block: SubjectBlock,
    modes: Modes,
    rule: QuadratureRule,
    population: Population,
    derivatives: bool,
) -> Marginal:
    loadings, random = population.loadings, block.effects.parameters
    gaussian = modes.gaussian(population, random)
    u = gaussian.mean + times(gaussian.factor, rule.nodes)
    at_nodes, gradients, _ = block.likelihoods(
        population.typical, u @ loadings.T, derivatives, False
    )
    shares, log_total = shares_of(rule.log_weights - at_nodes - (u**2).sum(axis=2) / 2)
    values = -log_total - gaussian.log_volume
    if not derivatives:
        return Marginal(values, *np.empty((3, 0)))

    def mean_outer(left: Matrix, right: Matrix) -> Matrix:
        return np.asarray((shares[..., None] * left).transpose(1, 2, 0) @ right.swapaxes(0, 1))

    # The nodes move with the approximation's mean and factor, and those with its precision.
    by_u, factor = gradients[..., random] @ loadings + u, gaussian.factor
    covariance = factor @ factor.mT
    pull = covariance @ (shares[..., None] * by_u).sum(axis=0)[:, :, None]
    lower = (mean_outer(rule.nodes, by_u) @ factor) * (
        np.tri(len(random)) - np.eye(len(random)) / 2
    )
    by_precision = covariance / 2 - factor @ lower @ factor.mT - pull * gaussian.mean[:, None]
    coupling = modes.information[:, :, random] @ loadings
    by_loadings = coupling[:, random] @ (by_precision + by_precision.mT)
    by_loadings += mean_outer(gradients[..., random], u) - gaussian.gradient[:, :, None] * pull.mT
    by_centre = (shares[..., None] * gradients).sum(axis=0) - (coupling @ pull)[:, :, 0]
    information = modes.information - coupling @ covariance @ coupling.mT
    return Marginal(values, by_centre.sum(axis=0), by_loadings.sum(axis=0), information)
