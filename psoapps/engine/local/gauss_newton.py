"""A trust-region Gauss-Newton method with bounds. Many starts advance as a batch.

With a compiled model, a step of SciPy's solvers would cost several times the evaluation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import Likelihood
from psoapps.engine.evaluator import Evaluator

_LARGEST_RADIUS = 8.0
_DAMPINGS = 2.0 ** -np.arange(0, 60, 0.5)  # As shares of one that surely keeps within the radius.
_LEAST_DAMPING = 1e-14  # Of the largest curvature. What is flatter than this is rounding.
_MOST_CORRECTIONS, _CORRECTION = 4, 0.2  # The second is a share of the step.
_STALL_STEPS, _STALL_SHARE = 6, 0.003


class Quadratic(NamedTuple):
    """The score around each of several points, in the box's coordinates."""

    value: Vector  # Infinite where the evaluation failed.
    gradient: Matrix
    hessian: Matrix

    def rows(self, chosen: Indices | Mask) -> "Quadratic":
        return Quadratic(*(each[chosen] for each in self))


# Also gets which of the starts each point came from.
Ask = Callable[[Matrix, Indices], Quadratic]


def quadratics(evaluator: Evaluator, points: Matrix) -> Quadratic:
    space, structure = evaluator.space, evaluator.structure
    assert isinstance(structure, Likelihood)
    outputs, derivatives = evaluator.detailed(points, structure.derivatives)
    stretch = np.where(space.log, space.decode(points), 1.0)
    with np.errstate(all="ignore"):
        gradient = derivatives.gradient * stretch
        hessian = derivatives.hessian * stretch[:, None] * stretch[:, :, None]
        lost = ~np.isfinite(gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    gradient[lost], hessian[lost] = 0, 0
    value = np.where(np.isfinite(outputs.objective), outputs.objective, np.inf)
    return Quadratic(value, gradient, hessian)


def descend(
    ask: Ask,
    space: Space,
    starts: Matrix,
    likelihood_unit: Callable[[Vector], Vector],
    tolerance: float,
    most_steps: int,
    record: float | None = None,
) -> tuple[Matrix, Quadratic]:
    """Where each start ends, once a step promises less than `tolerance` of a significant change.

    Given a `record` to beat, a start is given up when it creeps too slowly to reach the best.
    """
    points, rows = starts.copy(), np.arange(len(starts))
    at, radius = ask(points, rows), np.ones(len(starts))
    growing, trail = np.ones(len(starts), dtype=bool), [at.value.copy()]
    rows = rows[np.isfinite(at.value)]
    for _ in range(most_steps):
        here = at.rows(rows)
        unit = likelihood_unit(here.value)
        with np.errstate(all="ignore"):
            trial, length, promise = _step(space, points[rows], here, radius[rows], unit)
        # On a plateau a short step promises little, but a longer one may lead off it.
        more_to_see = (
            growing[rows] & (length > 0.5 * radius[rows]) & (promise > 1e-9 * tolerance * unit)
        )
        going = (np.abs(promise) > tolerance * unit) | more_to_see
        if record is not None and len(trail) > _STALL_STEPS:
            gap = here.value - min(record, at.value.min())
            going &= more_to_see | (
                trail[-_STALL_STEPS - 1][rows] - here.value >= _STALL_SHARE * gap
            )
        if not going.any():
            break
        rows, trial, length, promise = rows[going], trial[going], length[going], promise[going]
        there = ask(trial, rows)
        _correct(ask, space, rows, trial, there, length, at.value[rows] - promise / 2, unit[going])
        gain = at.value[rows] - there.value
        quality = np.where(promise > 0, gain / np.abs(promise), -1)
        longer = np.clip(2.5 * length, radius[rows], _LARGEST_RADIUS)
        kept = np.where(quality > 0.25, radius[rows], np.where(gain > 0, 0.5, 0.25) * length)
        growing[rows] = (quality > 0.7) & (longer > radius[rows])
        radius[rows] = np.where(quality > 0.7, longer, kept)
        better = gain > 0
        points[rows[better]] = trial[better]
        for mine, new in zip(at, there, strict=True):
            mine[rows[better]] = new[better]
        trail.append(at.value.copy())
    return points, at


def _correct(
    ask: Ask, space: Space, rows: Indices, trial: Matrix, there: Quadratic, length: Vector,
    hoped: Vector, unit: Vector,
) -> None:  # fmt: skip
    """A straight step along a curved valley climbs its wall. Short ones lead back to the floor."""
    short = np.flatnonzero(np.isfinite(there.value) & (there.value > hoped))
    for _ in range(_MOST_CORRECTIONS):
        if not len(short):
            return
        here = there.rows(short)
        with np.errstate(all="ignore"):
            nearer, _, promise = _step(
                space, trial[short], here, _CORRECTION * length[short], unit[short]
            )
        worthwhile = promise > 0.8 * (here.value - hoped[short])
        if not (short := short[worthwhile]).size:
            return
        new = ask(nearer := nearer[worthwhile], rows[short])
        better = new.value < there.value[short]
        trial[short := short[better]] = nearer[better]
        for mine, theirs in zip(there, new, strict=True):
            mine[short] = theirs[better]
        short = short[there.value[short] > hoped[short]]


def natural_scales(space: Space, points: Matrix, hessian: Matrix, unit: Vector) -> Matrix:
    """A unit step: a factor of e on a log scale, and otherwise as much as the value itself.

    A value near zero may move by several of its own standard errors instead.
    """
    error = np.sqrt(unit[:, None] / (np.diagonal(hessian, axis1=1, axis2=2) + 1e-300))
    linear = np.maximum(np.abs(points), 10 * error)
    scales = np.minimum(np.where(space.log, 1.0, linear), space.box.width / 4)
    return np.where(space.discrete, 0.0, scales)


def _step(
    space: Space, points: Matrix, here: Quadratic, radius: Vector, unit: Vector
) -> tuple[Matrix, Vector, Vector]:
    """The next points, each step's scaled length, and the gain that the model promises."""
    lower, upper, gradient = space.box.lower, space.box.upper, here.gradient
    matters = np.diagonal(here.hessian, axis1=1, axis2=2) > 0
    scale = natural_scales(space, points, here.hessian, unit) * matters
    held = ((points <= lower) & (gradient > 0)) | ((points >= upper) & (gradient < 0))
    wanted = points + _within_radius(gradient, here.hessian, scale * ~held, radius)
    trial = np.minimum(np.maximum(wanted, lower), upper)
    if (stopped := trial != wanted).any():  # Let the others make up for those that met a bound.
        forced = np.where(stopped, trial - points, 0)
        pull = gradient + (here.hessian @ forced[:, :, None])[:, :, 0]
        rest = _within_radius(pull, here.hessian, scale * ~(held | stopped), radius)
        trial = np.where(stopped, trial, np.minimum(np.maximum(points + rest, lower), upper))
    step = trial - points
    promise = -(step * (gradient + (here.hessian @ step[:, :, None])[:, :, 0] / 2)).sum(axis=1)
    length = np.sqrt(((step / (scale + 1e-300)) ** 2).sum(axis=1))
    return trial, np.minimum(length, radius), np.where(np.isfinite(promise), promise, 0)


def _within_radius(gradient: Matrix, hessian: Matrix, scale: Matrix, radius: Vector) -> Matrix:
    """Levenberg's step with the least damping that fits. A scale of 0 holds a variable still."""
    scaled = hessian * scale[:, None] * scale[:, :, None]
    bends, axes = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))
    pull = (gradient * scale)[:, None] @ axes
    surely_enough = np.sqrt((pull**2).sum(axis=2)) / radius[:, None]
    dampings = np.maximum(surely_enough * _DAMPINGS, _LEAST_DAMPING * bends[:, -1:] + 1e-300)
    steps = pull / (np.maximum(bends, 0)[:, None] + dampings[:, :, None])
    fitting = ((steps**2).sum(axis=2) <= radius[:, None] ** 2).sum(axis=1)
    best = steps[np.arange(len(steps)), np.maximum(fitting - 1, 0)]
    step: Matrix = -scale * (axes @ best[:, :, None])[:, :, 0]
    return np.where(np.isfinite(step), step, 0)
