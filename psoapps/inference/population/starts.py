"""Starting values for a population, from a global search of the pooled data."""

from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.space import Space
from psoapps.engine.evaluator import Evaluator
from psoapps.inference.curves import Curves
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.subjects import subjects_of
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.ties import choose_optimum

_FIRST_SD = 0.5  # On a log or logit scale.
_MOST_OPTIMA = 4
# Pooling misjudges a population, so an optimum that loses this much for each value is still tried.
_LEAST_GAP, _GAP_PER_VALUE = 5.0, 0.1
_SCAN, _TOLERATED = 40, 1.0  # A flat parameter is moved in so many steps, until it loses so much.
_MIRRORED = 0.4  # In sds of the noise.
_DISTINCT = 0.5  # Optima are alike within this distance on a log scale.


def spread_evenly(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def pooled(fit: EstimationProblem, subjects: Indices) -> EstimationProblem:
    """Return the fit of one set of parameters to all the data of these subjects."""
    chosen = np.isin(subjects_of(fit.model)[1], subjects)
    if chosen.all():
        return fit
    for each in fit.observations:  # A column that few subjects have must not be left out.
        if not chosen[each.data.experiments].any():
            chosen[each.data.experiments[spread_evenly(len(each.data), len(subjects))]] = True
    observations = [
        replace(each, data=each.data.only(chosen[each.data.experiments]), whole=each)
        for each in fit.observations
    ]
    return replace(fit, observations=observations)


def pooled_optima(fit: EstimationProblem, evaluator: Evaluator) -> list[Vector]:
    """Return the values of a pooled search's distinct optima, with the one to prefer first."""
    space, others = fit.space, [each.point for each in evaluator.shortlist.designs]
    first, rest = choose_optimum(fit, evaluator, Curves(fit), evaluator.best.point, others)
    worst = evaluator.best.score + _LEAST_GAP + _GAP_PER_VALUE * fit.count
    points = np.array([first, *rest])
    kept: list[Vector] = []
    ends: list[Vector] = []
    for end in [first, *points[evaluator.scores(points) < worst]]:
        if len(ends) == 2 * _MOST_OPTIMA or any(alike(space, end, old) for old in ends):
            continue
        ends.append(end)
        point = _off_the_plateau(evaluator, end)
        if not any(alike(space, point, old) for old in kept):
            kept.append(point)
        if len(kept) == _MOST_OPTIMA:
            break
    return list(space.decode(np.array(kept)))


def alike(space: Space, first: Vector, second: Vector) -> bool:
    """Return whether two points of the box have about the same typical values."""
    sizes = np.where(space.log, 1, np.maximum(np.abs(first), np.abs(second)))
    own = [not each.internal for each in space.variables]
    return bool((np.abs(first - second) <= _DISTINCT * sizes)[own].all())


def _off_the_plateau(evaluator: Evaluator, point: Vector) -> Vector:
    """Bring each value that has run off back to where it begins to matter, so that it can move."""
    space, shares = evaluator.space, np.linspace(0, 1, _SCAN)
    middle = space.usual.lower + space.usual.width / 2
    for index in np.flatnonzero(space.log & space.movable):
        scan = np.tile(point, (_SCAN, 1))
        scan[:, index] += shares * (middle - point)[index]
        here, nearby = evaluator.scores(np.array([point, point + np.sign(scan[-1] - point)]))
        if nearby < here + _TOLERATED:
            flat = np.cumprod(evaluator.scores(scan) < here + _TOLERATED)
            point = scan[max(flat.sum() - 1, 0)]
    return point


def with_variability(problem: PopulationProblem, fit: EstimationProblem, typical: Vector) -> Vector:
    """Add first sds and shears to the values of a pooled `fit`."""
    stated, space = problem.effects.stated, problem.space
    # A normal effect gets the size that moves a subject's curve by the pooled scatter.
    root = fit.information_root(typical) / np.where(fit.space.log, typical, 1)
    sizes = np.sqrt(fit.count / np.maximum((root**2).sum(axis=0), 1e-100))
    for index, each in enumerate(problem.effects.each):
        if not stated[index] > 0:
            stated[index] = _FIRST_SD * (
                sizes[each.parameter] if each.distribution == "normal" else 1
            )
    return np.asarray(np.clip(np.r_[typical, stated], space.lower, space.upper))


def perturbed(problem: PopulationProblem, values: Vector, rng: np.random.Generator) -> Vector:
    """Return a start elsewhere: typical values move by a few sds, and all else by a factor."""
    space, (typical, sds, shears) = problem.space, problem.parts(values)
    others = typical * np.exp(rng.normal(0, 0.5, len(typical)))
    moved = problem.effects.individual_values(typical, 2 * sds * rng.standard_normal(len(sds)))
    others[problem.effects.parameters] = moved[problem.effects.parameters]
    return np.asarray(np.clip(np.r_[others, sds, shears], space.lower, space.upper))


def are_mirror_images(fit: EstimationProblem, first: Vector, second: Vector) -> bool:
    """Return whether two sets of typical values give the same curves, to well within the noise."""
    predictions = fit.likelihood.predictor(np.array([first, second])).arrays
    with np.errstate(all="ignore"):
        gaps = [
            np.subtract(*each.means(own)[:, 0]) / each.sds(own)
            for each, own in zip(fit.observations, predictions, strict=True)
        ]
    return bool(np.nanmean(np.concatenate(gaps) ** 2) < _MIRRORED**2)


def is_preferred(fit: EstimationProblem, first: Vector, second: Vector) -> bool:
    """Choose between mirror images: by the user's start, else by the larger values, in order.

    That makes absorption faster than elimination, and puts a decay's larger phase first.
    """
    space = fit.space
    *points, start = space.encode(np.array([first, second, space.start]))
    scales = np.where(space.log, 1, np.maximum(np.abs(start), np.abs(points).max(axis=0)) + 1e-300)
    distances = np.nansum(((points - start) / scales) ** 2, axis=1)
    own = [i for i, each in enumerate(space.variables) if each.log and not each.internal]
    larger = (points[0] - points[1])[own]
    gains = [distances[1] - distances[0], larger.sum(), *larger]
    return bool(next((gain > 0 for gain in gains if abs(gain) > _DISTINCT), False))
