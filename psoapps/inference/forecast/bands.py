"""The 95% bands of a prediction, from a likelihood region or from samples."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.engine.budget import Budget, Stopped
from psoapps.inference.estimates import CONFIDENCE, interval_quantile
from psoapps.inference.forecast.quantities import Evaluated, Quantities
from psoapps.inference.forecast.region import LikelihoodRegion
from psoapps.inference.noise import NoiseModel
from psoapps.inference.output_parameters import parameters_in
from psoapps.inference.problem import EstimationProblem

_TAIL = (1 - CONFIDENCE) / 2
_MOST_KEPT = 30_000_000  # So many numbers of the samples' predictions are held at once.
_FEWEST_SAMPLES = 39  # The range of so many holds a further one with a probability of 95%.
_LARGEST_BATCH = 200  # The clock is read after each batch of samples.
_NEW_DRAWS, _MOST_DRAWS = 100_000, 20_000_000  # New measurements for each row, and for all rows.
_SHARES = np.cos(np.linspace(0, np.pi / 2, 13))  # Of the way from an estimate to its band's end.
_STILL_MOVING, _NEAR_THE_END = 0.01, 0.5  # Shares of a prediction, and of its band's side.
_FAR = 10  # A prediction that has grown so many times counts as near its band's end too.


@dataclass(frozen=True)
class Bands:
    """Rows in the layout of `Quantities`. An end that is open or unknown is infinite."""

    basis: Literal["likelihood", "posterior", "population"]
    estimate: Vector
    low: Vector
    high: Vector
    new_low: Matrix  # These have the shape of `Parts.values`, and NaN without noise.
    new_high: Matrix
    points: int
    failed: int  # The points at which a simulation failed.
    failure: tuple[int, Vector, Vector] | None  # The first one's scenario, values and ending.
    finished: bool = True


def over_a_region(
    fit: EstimationProblem, values: Vector, quantities: Quantities, region: LikelihoodRegion
) -> Bands:
    """Return each quantity's range over the region, and the predictive profile of a new value."""
    points = fit.space.decode(np.array(region.points))
    # What only the noise depends on counts by its estimate, and Student's t allows for its error.
    means = [*fit.model.dynamics, *(each.mean for each in fit.observations)]
    spreads = [each.spread for each in fit.observations if each.spread]
    noise_only = parameters_in(fit.model, spreads) & ~parameters_in(fit.model, means)
    centre = quantities(values[None])
    ends, at_ends = np.tile(centre.layers[0, 0], (2, 1)), np.tile(centre.spreads, (2, 1, 1, 1))
    unknown, failed, failure = np.zeros(quantities.size, dtype=bool), 0, None
    for own in np.split(points, range(size := quantities.batch_size(False), len(points), size)):
        found = quantities(own)
        layers, noise = found.layers[:, 0], found.spreads
        if (own != values)[:, noise_only].any():
            noise = quantities(np.where(noise_only, values, own)).spreads
        unknown |= (~np.isfinite(layers)).any(axis=0)
        failed += int(found.failed.any(axis=1).sum())
        failure = failure or _first_failure(own, found)
        for side, sign in enumerate((-1, 1)):
            furthest = np.nan_to_num(sign * layers, nan=-np.inf).argmax(axis=0)
            extreme = np.take_along_axis(layers, furthest[None], 0)[0]
            further = sign * extreme > sign * ends[side]
            ends[side, further] = extreme[further]
            chosen = quantities.parts(furthest).values.astype(int)
            spread = np.take_along_axis(noise, chosen[None], 0)[0]
            at_ends[side] = np.where(quantities.parts(further).values, spread, at_ends[side])
    estimate = centre.layers[0, 0]
    is_open = _open_sides(fit, quantities, region, estimate, ends) | unknown
    new = np.full(at_ends.shape, np.nan)
    sds, scores = _common_sds(fit, values[None])[0], _noise_scores(fit, values, noise_only)
    for point, height in region.centres or [(region.points[0], 0.0)]:
        own = np.where(noise_only, values, fit.space.decode(point[None]))
        found_there = _new_values(quantities, quantities(own), height, ends, at_ends, sds, scores)
        new = np.array([np.fmin(new[0], found_there[0]), np.fmax(new[1], found_there[1])])
    noisy = np.array([[each.observation is not None] for each in quantities.variables])
    unbounded = (quantities.parts(is_open.astype(float)).values > 0) & noisy
    new = np.where(unbounded, np.reshape([-np.inf, np.inf], (2, 1, 1, 1)), new)
    low, high = np.where(is_open & ~np.isnan(estimate), [[-np.inf], [np.inf]], ends)
    new[:, np.isnan(quantities.parts(estimate).values)] = np.nan
    return Bands(
        "likelihood",
        estimate,
        low,
        high,
        new[0],
        new[1],
        len(points),
        failed,
        failure,
        region.finished,
    )


def _new_values(
    quantities: Quantities,
    centre: Evaluated,
    height: float,
    ends: Matrix,
    spreads_at_ends: Matrix,
    sds: dict[str, float],
    scores: dict[str, float],
) -> Matrix:
    """Return both ends for a new measurement, on the way from one centre to the bands' ends."""
    new = np.full(spreads_at_ends.shape, np.nan)
    for index, (name, _, observation) in enumerate(quantities.variables):
        if observation is None:
            continue
        for side, sign in enumerate((-1, 1)):
            mean, end = (
                quantities.parts(x).values[:, index] for x in (centre.layers[0, 0], ends[side])
            )
            spreads = centre.spreads[0, :, index], spreads_at_ends[side, :, index]
            if observation.spread is None:
                spreads = np.full_like(mean, sds[name]), np.full_like(mean, sds[name])
            z = sign * scores[name] * math.sqrt(1 - height**2)
            new[side, :, index] = _predictive_end(observation.noise.model, (mean, end), spreads, z)
    return new


@np.errstate(all="ignore")
def _predictive_end(
    noise: NoiseModel, means: tuple[Matrix, Matrix], spreads: tuple[Matrix, Matrix], z: float
) -> Matrix:
    """Share the allowed deviance between the mean and the noise, so that a new value is furthest.

    For a linear model with normal noise, this is Student's prediction interval.
    """
    shares = _SHARES[:, None, None]
    mean, end = np.log(np.maximum(means, 1e-300)) if noise.logged else means
    if noise.counts:  # The root makes a count's variance about even.
        between = (
            np.sqrt(np.abs(mean)) + shares * (np.sqrt(np.abs(end)) - np.sqrt(np.abs(mean)))
        ) ** 2
    else:
        between = mean + shares * (end - mean)
    spread = spreads[0] + shares * (spreads[1] - spreads[0])
    found = noise.quantile(between, spread, z * np.sqrt(1 - shares**2))
    furthest = found.max(axis=0) if z > 0 else found.min(axis=0)
    return np.asarray(np.exp(furthest) if noise.logged else furthest)


def _noise_scores(fit: EstimationProblem, values: Vector, noise_only: Mask) -> dict[str, float]:
    """Return for each column how many of its fitted sds a new value may lie from a known mean."""
    free = fit.free_count(values) - int((fit.space.movable & noise_only).sum())
    share, scores = 1 - free / (fit.count + len(fit.priors)), {}
    for each in fit.observations:
        used = parameters_in(fit.model, [each.spread] if each.spread else [])
        if each.spread is None or (used & noise_only & fit.space.movable).any():
            dof = share * (fit.count if fit.loss else len(each.data))
            scores[each.name] = interval_quantile(dof) / math.sqrt(share)
        else:
            scores[each.name] = interval_quantile(math.inf)
    return scores


def _common_sds(fit: EstimationProblem, values: Matrix) -> list[dict[str, float]]:
    """Return the best sd of each column that has one in closed form, at each row of values."""
    if not fit.closed_form_sds:
        return [{}] * len(values)
    found, size = [], fit.likelihood.predictor.batch_size(False)
    for own in np.split(values, range(size, len(values), size)):
        arrays = fit.likelihood.predictor(own).arrays
        with np.errstate(all="ignore"):
            squares = np.array(
                [o.squares(a).value for o, a in zip(fit.observations, arrays, strict=True)]
            )
        counts = np.array([[len(each.data)] for each in fit.observations])
        variances = squares.sum(axis=0) / fit.count + 0 * counts if fit.loss else squares / counts
        least = [[each.scale.least_sd] for each in fit.observations]
        names = [each.name for each in fit.observations]
        found += [
            dict(zip(names, row, strict=True))
            for row in np.maximum(np.sqrt(variances), least).T.tolist()
        ]
    return found


@np.errstate(all="ignore")
def _open_sides(
    fit: EstimationProblem,
    quantities: Quantities,
    region: LikelihoodRegion,
    estimate: Vector,
    ends: Matrix,
) -> Mask:
    """Mark the ends, as (side, quantity), that would move on if a parameter's bound did."""
    space, is_open = fit.space, np.zeros(ends.shape, dtype=bool)
    for pair in region.open_ends:
        before, last = quantities(space.decode(np.array(pair))).layers[:, 0]
        sizes = np.where(space.log, 1, np.maximum(np.abs(pair[0]), np.abs(pair[1])) + 1e-300)
        per_fold = (last - before) / np.max(np.abs(pair[1] - pair[0]) / sizes)
        for side, sign in enumerate((-1, 1)):
            reach = sign * (ends[side] - estimate)
            at_the_end = sign * (ends[side] - last) <= _NEAR_THE_END * reach
            at_the_end |= sign * (last - estimate) > _FAR * np.abs(estimate)
            moving = sign * per_fold > _STILL_MOVING * np.minimum(np.abs(last), reach)
            is_open[side] |= at_the_end & moving & (reach > 1e-6 * np.abs(estimate))
    return is_open


def over_samples(
    fit: EstimationProblem,
    values: Matrix,
    quantities: Quantities,
    samples: Matrix,
    rng: np.random.Generator,
    budget: Budget,
) -> Bands:
    """Return the quantiles over samples. One that fails counts as beyond both ends.

    `values` gives the estimates. It and each sample may have a row for each experiment.
    """
    most = max(_MOST_KEPT // (2 * quantities.size), _FEWEST_SAMPLES)
    samples = samples[rng.permutation(len(samples))[:most]]  # Time may end this early.
    parts, finished = list[Evaluated](), True
    size = min(quantities.batch_size(False), _LARGEST_BATCH)
    try:
        for own in np.split(samples, range(size, len(samples), size)):
            parts.append(quantities(own))
            budget.spent += len(own)
            budget.check_clock()
    except Stopped:
        finished = False
    found = Evaluated(*map(np.concatenate, zip(*parts, strict=True)))
    samples, layers = samples[: len(found.layers)], found.layers[:, 0]
    estimate = quantities(values[None]).layers[0, 0]
    low, high = np.where(np.isnan(estimate), np.nan, _tails(layers))

    new, means = np.full((2, *found.spreads.shape[1:]), np.nan), quantities.parts(layers).values
    observed = [
        (i, each.observation) for i, each in enumerate(quantities.variables) if each.observation
    ]
    sds = _common_sds(fit, samples) if observed and samples.ndim == 2 else []
    rows = max(len(observed), 1) * means[0, :, 0].size
    repeats = max(min(_NEW_DRAWS, _MOST_DRAWS // rows) // len(samples), 1)
    for index, observation in observed:
        noise, spreads = observation.noise.model, np.repeat(found.spreads[:, :, index], repeats, 0)
        if observation.spread is None:  # Given the others, the variance is inverse chi-squared.
            count = fit.count if fit.loss else len(observation.data)
            best = np.repeat([each[observation.name] for each in sds], repeats)
            spreads[:] = (best * np.sqrt(count / rng.chisquare(count, len(best))))[:, None, None]
        with np.errstate(all="ignore"):
            mean = np.repeat(means[:, :, index], repeats, axis=0)
            drawn = _tails(
                noise.draw(np.log(np.maximum(mean, 1e-300)) if noise.logged else mean, spreads, rng)
            )
            new[:, :, index] = (
                np.where(np.isfinite(drawn), np.exp(drawn), drawn) if noise.logged else drawn
            )
    new[:, np.isnan(quantities.parts(estimate).values)] = np.nan
    failed = int(found.failed.any(axis=1).sum())
    return Bands(
        "population" if samples.ndim == 3 else "posterior",
        estimate,
        low,
        high,
        new[0],
        new[1],
        len(samples),
        failed,
        _first_failure(samples, found),
        finished,
    )


def _tails(samples: Matrix) -> Matrix:
    """Return the two quantiles along the first axis. NaN counts as beyond each.

    On average, k / (n + 1) of a distribution lies below the kth of n samples. Ranks that are
    chosen so give a band that is not too narrow when the samples are few.
    """
    outside = max(round(_TAIL * (len(samples) + 1)) - 1, 0)
    ends = []
    for rank, beyond in ((outside, -np.inf), (len(samples) - 1 - outside, np.inf)):
        ends.append(np.partition(np.where(np.isnan(samples), beyond, samples), rank, axis=0)[rank])
    return np.array(ends)


def _first_failure(values: Matrix, found: Evaluated) -> tuple[int, Vector, Vector] | None:
    if not found.failed.any():
        return None
    point, scenario = np.argwhere(found.failed)[0]
    ending = found.endings[point, scenario]
    return (
        int(scenario),
        values[point] if values.ndim == 2 else values[point, int(ending[3])],
        ending,
    )
