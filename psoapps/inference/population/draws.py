"""Draws of subjects' parameters for a prediction, with the uncertainty of the population's own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.population.modes import find_modes
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.subjects import in_blocks, subjects_of
from psoapps.inference.problem import EstimationProblem

_DRAWS = 4_000
_POPULATIONS, _CANDIDATES = 200, 2  # Known subjects are drawn under so many, from so many each.
_LARGEST_ERROR = 0.5  # An sd near 0 has a huge error on the log scale, but no huge values.


class SubjectDraws(NamedTuple):
    estimates: Matrix  # Shaped (subject, parameter): the modes, or for new subjects the typical.
    samples: Matrix  # Shaped (draw, subject, parameter).
    held: list[str]  # Parameters that stay at their estimates, since they have no standard error.


def subject_draws(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    known: Sequence[str | None],
    rng: np.random.Generator,
) -> SubjectDraws:
    """Draw each known subject given its data, and for each None, a new one.

    `details` are those of the fit's result.
    """
    problem = PopulationProblem.of(fit)
    effects, found = problem.effects, details["population"]
    correlations = [
        found["correlations"][effects.names[i]][effects.names[j]] for i, j in effects.pairs
    ]
    sds = [found["sd"][name] for name in effects.names]
    best = np.r_[values, sds, effects.shears_of(correlations)]
    drawn, held = _populations(problem, best, details, rng)
    populations, each = [problem.population(row) for row in drawn], _DRAWS // _POPULATIONS

    u = rng.standard_normal((_POPULATIONS, each, 1, len(effects))) + np.zeros((len(known), 1))
    estimates = np.tile(values, (len(known), 1))
    names, fitted = subjects_of(fit.model)[0], problem.population(best)
    numbers = np.array([-1 if name is None else names.index(name) for name in known])
    for block in (
        in_blocks(problem.fit, np.unique(numbers[numbers >= 0])) if numbers.max() >= 0 else ()
    ):
        modes = find_modes(block, fitted, np.zeros((len(block), len(effects))), rng, 1e-4, 40)
        own = np.flatnonzero(np.isin(numbers, block.subjects))
        places = np.searchsorted(block.subjects, numbers[own])
        estimates[own] = effects.individual_values(values, modes.etas)[places]
        for row, population in zip(u, populations, strict=True):
            # Candidates come from Laplace's approximation, and are weighted by the true density.
            near = modes.gaussian(population, effects.parameters)
            z = rng.standard_normal((_CANDIDATES * each, len(block), len(effects)))
            candidates = near.mean + (near.factor @ z[..., None])[..., 0]
            misfit = block.likelihoods(
                population.typical, candidates @ population.loadings.T, False
            ).value
            logs = np.nan_to_num(((z**2 - candidates**2).sum(axis=2)) / 2 - misfit, neginf=-1e300)
            picks = (logs + rng.gumbel(size=(each, *logs.shape))).argmax(axis=1)
            row[:, own] = candidates[picks, np.arange(len(block))][:, places]
    samples = [
        effects.individual_values(population.typical, row @ population.loadings.T)
        for row, population in zip(u, populations, strict=True)
    ]
    return SubjectDraws(estimates, np.concatenate(samples), held)


def _populations(
    problem: PopulationProblem, best: Vector, details: Mapping[str, Any], rng: np.random.Generator
) -> tuple[Matrix, list[str]]:
    """Draw typical values and sds by Student's t, from their standard errors and correlations."""
    space, effects = problem.space, problem.effects
    errors = {name: each["standard_error"] for name, each in details["uncertainty"].items()}
    of_sds = details["population"].get("uncertainty", {})
    errors |= {
        f"sd of {name}": of_sds.get(name, {}).get("standard_error") for name in effects.names
    }
    named = [v.name for v in problem.fit.space.variables if v.lower < v.upper and not v.internal]
    scales = np.array([errors.get(name) or 0.0 for name in space.names]) / np.where(
        space.log, best, 1
    )
    scales[len(problem.fit.space) :] = np.minimum(scales[len(problem.fit.space) :], _LARGEST_ERROR)
    known = details.get("correlations", {})
    matrix = [[known.get(a, {}).get(b, float(a == b)) for b in space.names] for a in space.names]
    half = rng.multivariate_normal(
        0 * best, matrix, _POPULATIONS // 2, method="eigh", check_valid="ignore"
    )
    dof = max(len(problem.subjects) - 1, 1)
    half *= np.sqrt(dof / rng.chisquare(dof, (len(half), 1)))
    points = space.confine(space.encode(best[None]) + scales * np.vstack([half, -half]))
    return space.decode(points), [name for name in named if not errors.get(name)]
