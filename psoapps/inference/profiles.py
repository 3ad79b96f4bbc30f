"""Profile likelihood, and the points on the edge of the 95% confidence region.

A profile moves one quantity away from its estimate, and refits all else as it goes. A quadratic
penalty holds the quantity near each target. The penalised minimum lies on the profile exactly,
so one method serves parameters and derived quantities.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.feasible import FeasibleRegion
from psoapps.engine.local.gauss_newton import (
    QuadraticModel,
    descend,
    feasible_points,
    quadratic_models,
)

# It maps points to values (point, quantity) and gradients (point, quantity, variable).
Quantities = Callable[[Matrix], tuple[Matrix, Matrix]]

RISE_PER_STEP = 0.35  # A step aims for this rise in height, so about three reach an interval's end.
NOTICEABLE = 0.05  # A gain in log-likelihood that shows a point not to be the optimum.
_PENALTY_WEIGHT = 30.0  # The penalty acts like a measurement whose sd is the step over this.
_MOST_ROUNDS = 70  # A flat profile is given up after so many steps.
_CLOSE_ENOUGH = 2e-3  # A height this near to 1 ends a branch.
_STALE_AFTER = 4  # After so many points inside, the point outside is refitted from nearer.
_MOST_EXTRAPOLATION = 4  # A refit starts at most so many of the last step further on.
_LEAST_PROGRESS = 0.02  # A quantity that makes less of its step has met a bound.
_REFIT_TOLERANCE = 1e-4  # This gain in log-likelihood hardly changes a height.
_EDGE_ROUNDS = 6  # A point is rescaled at most so often to reach the region's edge.


class ProfilePoint(NamedTuple):
    quantity: float
    height: float  # The root of the deviance over its threshold: 1 at the interval's end.
    point: Vector


@dataclass
class ProfileBranch:
    """One side of one quantity's profile."""

    index: int
    sign: int
    step: float
    longest: float
    inside: list[ProfilePoint]
    outside: ProfilePoint | None = None
    state: Literal["going", "closed", "open", "unknown"] = "going"
    end: float = math.nan
    _since_outside: int = 0

    def target(self) -> float:
        last, far = self.inside[-1], self.outside
        if far is None:
            return last.quantity + self.sign * self.step
        if self._since_outside >= _STALE_AFTER:  # That refit may have failed. Try it from nearer.
            return far.quantity
        share = (1 - last.height) / (far.height - last.height)
        if far.height > 1.5:  # Interpolation is not to be trusted so far out.
            share = min(max(share, 0.25), 0.75)
        return last.quantity + share * (far.quantity - last.quantity)

    def start(self, target: float) -> Vector:
        """Return a start for the refit, by extrapolating from the last two points."""
        *earlier, last = self.inside
        if not earlier or last.quantity == earlier[-1].quantity:
            return last.point
        ahead = (target - last.quantity) / (last.quantity - earlier[-1].quantity)
        return last.point + min(ahead, _MOST_EXTRAPOLATION) * (last.point - earlier[-1].point)

    def record(self, target: float, new: ProfilePoint) -> None:
        last, first = self.inside[-1], self.inside[0]
        moved, wanted = (self.sign * (q - last.quantity) for q in (new.quantity, target))
        if abs(new.height - 1) < _CLOSE_ENOUGH:
            self.inside.append(new)
            self.state = "closed"
            self.end = first.quantity + (new.quantity - first.quantity) / new.height
        elif new.height > 1:
            failed = math.isinf(new.height)
            self.outside, self._since_outside = new, 0
            if failed or moved <= 0:
                self.outside = new._replace(quantity=target)
            if wanted < 1e-3 * abs(last.quantity - first.quantity):
                # Likelihoods are smooth, so a large jump means that a simulation failed.
                self.state, self.end = "closed", last.quantity
                if last.height < 0.9:
                    far = abs(last.quantity - first.quantity) > 2 * self.longest
                    self.state = "open" if far else "unknown"
        elif moved < _LEAST_PROGRESS * wanted and self.outside is None:
            self.state = "open"
        else:
            self.inside.append(new)
            self._since_outside += 1
            if self._since_outside > _STALE_AFTER:
                self.outside = None
            if self.outside is None:
                rise = max(new.height - last.height, 1e-9)
                aim = min(RISE_PER_STEP, 1.001 - new.height)
                longest = max(self.longest, abs(new.quantity - first.quantity) / 3)
                self.step = min(max(moved * aim / rise, self.step / 30), 3 * self.step, longest)


def trace_profiles(
    evaluator: Evaluator,
    branches: Sequence[ProfileBranch],
    quantities: Quantities,
    least: float,
    threshold: float,
) -> None:
    """Advance every branch to its end. `least` is the objective at the optimum."""
    for _ in range(_MOST_ROUNDS):
        if not (going := [branch for branch in branches if branch.state == "going"]):
            break
        targets = np.array([branch.target() for branch in going])
        points, values = _refit(evaluator, going, targets, quantities)
        reached = quantities(points)[0][np.arange(len(going)), [branch.index for branch in going]]
        heights = _heights(values, least, threshold)
        for branch, target, *new in zip(going, targets, reached, heights, points, strict=True):
            branch.record(target, ProfilePoint(*new))
        if evaluator.best.score < least - NOTICEABLE:  # A better optimum voids these profiles.
            return
    for branch in branches:
        if branch.state == "going":
            flat = branch.outside is None and branch.inside[-1].height < 0.5
            branch.state = "open" if flat else "unknown"
    if closed := [branch for branch in branches if branch.state == "closed"]:
        _reopen_at_bounds(evaluator, closed, quantities, threshold)


def furthest_points(
    evaluator: Evaluator, centre: Vector, steps: Matrix, least: float, threshold: float
) -> Matrix:
    """Rescale each step, both ways, towards the region's edge. Return the points that are in it."""
    steps, inside = np.vstack([steps, -steps]), [centre[None]]
    for _ in range(_EDGE_ROUNDS):
        if not len(steps):
            break
        points = feasible_points(evaluator, centre + steps)
        heights = _heights(evaluator.scores(points), least, threshold)
        inside.append(points[heights < 1.01])
        off = np.abs(heights - 1) >= 0.01
        steps = steps[off] / np.clip(heights[off, None], 0.7, 4)
    return np.vstack(inside)


def _heights(values: Vector, least: float, threshold: float) -> Vector:
    return np.sqrt(np.maximum(2 * (values - least), 0) / threshold)


def _reopen_at_bounds(
    evaluator: Evaluator, closed: Sequence[ProfileBranch], quantities: Quantities, threshold: float
) -> None:
    """Mark as open each end that is due to a bound, and not to the data."""
    space, optimum = evaluator.space, closed[0].inside[0].point
    points = np.array([*(branch.inside[-1].point for branch in closed), optimum])
    around, gradients = quadratic_models(evaluator, points), quantities(points)[1]
    guessed = _guessed_bounds(space, points, around.gradient[-1])
    for row, branch in enumerate(closed):
        here, held = around.rows(row), gradients[row, branch.index][None]
        if region := FeasibleRegion.of(evaluator):
            held = np.vstack([held, region.active_normals(points[row])])
        if _gain_without(space, guessed[row], points[row], here, held) > threshold / 2:
            branch.state = "open"


def _refit(
    evaluator: Evaluator, branches: Sequence[ProfileBranch], targets: Vector, quantities: Quantities
) -> tuple[Matrix, Vector]:
    indices = np.array([branch.index for branch in branches])
    strides = np.abs(targets - [branch.inside[-1].quantity for branch in branches])
    weights = _PENALTY_WEIGHT / np.maximum(strides, [1e-6 * branch.step for branch in branches])

    def penalty_terms(points: Matrix, rows: Indices) -> tuple[Vector, Matrix]:
        own = np.arange(len(rows)), indices[rows]
        values, gradients = (each[own] for each in quantities(points))
        return (values - targets[rows]) * weights[rows], gradients * weights[rows, None]

    def model_at(points: Matrix, rows: Indices) -> QuadraticModel:
        free, (off, gradients) = quadratic_models(evaluator, points), penalty_terms(points, rows)
        return QuadraticModel(
            np.nan_to_num(free.value + off**2 / 2, nan=np.inf, posinf=np.inf),
            free.gradient + off[:, None] * gradients,
            free.hessian + gradients[:, None] * gradients[:, :, None],
            np.hstack([free.root, gradients[:, None]]) if free.root.size else free.root,
        )

    starts = np.array(list(map(ProfileBranch.start, branches, targets)))
    most_steps, every = 40 + 5 * len(evaluator.space), np.arange(len(branches))
    with np.errstate(all="ignore"):
        points, ends = descend(
            model_at, evaluator, starts, np.ones_like, _REFIT_TOLERANCE, most_steps
        )
        values = ends.value - penalty_terms(points, every)[0] ** 2 / 2
    return points, np.where(np.isfinite(values), values, np.inf)


def _on_bounds(space: Space, points: Matrix) -> Mask:
    return (points <= space.box.lower) | (points >= space.box.upper)


def _modest_steps(space: Space, point: Vector) -> Vector:
    return np.where(space.log, 3.0, np.maximum(np.abs(point), space.extent(point) / 10))


def _guessed_bounds(space: Space, points: Matrix, gradient_at_optimum: Vector) -> Mask:
    """Return the bounds that each point rests on, and that may be only a generous guess.

    Zero is a natural bound, and one that is active at the optimum is reported as such.
    """
    pressed = np.abs(gradient_at_optimum) * _modest_steps(space, points[-1]) > 0.1
    holding = pressed & _on_bounds(space, points[-1])
    own = np.array([not variable.internal for variable in space.variables])
    real = own & space.movable & ~space.discrete & ~holding
    return np.asarray(_on_bounds(space, points) & (space.log | (points != 0)) & real)


def _gain_without(
    space: Space, lifted: Mask, point: Vector, here: QuadraticModel, held: Matrix
) -> float:
    """Return the deviance that a modest step past these bounds gains, orthogonally to `held`."""
    if not lifted.any():
        return 0.0
    free = (~_on_bounds(space, point) & ~space.discrete) | lifted
    steps = _modest_steps(space, point)[free]
    hessian = here.hessian[np.ix_(free, free)] * np.outer(steps, steps) + np.eye(len(steps))
    axes = np.linalg.svd(held[:, free] * steps)[2][len(held) :]
    reduced = axes @ (here.gradient[free] * steps)
    if not len(axes):
        return 0.0
    return float(reduced @ np.linalg.lstsq(axes @ hessian @ axes.T, reduced)[0])
