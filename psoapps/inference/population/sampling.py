"""Importance sampling of the random effects, which checks the quadrature and guides its nodes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.population.modes import Modes
from psoapps.inference.population.problem import Population
from psoapps.inference.population.quadrature import TAIL_DOF, shares_of, times
from psoapps.inference.population.subjects import SubjectBlock

_FROM_THE_POPULATION = 0.125  # These draws bound the weights, and find any other mode.


class Shape(NamedTuple):
    """The mean and Cholesky factor of each subject's effects, in units of its approximation."""

    mean: Matrix
    factor: Matrix

    @classmethod
    def normal(cls, subjects: int, size: int) -> "Shape":
        return cls(np.zeros((subjects, size)), np.tile(np.eye(size), (subjects, 1, 1)))


class ImportanceSample(NamedTuple):
    values: Vector  # Each subject's negative marginal log-likelihood.
    variances: Vector  # The variance of each of those from sampling.
    failed: Vector  # The share of the draws near each mode at which the model fails.
    shape: Shape


def importance_sample(
    block: SubjectBlock,
    modes: Modes,
    shape: Shape,
    population: Population,
    count: int,
    rng: np.random.Generator,
) -> ImportanceSample:
    """Draw from a mixture of Student's t, with this shape, and the population."""
    gaussian, size = modes.gaussian(population, block.effects.parameters), len(block.effects)
    factor = gaussian.factor @ shape.factor
    centre = gaussian.mean + times(gaussian.factor, shape.mean[None])[0]
    wide = round(_FROM_THE_POPULATION * count / 2)
    z = rng.standard_normal((count // 2, len(block), size))
    z[wide:] /= np.sqrt(rng.chisquare(TAIL_DOF, z[wide:].shape[:2]) / TAIL_DOF)[..., None]
    z, is_wide = np.vstack([z, -z]), np.tile(np.arange(len(z)) < wide, 2)
    u = np.where(is_wide[:, None, None], z, centre + times(factor, z))
    z = times(np.asarray(np.linalg.inv(factor), float), u - centre)

    # All densities leave out the normal density's constant.
    squares, log_volume = (z**2).sum(axis=2), np.linalg.slogdet(factor)[1]
    constant = gammaln((TAIL_DOF + size) / 2) - gammaln(TAIL_DOF / 2)
    constant -= size / 2 * math.log(TAIL_DOF / 2)
    student = constant - (TAIL_DOF + size) / 2 * np.log1p(squares / TAIL_DOF) - log_volume
    prior, share = -(u**2).sum(axis=2) / 2, is_wide.mean()
    proposal = np.logaddexp(student + math.log1p(-share), prior + math.log(share))
    of_data = block.likelihoods(population.typical, u @ population.loadings.T, False).value
    shares, log_total = shares_of(prior - of_data - proposal)
    # The same draws integrate a normal density, whose known error then cancels most of theirs.
    controls, log_one = shares_of(-squares / 2 - log_volume - proposal)
    errors = np.add(*np.split(shares - controls, 2))  # Opposite draws are not independent.
    failed = (controls * np.isinf(of_data)).sum(axis=0)
    better = _reshaped(shape, z, shares, controls)
    return ImportanceSample(log_one - log_total, (errors**2).sum(axis=0), failed, better)


def _reshaped(shape: Shape, z: Matrix, shares: Matrix, controls: Matrix) -> Shape:
    """Move a shape towards the draws' moments, as far as their effective number allows."""

    def moments(weights: Matrix) -> tuple[Matrix, Matrix]:
        mean = (weights[..., None] * z).sum(axis=0)
        centred = (z - mean).swapaxes(0, 1)
        covariance = centred.mT @ (centred * weights.T[..., None])
        covariance = trust[:, None] * covariance + (1 - trust[:, None]) * np.eye(z.shape[2])
        return trust * mean, np.linalg.cholesky(covariance)

    trust = 1 / (1 + (2 * z.shape[2] + 4) * np.maximum((shares**2).sum(axis=0), 1e-3))[:, None]
    (mean, factor), (mean_error, factor_error) = moments(shares), moments(controls)
    mean, factor = mean - mean_error, factor @ np.linalg.inv(factor_error)
    return Shape(shape.mean + times(shape.factor, mean[None])[0], shape.factor @ factor)
