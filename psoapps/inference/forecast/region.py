"""Points that span the likelihood's 95% region, as far as any prediction can tell.

The range of a prediction over that region is its profile likelihood interval (Kreutz et al., 2012).
A straight step to the region's edge finds an end where the model is nearly linear. Where it isn't,
the prediction's profile is traced. So are those of the parameters that the data leave open.
"""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.gauss_newton import feasible_points
from psoapps.inference.covariance import Covariance
from psoapps.inference.curves import Curves
from psoapps.inference.forecast.quantities import Quantities
from psoapps.inference.forecast.result import SUMMARIES
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.profile_jobs import quantities as parameters_and_derived
from psoapps.inference.profiles import (
    NOTICEABLE,
    RISE_PER_STEP,
    ProfileBranch,
    ProfilePoint,
    furthest_points,
    trace_profiles,
)
from psoapps.inference.profiles import Quantities as ProfileQuantities
from psoapps.inference.uncertainty import OptimumAnalysis

_MOST_CANDIDATES = 4_000
# Directions are chosen until every prediction's is within an angle of one, or there are so many.
_STRAIGHT, _TRACED = (math.radians(8), 150), (math.radians(12), 24)
_NEARLY_LINEAR = 0.1  # A share of the threshold, or of a step's effect. The error is its square.
_AT_THE_EDGE, _FLAT = 0.9, 0.01  # A profile's height, and its rise in one step.
_FAR = 100.0  # A parameter that has changed by this factor has as good as met a bound.
_MOST_FAR_ENDS = 6  # So many open ends are explored as if they were optima.
_LOGGED_RATIO = 1.5  # A positive prediction that varies by this factor is traced on a log scale.


@dataclass
class LikelihoodRegion:
    points: list[Vector]  # In the box's coordinates, with the optimum first.
    # Two late points of each profile that a bound has ended, and not the data.
    open_ends: list[tuple[Vector, Vector]] = field(default_factory=list)
    # Points with room for noise about them, each with its height: other optima and open ends.
    centres: list[tuple[Vector, float]] = field(default_factory=list)
    finished: bool = False
    short_by: float = 0.0  # The log-likelihood by which a point beats the optimum, if one does.


def likelihood_region(
    fit: EstimationProblem,
    values: Vector,
    others: Sequence[Vector],
    well_determined: Collection[str],
    quantities: Quantities,
    budget: Budget,
) -> LikelihoodRegion:
    """Explore the region about the optimum `values`, and about `others` that are as good."""
    optima = fit.space.encode(np.array([values, *others]))
    region = LikelihoodRegion([optima[0]])
    evaluator = Evaluator(fit.problem(as_likelihood=True), budget)
    curves = Curves(fit)
    with suppress(Stopped):
        least = float(evaluator.scores(optima[:1])[0])
        for optimum in optima:
            explorer = _Explorer(fit, curves, optimum, least, quantities, evaluator, region)
            explorer.run(well_determined)
        # Out there, a prediction may depend on parameters that it doesn't depend on here.
        for _, end in region.open_ends[:_MOST_FAR_ENDS]:
            _Explorer(fit, curves, end, least, quantities, evaluator, region).run(None)
        region.short_by = gain if (gain := least - evaluator.best.score) > NOTICEABLE else 0.0
        region.finished = True
    return region


class _Explorer:
    def __init__(
        self,
        fit: EstimationProblem,
        curves: Curves,
        optimum: Vector,
        least: float,
        quantities: Quantities,
        evaluator: Evaluator,
        region: LikelihoodRegion,
    ) -> None:
        self._fit, self._optimum, self._least = fit, optimum, least
        self._quantities, self._evaluator, self._region = quantities, evaluator, region
        self._analysis = OptimumAnalysis(fit, curves, optimum)
        self._threshold = self._analysis.found.threshold

    def run(self, well_determined: Collection[str] | None) -> None:
        """Add points to the region. With None, take straight steps alone."""
        [score] = self._evaluator.scores(self._optimum[None])
        if not (height := math.sqrt(max(2 * (score - self._least), 0) / self._threshold)) < 1:
            return
        self._region.points.append(self._optimum)
        self._region.centres.append((self._optimum, height))
        covariance = self._analysis.covariance()
        [centres], [gradients] = self._predictions(
            self._quantities, self._optimum[None], slice(None)
        )
        gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
        curved = self._step_to_the_edge(covariance, centres, gradients, math.sqrt(1 - height**2))

        if well_determined is None:
            return
        estimates = self._analysis.found.estimates
        unsure = [
            branch
            for branch in self._analysis.standard_errors(covariance)
            if (own := estimates[branch.index]).variable and own.name not in well_determined
        ]
        self._trace(unsure, lambda points: parameters_and_derived(self._fit, points), height)
        whitened = gradients @ covariance.spread.T
        first_summary = sum(each.size for each in self._quantities.parts(centres)[:2])
        # The time of a peak may jump from one hump to another, so its profile can't be followed.
        kinds = (curved - first_summary) % len(SUMMARIES)
        curved = curved[(curved < first_summary) | (kinds != SUMMARIES.index("peak_time"))]
        chosen = curved[_spread_out(whitened[curved], *_TRACED)]
        # Peaks and totals go apart, since they alone need the fine grid.
        for part in (chosen[chosen < first_summary], chosen[chosen >= first_summary]):
            self._trace_predictions(part, np.linalg.norm(whitened[part], axis=1), height)

    def _predictions(
        self, quantities: Quantities, points: Matrix, chosen: Indices | slice
    ) -> tuple[Matrix, Matrix]:
        """Return (point, quantity), and the gradients in the box's coordinates."""
        space, size, parts = self._fit.space, quantities.batch_size(True), []
        for own in np.split(values := space.decode(points), range(size, len(points), size)):
            self._evaluator.budget.check_clock()
            parts.append(quantities(own, gradients=True).layers[:, :, chosen])
        layers = np.concatenate(parts)
        with np.errstate(all="ignore"):
            return layers[:, 0], layers[:, 1:].mT * np.where(space.log, values, 1)[:, None]

    def _step_to_the_edge(
        self, covariance: Covariance, centres: Vector, gradients: Matrix, share: float
    ) -> Indices:
        """Add the ends of straight steps. Return the predictions for which those are not enough."""
        count = min(len(centres), _MOST_CANDIDATES)
        candidates = np.linspace(0, len(centres) - 1, count).astype(int)
        whitened = gradients[candidates] @ covariance.spread.T
        usable = (np.linalg.norm(whitened, axis=1) > 0) & np.isfinite(centres[candidates])
        candidates, whitened = candidates[usable], whitened[usable]
        if not len(chosen := _spread_out(whitened, *_STRAIGHT)):
            return chosen
        steps = (
            covariance.extreme_steps(gradients[candidates[chosen]])
            * math.sqrt(self._threshold)
            * share
        )
        arguments = self._evaluator, self._optimum, steps, self._least, self._threshold
        edge = furthest_points(*arguments)
        self._region.points += list(edge[1:])

        # The model is nearly linear for a prediction if it changes as its gradient says, there.
        nearest = np.abs(_unit(whitened) @ _unit(whitened[chosen]).T).argmax(axis=1)
        curved = np.zeros(len(candidates), dtype=bool)
        for moves in (steps, -steps):
            points = feasible_points(self._evaluator, self._optimum + moves)
            deviances = 2 * (self._evaluator.scores(points) - self._least) / self._threshold
            found = self._quantities(self._fit.space.decode(points)).layers[nearest, 0, candidates]
            expected = (gradients[candidates] * moves[nearest]).sum(axis=1)
            with np.errstate(all="ignore"):
                curved |= ~(np.abs((found - centres[candidates]) / expected - 1) < _NEARLY_LINEAR)
            curved |= ~(np.abs(deviances - 1) < 2 * _NEARLY_LINEAR)[nearest]
        return np.asarray(candidates[curved])

    def _trace_predictions(self, wanted: Indices, errors: Vector, height: float) -> None:
        if not len(wanted):
            return
        quantities, chosen = self._quantities.only(wanted)
        points = np.array([self._optimum, *self._region.points])
        centres, *seen = quantities(self._fit.space.decode(points)).layers[:, 0, chosen]
        low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
        logged: Mask = (low > 0) & (high > _LOGGED_RATIO * low)

        @np.errstate(all="ignore")
        def transformed(points: Matrix) -> tuple[Matrix, Matrix]:
            values, gradients = self._predictions(quantities, points, chosen)
            factors = np.where(logged, 1 / values, 1)
            return np.where(logged, np.log(values), values), gradients * factors[:, :, None]

        branches = []
        for index, (centre, error, log) in enumerate(zip(centres, errors, logged, strict=True)):
            step = RISE_PER_STEP * math.sqrt(self._threshold) * (error / centre if log else error)
            first = ProfilePoint(math.log(centre) if log else centre, 0.0, self._optimum)
            branches += [ProfileBranch(index, sign, step, math.inf, [first]) for sign in (-1, 1)]
        self._trace(branches, transformed, height)

    def _trace(
        self, branches: list[ProfileBranch], quantities: ProfileQuantities, height: float
    ) -> None:
        for each in branches:
            each.inside[0] = each.inside[0]._replace(height=height)
        try:
            trace_profiles(self._evaluator, branches, quantities, self._least, self._threshold)
        finally:
            self._region.points += [p.point for each in branches for p in each.inside[:0:-1]]
            self._region.open_ends += filter(
                None, (_open_end(self._fit.space, b) for b in branches)
            )


def _open_end(space: Space, branch: ProfileBranch) -> tuple[Vector, Vector] | None:
    """Return the last step of a profile that the data did not stop.

    A flat profile may climb at last, but only as another parameter meets its bound.
    """
    first, last = branch.inside[0].point, branch.inside[-1].point
    bounded = ((last <= space.box.lower) | (last >= space.box.upper)) & (last != first)
    far = np.abs(last - first) > np.where(space.log, np.log(_FAR), _FAR * np.abs(first))
    if branch.state != "open" or not (bounded | far).any():
        return None
    steps = list(pairwise(branch.inside))
    if branch.inside[-1].height > _AT_THE_EDGE:
        steps = [
            (a, b) for a, b in steps if abs(b.height - a.height) < _FLAT and b.height < _AT_THE_EDGE
        ]
    return (steps[-1][0].point, steps[-1][1].point) if steps else None


def _unit(rows: Matrix) -> Matrix:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _spread_out(directions: Matrix, angle: float, most: int) -> Indices:
    """Choose rows, each the furthest in direction from those before. A sign makes no difference."""
    units, nearness, chosen = _unit(directions), np.zeros(len(directions)), list[int]()
    while len(chosen) < min(most, len(units)) and nearness.min() < math.cos(angle):
        chosen.append(len(units) - 1 - int(nearness[::-1].argmin()))
        nearness = np.maximum(nearness, np.abs(units @ units[chosen[-1]]))
    return np.array(chosen, dtype=np.int64)
