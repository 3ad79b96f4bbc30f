"""Profile likelihood: move one quantity away from its estimate, refitting all else as it goes.

A stiff penalty holds the quantity near each target. Wherever the fit then comes to rest lies on
the profile exactly, so one method serves parameters and derived quantities.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.gauss_newton import Quadratic, descend, quadratics

# From points of the box: (point, quantity), and the slopes as (point, quantity, variable).
Quantities = Callable[[Matrix], tuple[Matrix, Matrix]]

RISE_PER_STEP = 0.35  # Of the height at which the interval ends.
_STIFFNESS = 30.0
_MOST_ROUNDS = 70
_CLOSE_ENOUGH = 2e-3
_STALE_AFTER = 4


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
        if far.height > 1.5:  # Too far from linear to trust.
            share = min(max(share, 0.25), 0.75)
        return last.quantity + share * (far.quantity - last.quantity)

    def start(self, target: float) -> Vector:
        """Straight on from the last two points."""
        *earlier, last = self.inside
        if not earlier or last.quantity == earlier[-1].quantity:
            return last.point
        ahead = (target - last.quantity) / (last.quantity - earlier[-1].quantity)
        return last.point + min(ahead, 4) * (last.point - earlier[-1].point)

    def arrive(self, target: float, new: ProfilePoint) -> None:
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
                # A cliff. Likelihoods are smooth, so unless it is a small one, a simulation failed.
                self.state, self.end = "closed", last.quantity
                if last.height < 0.9:
                    far = abs(last.quantity - first.quantity) > 2 * self.longest
                    self.state = "open" if far else "unknown"
        elif moved < 0.02 * wanted and self.outside is None:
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
    """Advance every arm to its end. `least` is the objective at the optimum."""
    for _ in range(_MOST_ROUNDS):
        if not (going := [branch for branch in branches if branch.state == "going"]):
            break
        targets = np.array([branch.target() for branch in going])
        points, values = _refit(evaluator, going, targets, quantities)
        reached = quantities(points)[0][np.arange(len(going)), [branch.index for branch in going]]
        heights = np.sqrt(np.maximum(2 * (values - least), 0) / threshold)
        for branch, target, *new in zip(going, targets, reached, heights, points, strict=True):
            branch.arrive(target, ProfilePoint(*new))
        if evaluator.best.score < least - 0.05:  # The optimum was not one, so these are void.
            return
    for branch in branches:
        if branch.state == "going":
            branch.state = (
                "open" if branch.outside is None and branch.inside[-1].height < 0.5 else "unknown"
            )
    if closed := [branch for branch in branches if branch.state == "closed"]:
        _reopen_at_bounds(evaluator, closed, quantities, threshold)


def _reopen_at_bounds(
    evaluator: Evaluator, closed: Sequence[ProfileBranch], quantities: Quantities, threshold: float
) -> None:
    """An end that only a bound has made is no finding of the data's."""
    space, optimum = evaluator.space, closed[0].inside[0].point
    points = np.array([*(branch.inside[-1].point for branch in closed), optimum])
    around, gradients = quadratics(evaluator, points), quantities(points)[1]
    guessed = _guessed_bounds(space, points, around.gradient[-1])
    for row, branch in enumerate(closed):
        here, held = Quadratic(*(each[row] for each in around)), gradients[row, branch.index]
        if _gain_without(space, guessed[row], points[row], here, held) > threshold / 2:
            branch.state = "open"


def _refit(
    evaluator: Evaluator, branches: Sequence[ProfileBranch], targets: Vector, quantities: Quantities
) -> tuple[Matrix, Vector]:
    indices = np.array([branch.index for branch in branches])
    strides = np.abs(targets - [branch.inside[-1].quantity for branch in branches])
    weights = _STIFFNESS / np.maximum(strides, [1e-6 * branch.step for branch in branches])

    def tension(points: Matrix, rows: Indices) -> tuple[Vector, Matrix]:
        values, gradients = (
            each[np.arange(len(rows)), indices[rows]] for each in quantities(points)
        )
        return (values - targets[rows]) * weights[rows], gradients * weights[rows, None]

    def ask(points: Matrix, rows: Indices) -> Quadratic:
        free, (off, gradients) = quadratics(evaluator, points), tension(points, rows)
        return Quadratic(
            np.nan_to_num(free.value + off**2 / 2, nan=np.inf, posinf=np.inf),
            free.gradient + off[:, None] * gradients,
            free.hessian + gradients[:, None] * gradients[:, :, None],
        )

    space, every = evaluator.space, np.arange(len(branches))
    starts = space.confine(
        np.array([branch.start(t) for branch, t in zip(branches, targets, strict=True)])
    )
    with np.errstate(all="ignore"):
        points, ends = descend(ask, space, starts, np.ones_like, 1e-4, 40 + 5 * len(space))
        values = ends.value - tension(points, every)[0] ** 2 / 2
    return points, np.where(np.isfinite(values), values, np.inf)


def _on_bounds(space: Space, points: Matrix) -> Mask:
    return (points <= space.box.lower) | (points >= space.box.upper)


def _modest_steps(space: Space, point: Vector) -> Vector:
    return np.where(space.log, 3.0, np.maximum(np.abs(point), space.box.width / 10))


def _guessed_bounds(space: Space, points: Matrix, gradient_at_optimum: Vector) -> Mask:
    """The bounds that each point rests on, and that may be no more than a generous guess.

    Zero is a fact of nature, and a bound that holds the optimum back is reported as such.
    """
    pressed = np.abs(gradient_at_optimum) * _modest_steps(space, points[-1]) > 0.1
    holding = pressed & _on_bounds(space, points[-1])
    own = np.array([not variable.internal for variable in space.variables])
    real = own & space.movable & ~space.discrete & ~holding
    return np.asarray(_on_bounds(space, points) & (space.log | (points != 0)) & real)


def _gain_without(
    space: Space, lifted: Mask, point: Vector, here: Quadratic, held: Vector
) -> float:
    """The deviance that a modest step could gain past these bounds, at right angles to `held`."""
    if not lifted.any():
        return 0.0
    free = (~_on_bounds(space, point) & ~space.discrete) | lifted
    steps = _modest_steps(space, point)[free]
    hessian = here.hessian[np.ix_(free, free)] * np.outer(steps, steps) + np.eye(len(steps))
    axes = np.linalg.svd((held[free] * steps)[None])[2][1:]
    pull = axes @ (here.gradient[free] * steps)
    return float(pull @ np.linalg.lstsq(axes @ hessian @ axes.T, pull)[0]) if len(axes) else 0.0
