"""The scatter that is worst for each response: at a given distance, or anywhere in its range.

At the distance that a chance of failure stands for, that is the design point of inverse
first-order reliability. It is found by the advanced mean value method (Wu and others 1990).
"""

import numpy as np
from scipy.special import ndtri

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.reliability.responses import Responses

EDGE = 8.5  # At this coordinate a uniform input is at its end, to the last digit.
_DIFFERENCE, _SETTLED, _MOST_STEPS = 1e-3, 0.02, 10
_FURTHER = 2.0  # A response that is flat at its distance is tried this many times as far out.
_LEVELS = np.r_[-EDGE, ndtri(np.arange(1, 8) / 8), EDGE]  # What a sweep tries for each input.
_MOST_SWEEPS, _MOST_CASES_SWEPT = 4, 64


def design_points(
    responses: Responses,
    design: Vector,
    chosen: Indices,
    tails: Vector,
    rng: np.random.Generator,
    tries: int,
) -> Matrix:
    """Return a point for each chosen response. The best of `tries` random ones may be its start."""
    uncertainty, radii = responses.uncertainty, -ndtri(tails)[:, None]
    free = uncertainty.continuous
    steps = _DIFFERENCE * np.eye(uncertainty.dimension)[free]

    def own(points: Matrix, which: Indices) -> Matrix:
        """Return each response at its own rows of an array (response, point, coordinate)."""
        values = responses.at(design, points).reshape(*points.shape[:2], -1)
        return np.nan_to_num(values[np.arange(len(which)), :, chosen[which]], nan=-1e300)

    def on_spheres(points: Matrix, which: Indices) -> Matrix:
        lengths = np.linalg.norm(points[:, free], axis=1, keepdims=True)
        return np.where(free, points * radii[which] / np.maximum(lengths, 1e-300), points)

    active = np.arange(len(chosen))
    drawn = rng.normal(size=(tries, uncertainty.dimension))
    drawn = on_spheres(drawn, np.full(tries, radii.argmax()))
    points = on_spheres(_starts(responses, design, chosen, drawn), active)
    values, lengths = own(points[:, None], active)[:, 0], np.ones((len(chosen), 1))
    for _ in range(_MOST_STEPS if free.any() else 0):
        falls = values[active, None] - own(points[active, None] + steps, active)
        falls /= np.maximum(np.abs(falls).max(axis=1, keepdims=True), 1e-300)
        aims = points[active].copy()
        aims[:, free] = np.where(falls.any(axis=1, keepdims=True), falls, aims[:, free])
        moves = lengths[active] * (on_spheres(aims, active) - points[active])
        trials = on_spheres(points[active] + moves, active)
        reached = own(trials[:, None], active)[:, 0]
        lower = reached < values[active]
        points[active[lower]], values[active[lower]] = trials[lower], reached[lower]
        lengths[active[~lower]] /= 3
        if not len(active := active[np.linalg.norm(moves, axis=1) > _SETTLED * radii[active, 0]]):
            break
    return points


def _starts(responses: Responses, design: Vector, chosen: Indices, drawn: Matrix) -> Matrix:
    """Return, for each chosen response, the direction in which the drawn points show it to fall."""
    free = responses.uncertainty.continuous

    def at(points: Matrix) -> Matrix:
        return np.nan_to_num(responses.at(design, points)[:, chosen], nan=-1e300)

    seen = at(drawn)
    starts, flat = drawn[seen.argmin(axis=0)], (seen == seen[0]).all(axis=0)
    if not (flat.any() and free.any()):
        return np.asarray(starts)
    # A rule of pass or fail has no gradient. Its failures further out give the direction, without
    # which the importance samples would go where nothing fails.
    falls = at(np.where(free, _FURTHER * drawn, drawn)) < seen[0]
    for k in np.flatnonzero(flat & falls.any(axis=0)):
        failing = drawn[falls[:, k]]
        one_side = failing[failing[:, free] @ failing[0, free] >= 0]
        starts[k] = np.where(free, one_side.mean(axis=0), failing[0])
    return np.asarray(starts)


def worst_points(responses: Responses, design: Vector, chosen: Indices, starts: Matrix) -> Matrix:
    """Return the worst point that sweeps over one input at a time find, for each response."""
    counts, points = responses.uncertainty.case_counts, starts.copy()
    active, values = np.arange(len(chosen)), np.full(len(chosen), np.inf)
    for _ in range(_MOST_SWEEPS):
        before = values.copy()
        for axis, count in enumerate(counts):
            if count > _MOST_CASES_SWEPT:
                continue
            levels = ndtri((np.arange(count) + 0.5) / count) if count else _LEVELS
            trials = np.repeat(points[active, None], len(levels), axis=1)
            trials[..., axis] = levels
            seen = responses.at(design, trials).reshape(len(active), len(levels), -1)
            seen = np.nan_to_num(seen[np.arange(len(active)), :, chosen[active]], nan=-np.inf)
            lower = seen.min(axis=1) < values[active]
            points[active[lower], axis] = levels[seen.argmin(axis=1)][lower]
            values[active] = np.minimum(values[active], seen.min(axis=1))
        if not len(active := np.flatnonzero(values < before)):
            break
    return points
