"""Draws of subjects' parameters for a prediction, with the uncertainty of the population's own."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.budget import Budget, Stopped
from psoapps.inference.population.modes import Modes, find_modes
from psoapps.inference.population.problem import Population, PopulationProblem
from psoapps.inference.population.subjects import SubjectBlock, in_blocks
from psoapps.inference.problem import EstimationProblem

_POPULATIONS, _DRAWS_IN_EACH = 200, 20
_CANDIDATES = 40  # In each population, a known subject's draws are chosen among so many.
_MOST_NUMBERS = 30_000_000  # There are fewer draws if they would hold more numbers than this.
_TIME_SHARE = 0.5  # The rest of the time is for simulating the draws.
_MODE_TOLERANCE, _MODE_STEPS = 1e-4, 40
_LARGEST_ERROR = 0.5  # An sd near 0 has a huge error on the log scale, but no huge values.


class SubjectDraws(NamedTuple):
    estimates: Matrix  # Shaped (experiment, parameter): the modes, or for new subjects the typical.
    samples: Matrix  # Shaped (draw, experiment, parameter).
    held: list[str]  # Parameters that stay at their estimates, since they have no standard error.
    finished: bool  # Otherwise the time ran out, and there are fewer draws.


def subject_draws(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    subjects: Sequence[str | None],
    rng: np.random.Generator,
    budget: Budget,
) -> SubjectDraws:
    """Draw the subject of each experiment: a known one given its data, and for None a new one.

    `details` are those of the fit's result.
    """
    problem = PopulationProblem.of(fit)
    effects, best = problem.effects, _estimates(problem, values, details["population"])
    drawn, held = _populations(problem, best, details, rng)
    places = {name: place for place, name in enumerate(dict.fromkeys(subjects))}
    of_experiments = [places[name] for name in subjects]
    room = _MOST_NUMBERS // (_POPULATIONS * len(subjects) * len(values))
    count = min(max(room, 1), _DRAWS_IN_EACH)
    u = rng.standard_normal((_POPULATIONS, count, 1, len(effects))) + np.zeros((len(places), 1))

    estimates, known = np.tile(values, (len(places), 1)), []
    numbers = np.flatnonzero([name in places for name in problem.subjects])
    for block in in_blocks(problem.fit, numbers) if len(numbers) else ():
        start = np.zeros((len(block), len(effects)))
        modes = find_modes(
            block, problem.population(best), start, rng, _MODE_TOLERANCE, _MODE_STEPS
        )
        own = [places[problem.subjects[number]] for number in block.subjects]
        estimates[own] = effects.individual_values(values, modes.etas)
        known.append((block, modes, own))

    samples = []
    with suppress(Stopped), budget.portion(time_share=_TIME_SHARE):
        for row, population in zip(u, map(problem.population, drawn), strict=True):
            for block, modes, own in known:
                row[:, own] = _given_the_data(block, modes, population, count, rng)
            etas = row[:, of_experiments] @ population.loadings.T
            samples.append(effects.individual_values(population.typical, etas))
            if known:  # New subjects need no simulation here.
                budget.check_clock()
    finished = len(samples) == _POPULATIONS
    return SubjectDraws(estimates[of_experiments], np.concatenate(samples), held, finished)


def _given_the_data(
    block: SubjectBlock, modes: Modes, population: Population, count: int, rng: np.random.Generator
) -> Matrix:
    """Draw standardised effects, as (draw, subject, effect), by importance resampling.

    Candidates come from Laplace's approximation, and are weighted by the true density.
    """
    near = modes.gaussian(population, block.effects.parameters)
    z = rng.standard_normal((_CANDIDATES, len(block), len(block.effects)))
    candidates = near.mean + (near.factor @ z[..., None])[..., 0]
    of_data = block.likelihoods(population.typical, candidates @ population.loadings.T, False).value
    log_weights = np.nan_to_num((z**2 - candidates**2).sum(axis=2) / 2 - of_data, neginf=-1e300)
    picks = (log_weights + rng.gumbel(size=(count, *log_weights.shape))).argmax(axis=1)
    return np.asarray(candidates[picks, np.arange(len(block))])


def _estimates(problem: PopulationProblem, typical: Vector, found: Mapping[str, Any]) -> Vector:
    """Return all of the problem's values, given `details.population` of the fit's result."""
    effects, names = problem.effects, problem.effects.names
    correlations = [found["correlations"][names[i]][names[j]] for i, j in effects.pairs]
    sds = [found["sd"][name] for name in names]
    return np.concatenate([typical, sds, effects.shears_of(correlations)])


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
    scales = np.array([errors.get(name) or 0.0 for name in space.names])
    scales /= np.where(space.log, best, 1)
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
