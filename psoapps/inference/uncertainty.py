"""The analysis of an optimum: standard errors, profiles, other optima and the 95% region."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, fdtri

from psoapps.core.arrays import Vector
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.multistart import descend_from
from psoapps.engine.parallel.jobs import Spreader
from psoapps.inference.covariance import Covariance, confoundings
from psoapps.inference.curves import Curves
from psoapps.inference.estimates import CONFIDENCE, Estimate, OtherOptimum, Uncertainty
from psoapps.inference.plateau import at_float_limit
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.profile_jobs import quantities, traced_in_parts
from psoapps.inference.profiles import (
    NOTICEABLE,
    RISE_PER_STEP,
    ProfileBranch,
    ProfilePoint,
    furthest_points,
)
from psoapps.inference.signs import try_other_sign
from psoapps.inference.ties import choose_optimum

_MOST_FRESH_STARTS = 4
_DESCENT_SHARE_IF_LARGE = 0.25  # Creeping along a valley must leave time for the standard errors.


def deviance_threshold(count: int, parameters: int, noise_is_estimated: bool) -> float:
    """Return the 95% threshold: by chi-squared for known noise, and by F for estimated noise."""
    if not noise_is_estimated:
        return float(chdtri(1, 1 - CONFIDENCE))
    dof = count - parameters
    return count * math.log1p(fdtri(1, dof, CONFIDENCE) / dof) if dof > 0 else math.nan


class OptimumAnalysis:
    """The analysis of one optimum. `found` is kept up to date, since the budget may end it."""

    found: Uncertainty

    def __init__(self, fit: EstimationProblem, curves: Curves, point: Vector) -> None:
        self._fit, self._curves, self._space = fit, curves, fit.space
        self._own = [i for i, variable in enumerate(self._space.variables) if not variable.internal]
        self._count = fit.count + len(fit.priors)
        self._free = int(self._space.movable[self._own].sum())
        self._free -= fit.constraints.removed_freedom(self._space.decode(point[None])[0])
        self._threshold = deviance_threshold(self._count, self._free, fit.noise_is_estimated)
        self._move_to(point)

    def run(
        self,
        budget: Budget,
        others: Sequence[Vector],
        may_improve: bool,
        spreader: Spreader[EstimationProblem] | None = None,
    ) -> Uncertainty:
        """Analyse the optimum. `others` are the points at which other descents ended."""
        evaluator = Evaluator(self._fit.problem(as_likelihood=True), budget)
        with suppress(Stopped):
            budget.check_clock()
            self._run(evaluator, others, may_improve, spreader)
            other_sign = try_other_sign(self._fit, self.found, budget)
            self.found = replace(self.found, other_sign=other_sign)
        return self.found

    def _run(
        self,
        evaluator: Evaluator,
        others: Sequence[Vector],
        may_improve: bool,
        spreader: Spreader[EstimationProblem] | None,
    ) -> None:
        share = _DESCENT_SHARE_IF_LARGE if self._fit.is_large else 1.0
        with evaluator.portion(None, share):
            chosen, others = choose_optimum(self._fit, evaluator, self._curves, self._point, others)
            self._move_to(chosen)
        for _ in range(_MOST_FRESH_STARTS):
            least = float(evaluator.scores(self._point[None])[0])
            with evaluator.portion(None, share):
                descend_from(evaluator, evaluator.best.point[None], precise=True)
            if evaluator.best.score < least - NOTICEABLE:
                if not may_improve:
                    self.found = replace(self.found, short_by=least - evaluator.best.score)
                    return
                self._move_to(evaluator.best.point, improved=True)
                least = evaluator.best.score
            if math.isnan(self._threshold):
                estimates = [replace(each, identifiable=False) for each in self.found.estimates]
                self.found = replace(self.found, estimates=estimates, finished=True)
                return
            covariance = self.covariance()
            untraced = self.standard_errors(covariance)
            self._relations(covariance)
            if (branches := self._profiles(evaluator, untraced, spreader)) is not None:
                self.found = replace(self.found, finished=True)
                self._relations(covariance)
                self._other_optima(evaluator, others, least)
                self._region(evaluator, covariance, branches, least)
                return

    def _profiles(
        self,
        evaluator: Evaluator,
        untraced: Sequence[ProfileBranch],
        spreader: Spreader[EstimationProblem] | None,
    ) -> list[ProfileBranch] | None:
        """Fill in the intervals, and return the branches, or None if a better optimum turns up."""
        branches, before = list[ProfileBranch](), list(self.found.estimates)
        parts = traced_in_parts(self._fit, untraced, self._threshold, evaluator.budget, spreader)
        with closing(parts):
            for part in parts:
                if not isinstance(part, list):
                    self.found = replace(self.found, estimates=before)
                    evaluator.adopt(part)
                    return None
                self._intervals(part)
                branches += part
        return branches

    def _move_to(self, point: Vector, improved: bool = False) -> None:
        space, box = self._space, self._space.box
        self._point, values = point, space.decode(point[None])[0]
        near = 1e-10 * np.where(space.log, 1, np.minimum(box.width, np.abs(point)))
        self._at_bound = space.movable & ((point <= box.lower + near) | (point >= box.upper - near))
        self._by_coordinate = np.where(space.log, values, 1)  # The chain rule's factors.
        priors = {prior.parameter: prior.wording for prior in self._fit.priors}
        active = [each for each in self._fit.constraints.at(values) if each.active]
        estimates = [
            Estimate(
                name=space.names[i],
                value=float(values[i]),
                variable=space.variables[i],
                prior=priors.get(i, ""),
                at_bound=bool(self._at_bound[i]),
                on_a_constraint=any(space.names[i] in each.parameters for each in active),
            )
            for i in self._own
        ]
        estimates += [
            Estimate(name=name, value=x) for name, x in self._fit.derived_by_name(values).items()
        ]
        limited = at_float_limit(self._fit, values)
        self.found = Uncertainty(
            values, self._threshold, estimates, improved=improved, at_float_limit=limited
        )

    def covariance(self) -> Covariance:
        space, count, factors = self._space, self._count, self._by_coordinate
        root = self._fit.information_root(self.found.values)
        inflation = count / (count - self._free) if self._fit.noise_is_estimated else 1.0
        free = space.movable & ~space.discrete & ~self._at_bound
        normals = self._fit.constraints.equality_normals(self.found.values) * factors
        root = np.nan_to_num(root, posinf=0, neginf=0)
        return Covariance.of(root, free, normals, inflation, self._fit.is_curve)

    def standard_errors(self, covariance: Covariance) -> list[ProfileBranch]:
        """Fill in the standard errors, and return profile branches with first steps to match."""
        space, estimates = self._space, self.found.estimates
        [centres], [gradients] = quantities(self._fit, self._point[None])
        share = self._share_of_least_sd()
        real, branches = space.movable & ~space.discrete, []
        for index, estimate in enumerate(estimates):
            if not (gradients[index, real].any() and math.isfinite(estimate.value)):
                continue
            if covariance.is_fixed(gradients[index]):
                estimates[index] = replace(estimate, fixed_by_constraints=True)
                continue
            error, variable = covariance.error(gradients[index]), estimate.variable
            logged = variable is not None and variable.log
            if not estimate.at_bound:
                of_value = error * estimate.value if logged else error
                estimates[index] = replace(estimate, error=of_value * share)
            alone = float(np.abs(gradients[index]) @ covariance.scale)
            step = RISE_PER_STEP * math.sqrt(self._threshold) * (error or alone)
            longest = math.inf
            if variable is not None:  # A decade, or a fifth of the range.
                longest = 2.3 if logged else space.extent(self._point)[self._own[index]] / 5
            step = min(step, 0.5 if logged else max(0.5 * abs(centres[index]), alone), longest)
            first = ProfilePoint(centres[index], 0.0, self._point)
            branches += [ProfileBranch(index, sign, step, longest, [first]) for sign in (-1, 1)]
        return branches

    def _share_of_least_sd(self) -> float:
        """Return the residuals' size over the least sd that the likelihood allows, if below 1.

        A curve's standard errors follow the residuals even there, as in any regression. Its
        intervals still allow for the rounding of the data.
        """
        fit, likelihood = self._fit, self._fit.likelihood
        one_sd = fit.loss or (len(fit.observations) == 1 and fit.closed_form_sds)
        if not (fit.is_curve and one_sd) or fit.priors:
            return 1.0
        [squares] = likelihood.squares(likelihood.predictor(self.found.values[None]).arrays).value
        return min(math.sqrt(squares / fit.count) / likelihood.least_sd, 1.0) or 1.0

    def _intervals(self, branches: Sequence[ProfileBranch]) -> None:
        estimates = self.found.estimates
        for pair in zip(branches[::2], branches[1::2], strict=True):
            estimate = estimates[pair[0].index]
            natural = math.exp if estimate.variable and estimate.variable.log else float
            low, high = (natural(each.end) if each.state == "closed" else math.nan for each in pair)
            states = {each.state for each in pair}
            is_known = "open" in states or states == {"closed"}
            points = sorted({point[:2] for each in pair for point in each.inside})
            estimates[pair[0].index] = replace(
                estimate,
                interval=(low, high),
                identifiable=("open" not in states) if is_known else None,
                profile=[(natural(x), height**2 * self._threshold) for x, height in points],
            )

    def _relations(self, covariance: Covariance) -> None:
        """Find the correlations, and the groups of parameters that the data can't separate."""
        space, matrix = self._space, covariance.correlations()
        own = dict(zip(self._own, self.found.estimates, strict=False))
        known = [i for i, each in own.items() if each.free and 0 < each.error < math.inf]
        correlations = {
            own[i].name: {own[j].name: float(matrix[i, j]) for j in known} for i in known
        }
        unsure = {each.name for each in own.values() if not each.identifiable}
        groups = confoundings(covariance, space, self.found.values)
        confounded = [each for each in groups if unsure.intersection(each.names)]
        self.found = replace(
            self.found, correlations=correlations if len(known) > 1 else {}, confounded=confounded
        )

    def _other_optima(self, evaluator: Evaluator, others: Sequence[Vector], least: float) -> None:
        space, own, kept = self._space, self._own, list[OtherOptimum]()
        low, high = np.transpose([each.interval for each in self.found.estimates[: len(own)]])
        scores = evaluator.scores(np.array(others)) if others else np.empty(0)
        for other, score in zip(others, scores.tolist(), strict=True):
            values, deviance = space.decode(other[None])[0], max(2 * (score - least), 0.0)
            beyond = (values[own] < low) | (values[own] > high)
            # Along a flat direction one optimum has many copies, which agree where it matters.
            near = (high - low)[beyond] / 4
            copies = (np.abs(values - old.values)[own][beyond] < near for old in kept)
            if deviance < 0.95 * self._threshold and beyond.any() and not any(map(np.all, copies)):
                derived = self._fit.derived_by_name(values)
                kept.append(OtherOptimum(values, space.present(values), derived, deviance))
        self.found = replace(self.found, other_optima=kept)

    def _region(
        self,
        evaluator: Evaluator,
        covariance: Covariance,
        branches: Sequence[ProfileBranch],
        least: float,
    ) -> None:
        gradients = self._curves.gradients(self.found.values) * self._by_coordinate
        steps = covariance.extreme_steps(gradients) * np.sqrt(self._threshold)
        edge = furthest_points(evaluator, self._point, steps, least, self._threshold)
        along = [each.point for branch in branches for each in branch.inside[:0:-2]]
        self.found = replace(self.found, region=self._space.decode(np.vstack([edge, *along])))
