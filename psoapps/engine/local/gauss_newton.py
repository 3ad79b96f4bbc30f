"""A trust-region Gauss-Newton method with bounds and constraints. Many starts advance as a batch.

With a compiled model, a step of SciPy's solvers would cost several times the evaluation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import Likelihood
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.feasible import FeasibleRegion

# The radius follows the ratio of actual to predicted reduction (Nocedal and Wright, Algorithm 4.1).
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.7
_EXPANSION, _LARGEST_RADIUS = 2.5, 8.0  # The radius is in units of `_natural_scales`.
_DAMPINGS = 2.0 ** -np.arange(0, 60, 0.5)  # Shares of a damping that surely fits the radius.
_LEAST_DAMPING = 1e-14  # An eigenvalue or singular value is rounding below this share of the top.
_MOST_CORRECTIONS, _CORRECTION = 4, 0.2  # A correction's radius is this share of the step.
_STALL_STEPS, _STALL_SHARE = 6, 0.003  # So many steps must close this share of the gap to the best.


class QuadraticModel(NamedTuple):
    """The quadratic model of the score at each of several points, in the box's coordinates."""

    value: Vector  # It is infinite where the evaluation failed or a constraint is broken.
    gradient: Matrix
    hessian: Matrix
    root: Matrix  # R, with R'R the Hessian, to more digits. It has no rows if it is not known.

    def rows(self, chosen: Indices | int) -> "QuadraticModel":
        return QuadraticModel(*(each[chosen] for each in self))

    def hessian_times(self, steps: Matrix) -> Matrix:
        if self.root.size:
            return np.asarray((self.root.mT @ (self.root @ steps[:, :, None]))[:, :, 0])
        return np.asarray((self.hessian @ steps[:, :, None])[:, :, 0])

    def accept(self, rows: Indices, new: "QuadraticModel", better: Mask) -> None:
        """Overwrite each of these rows with its row of `new`, where that is better."""
        for mine, theirs in zip(self, new, strict=True):
            mine[rows[better]] = theirs[better]


# It takes points, and the index of the start that each came from.
ModelAt = Callable[[Matrix, Indices], QuadraticModel]


def quadratic_models(evaluator: Evaluator, points: Matrix) -> QuadraticModel:
    structure = evaluator.structure
    assert isinstance(structure, Likelihood)
    outputs, (gradient, hessian, root) = evaluator.detailed(points, structure.derivatives)
    root = hessian[:, :0] if root is None else root
    with np.errstate(all="ignore"):
        broken = ~np.isfinite(gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    gradient[broken], hessian[broken], root[broken] = 0, 0, 0
    value = np.where(np.isfinite(outputs.objective), outputs.objective, np.inf)
    if region := FeasibleRegion.of(evaluator):
        value[~region.contains(points)] = np.inf
    return QuadraticModel(value, gradient, hessian, root)


def feasible_points(evaluator: Evaluator, points: Matrix) -> Matrix:
    """Return a copy of the points, brought within the bounds and any constraints."""
    region, confined = FeasibleRegion.of(evaluator), evaluator.space.confine(points)
    return region.restored(confined) if region else confined


def descend(
    model_at: ModelAt,
    evaluator: Evaluator,
    starts: Matrix,
    likelihood_unit: Callable[[Vector], Vector],
    tolerance: float,
    most_steps: int,
    incumbent: float | None = None,
) -> tuple[Matrix, QuadraticModel]:
    """Descend from each start until the predicted reduction is below `tolerance` units.

    A unit is one of log-likelihood. Given an `incumbent` score, a start that is converging too
    slowly to reach the best is given up.
    """
    points, rows = feasible_points(evaluator, starts), np.arange(len(starts))
    current, radius = model_at(points, rows), np.ones(len(starts))
    growing, history = np.ones(len(starts), dtype=bool), [current.value.copy()]
    rows = rows[np.isfinite(current.value)]
    for _ in range(most_steps):
        model = current.rows(rows)
        unit = likelihood_unit(model.value)
        trial, length, predicted = _step(evaluator, points[rows], model, radius[rows], unit)
        # On a plateau a short step predicts little, but a longer one may lead off it.
        may_escape = growing[rows] & (length > 0.5 * radius[rows])
        may_escape &= predicted > 1e-9 * tolerance * unit
        going = (np.abs(predicted) > tolerance * unit) | may_escape
        if incumbent is not None and len(history) > _STALL_STEPS:
            gap = model.value - min(incumbent, current.value.min())
            progress = history[-_STALL_STEPS - 1][rows] - model.value
            going &= may_escape | (progress >= _STALL_SHARE * gap)
        if not going.any():
            break
        rows, trial, length, predicted = rows[going], trial[going], length[going], predicted[going]
        at_trial = model_at(trial, rows)
        target = current.value[rows] - predicted / 2
        _correct(model_at, evaluator, rows, trial, at_trial, length, target, unit[going])
        gain = current.value[rows] - at_trial.value
        ratio, better = np.where(predicted > 0, gain / np.abs(predicted), -1), gain > 0
        longer = np.clip(_EXPANSION * length, radius[rows], _LARGEST_RADIUS)
        kept = np.where(ratio > _POOR_RATIO, radius[rows], np.where(better, 0.5, 0.25) * length)
        growing[rows] = (ratio > _GOOD_RATIO) & (longer > radius[rows])
        radius[rows] = np.where(ratio > _GOOD_RATIO, longer, kept)
        points[rows[better]] = trial[better]
        current.accept(rows, at_trial, better)
        history.append(current.value.copy())
    return points, current


def _correct(
    model_at: ModelAt,
    evaluator: Evaluator,
    rows: Indices,
    trial: Matrix,
    at_trial: QuadraticModel,
    length: Vector,
    target: Vector,
    unit: Vector,
) -> None:
    """Make second-order corrections, in place, to the trials that end above `target`.

    A straight step leaves a narrow, curved basin, and a few short steps lead back into it.
    """
    poor = np.flatnonzero(np.isfinite(at_trial.value) & (at_trial.value > target))
    for _ in range(_MOST_CORRECTIONS):
        if not len(poor):
            return
        model = at_trial.rows(poor)
        radius = _CORRECTION * length[poor]
        corrected, _, predicted = _step(evaluator, trial[poor], model, radius, unit[poor])
        worthwhile = predicted > 0.8 * (model.value - target[poor])
        if not (poor := poor[worthwhile]).size:
            return
        new = model_at(corrected := corrected[worthwhile], rows[poor])
        better = new.value < at_trial.value[poor]
        at_trial.accept(poor, new, better)
        trial[poor[better]] = corrected[better]
        poor = poor[better & (at_trial.value[poor] > target[poor])]


def _natural_scales(space: Space, points: Matrix, hessian: Matrix, unit: Vector) -> Matrix:
    """Return a unit step: a factor of e on a log scale, and otherwise the value's own size.

    A value near zero may move by ten of its standard errors instead.
    """
    error = np.sqrt(unit[:, None] / (np.diagonal(hessian, axis1=1, axis2=2) + 1e-300))
    linear = np.maximum(np.abs(points), 10 * error)
    scales = np.minimum(np.where(space.log, 1.0, linear), space.extent(points) / 4)
    return np.where(space.discrete, 0.0, scales)


@np.errstate(all="ignore")
def _step(
    evaluator: Evaluator, points: Matrix, model: QuadraticModel, radius: Vector, unit: Vector
) -> tuple[Matrix, Vector, Vector]:
    """Return the trial points, each step's scaled length, and its predicted reduction."""
    space, region = evaluator.space, FeasibleRegion.of(evaluator)
    scale = _natural_scales(space, points, model.hessian, unit)
    if region:
        solve = partial(_within_subspace, model, scale, radius)
        step = region.step(points, scale, model.gradient, solve)
        trial = region.restored(np.clip(points + step, space.box.lower, space.box.upper))
    else:
        scale = scale * (np.diagonal(model.hessian, axis1=1, axis2=2) > 0)
        trial = _within_bounds(space, points, model, scale, radius)
        step = trial - points
    predicted = -(step * (model.gradient + model.hessian_times(step) / 2)).sum(axis=1)
    length = np.sqrt(((step / (scale + 1e-300)) ** 2).sum(axis=1))
    return trial, np.minimum(length, radius), np.where(np.isfinite(predicted), predicted, 0)


def _within_bounds(
    space: Space, points: Matrix, model: QuadraticModel, scale: Matrix, radius: Vector
) -> Matrix:
    """Return the trial points, where there are bounds and no constraints."""
    lower, upper, gradient = space.box.lower, space.box.upper, model.gradient
    held = ((points <= lower) & (gradient > 0)) | ((points >= upper) & (gradient < 0))
    wanted = points + _within_radius(gradient, model, scale * ~held, radius)
    trial: Matrix = np.minimum(np.maximum(wanted, lower), upper)
    if (stopped := trial != wanted).any():  # Let the others make up for those that met a bound.
        forced = np.where(stopped, trial - points, 0)
        shifted = gradient + model.hessian_times(forced)
        rest = _within_radius(shifted, model, scale * ~(held | stopped), radius)
        trial = np.where(stopped, trial, np.minimum(np.maximum(points + rest, lower), upper))
    return trial


def _within_subspace(
    model: QuadraticModel,
    scale: Matrix,
    radius: Vector,
    taken: Matrix,
    free: Matrix,
    shares: Vector,
) -> Matrix:
    """Go on from the steps `taken`, in the directions onto which `free` projects."""
    to_step, held = scale[:, :, None] * free, np.eye(scale.shape[1]) - free
    gradient = ((model.gradient + model.hessian_times(scale * taken))[:, None] @ to_step)[:, 0]
    hessian, root = to_step.mT @ model.hessian @ to_step, model.root @ to_step
    # Curvature in the held directions keeps rounding errors from turning into steps along them.
    stiffness = np.abs(np.trace(hessian, axis1=1, axis2=2))[:, None, None] + 1
    root = np.hstack([root, np.sqrt(stiffness) * held]) if root.size else root
    reduced = QuadraticModel(model.value, gradient, hessian + stiffness * held, root)
    steps = _within_radius(gradient, reduced, np.ones_like(scale), radius * shares)
    return np.asarray((free @ steps[:, :, None])[:, :, 0])


def _within_radius(
    gradient: Matrix, model: QuadraticModel, scale: Matrix, radius: Vector
) -> Matrix:
    """Return the least damped Levenberg-Marquardt step that fits. A scale of 0 fixes a variable."""
    if model.root.size:
        scaled = model.root * scale[:, None]
        _, singular, rows = np.linalg.svd(np.where(np.isfinite(scaled), scaled, 0))
        eigenvalues, axes, least = singular**2, rows.mT, (_LEAST_DAMPING * singular[:, :1]) ** 2
        rotated = (gradient * scale)[:, None] @ axes * (eigenvalues > least)[:, None]
    else:
        scaled = model.hessian * scale[:, None] * scale[:, :, None]
        eigenvalues, axes = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))
        rotated, least = (gradient * scale)[:, None] @ axes, _LEAST_DAMPING * eigenvalues[:, -1:]
    surely_enough = np.sqrt((rotated**2).sum(axis=2)) / radius[:, None]
    dampings = np.maximum(surely_enough * _DAMPINGS, least + 1e-300)
    if model.root.size:  # The eigenvalues may span more decades than the dampings do.
        dampings[:, -1:] = least + 1e-300
    steps = rotated / (np.maximum(eigenvalues, 0)[:, None] + dampings[:, :, None])
    fitting = ((steps**2).sum(axis=2) <= radius[:, None] ** 2).sum(axis=1)
    best = steps[np.arange(len(steps)), np.maximum(fitting - 1, 0)]
    step: Matrix = -scale * (axes @ best[:, :, None])[:, :, 0]
    return np.where(np.isfinite(step), step, 0)
