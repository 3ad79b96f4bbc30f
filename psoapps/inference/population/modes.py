"""Each subject's most likely random effects, and the quadratic model of its likelihood there."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.inference.population.problem import Population
from psoapps.inference.population.subjects import SubjectBlock

_LONGEST_STEP = 3.0  # In sds of the random effects.
_DRAWS, _DESCENDING = 24, 2  # A wide search descends from the best of so many draws too.
_LARGEST_CURVATURE = 1e12  # Beyond this, rounding could make a precision lose its definiteness.


class Gaussian(NamedTuple):
    """A normal approximation of each subject's standardised effects u, given its data."""

    mean: Matrix
    factor: Matrix  # S, such that the covariance is SS'.
    gradient: Matrix  # That of the quadratic model by the random effects, where they are 0.

    @property
    def log_volume(self) -> Vector:
        return np.asarray(np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(axis=1))


class Modes(NamedTuple):
    """Each subject's negative log-likelihood at its mode, with its gradient and information."""

    centres: Matrix  # The subject's parameters, on the scale of `Population.centre`.
    etas: Matrix
    value: Vector
    gradient: Matrix
    information: Matrix

    def gaussian(self, population: Population, random: Indices) -> Gaussian:
        """Return the approximation under any population. `random` indexes the random effects."""
        loadings, rows = population.loadings, self.information[:, random]
        moved = (population.centre - self.centres)[:, :, None]
        gradient = self.gradient[:, random] + (rows @ moved)[:, :, 0]
        factor = np.linalg.inv(np.linalg.cholesky(precision(rows[:, :, random], loadings))).mT
        mean = -(factor @ (factor.mT @ (gradient @ loadings)[:, :, None]))[:, :, 0]
        return Gaussian(mean, factor, gradient)


def precision(information: Matrix, loadings: Matrix) -> Matrix:
    """Return the precision of u, given the data's information on the random effects."""
    of_data = loadings.T @ information @ loadings
    largest = np.trace(of_data, axis1=-2, axis2=-1)[..., None, None]
    return np.asarray(of_data + np.eye(len(loadings)) * np.maximum(largest / _LARGEST_CURVATURE, 1))


def find_modes(
    block: SubjectBlock,
    population: Population,
    start: Matrix,
    rng: np.random.Generator | None = None,
    tolerance: float = 0.01,
    most_steps: int = 12,
) -> Modes:
    """Descend by Gauss-Newton steps from these u, and with `rng` from random draws too."""
    typical, loadings, random = population.typical, population.loadings, block.effects.parameters
    u = start[None] if rng is None else _wide_starts(block, population, start, rng)
    here, shares = block.likelihoods(typical, u @ loadings.T, True), np.ones(u.shape[:2])
    for number in range(most_steps + 1):
        gradient = here.gradient[..., random] @ loadings + u
        hessian = precision(here.fisher_information[..., random[:, None], random], loadings)
        steps = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        lengths = np.maximum(np.linalg.norm(steps, axis=2), _LONGEST_STEP)
        steps *= (shares * _LONGEST_STEP / lengths)[..., None]
        joint = here.value + (u**2).sum(axis=2) / 2
        if number == most_steps or (-(gradient * steps).sum(axis=2) < 2 * tolerance).all():
            break
        there = block.likelihoods(typical, (u + steps) @ loadings.T, True)
        better = there.value + ((u + steps) ** 2).sum(axis=2) / 2 < joint
        for mine, theirs in zip((u, *here), (u + steps, *there), strict=True):
            mine[better] = theirs[better]
        shares = np.where(better, np.minimum(2 * shares, 1), shares / 4)
    # Of several modes, the one with most probability around it is kept.
    best = (joint + np.linalg.slogdet(hessian)[1] / 2).argmin(axis=0), np.arange(len(block))
    centres, etas = np.tile(population.centre, (len(block), 1)), u[best] @ loadings.T
    centres[:, random] += etas
    return Modes(centres, etas, *(each[best] for each in here))


def _wide_starts(
    block: SubjectBlock, population: Population, start: Matrix, rng: np.random.Generator
) -> Matrix:
    draws = 1.3 * rng.standard_normal((_DRAWS, *start.shape))
    draws[0] = 0
    values = block.likelihoods(population.typical, draws @ population.loadings.T, False).value
    best = np.argsort(values + (draws**2).sum(axis=2) / 2, axis=0)[:_DESCENDING]
    return np.concatenate([start[None], draws[best, np.arange(len(block))]])
