"""The search for the greatest marginal likelihood: from pooled starts, by ever finer quadrature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.result import Agreement
from psoapps.engine.auto import Auto
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.gauss_newton import QuadraticModel, descend, quadratic_models
from psoapps.engine.timeline import Timeline
from psoapps.inference.failures import why_all_fail
from psoapps.inference.population import starts
from psoapps.inference.population.likelihood import BlockMap, MarginalLikelihood
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.subjects import SubjectBlock, in_blocks

# Starts are found and compared on a sample of the subjects, so that many cost no more than few.
_POOLED_VALUES, _LEAST_POOLED_SUBJECTS, _COMPARED_SUBJECTS = 150, 8, 48
_POOLED_PER_PARAMETER, _POOLED_SHARE = 200, 0.4  # Evaluations, and their share of the budget.
_ENOUGH_AGREEING, _MOST_STARTS = 3, 8
# These are in log-likelihood.
_SAME_FIT = 1.0  # The smallest rule can't tell closer fits apart.
_RIVAL = 6.0  # Another optimum this close is refined too.
# Mirror images differ only in the shape of the effects' distribution, which is weak evidence.
_DECISIVE = 5.0
_ROUGH, _FINE, _SETTLED = 0.02, 0.005, 0.15
_CHECK_ALLOWANCE = 0.25  # What the sampling may differ by, beyond three of its standard errors.

_MOST_ROUNDS, _STEPS_IN_A_ROUND, _MOST_FINE_STEPS = 60, 3, 12
_FEW_NODES, _NODES = 48, (128, 128, 512, 2048, 2048)
_CHECK_DRAWS, _NODES_FOR_ERRORS = 512, 256
# Estimates need fewer nodes than the likelihood's value does, which gets more in proportion to
# the variance of the sampling for each subject.
_NODES_FOR_THE_VALUE, _MOST_FOR_THE_VALUE, _USUAL_VARIANCE = 512, 4096, 5e-5


class NoLikelihoodError(Exception):
    """No values were found at which every subject has a likelihood. The message says why."""


class SamplingCheck(NamedTuple):
    quadrature: float  # The negative log-likelihood, without any priors.
    sampled: float
    error: float  # The standard error of `sampled`.
    failed: Vector  # The share of each subject's likely effects at which the model fails.

    @property
    def agrees(self) -> bool:
        return abs(self.quadrature - self.sampled) < _CHECK_ALLOWANCE + 3 * self.error


@dataclass
class Descent:
    values: Vector
    likelihood: MarginalLikelihood
    objective: float = math.inf


@dataclass
class PopulationSearch:
    """One search. Its attributes are kept up to date, since the budget may end it."""

    problem: PopulationProblem
    budget: Budget
    timeline: Timeline
    rng: np.random.Generator
    block_map: BlockMap = map
    start: Vector | None = None  # The best values before any subject has been fitted.
    best: Descent | None = None
    rivals: list[tuple[Vector, float]] = field(default_factory=list)  # Each with its deviance.
    agreement: Agreement | None = None
    check: SamplingCheck | None = None
    settled: bool = False  # More nodes no longer move the estimates.

    def run(self) -> None:
        count = len(self.problem.subjects)
        found = self._pooled_starts()
        self._begin("population", "approximation")
        compared = starts.spread_evenly(count, _COMPARED_SUBJECTS)
        candidates = self._distinct_optima(found, in_blocks(self.problem.fit, compared))
        self._begin("population", "quadrature")
        if len(compared) < count:
            blocks = in_blocks(self.problem.fit, np.arange(count))
            candidates = [self._rough_fit(each.values, blocks) for each in candidates]
        self._choose(candidates)
        self._refine()

    def run_from(self, typical: Vector) -> None:
        """Descend from these typical values alone."""
        problem = self.problem
        start = starts.with_variability(problem, problem.fit, typical)
        self._choose(
            [self._rough_fit(start, in_blocks(problem.fit, np.arange(len(problem.subjects))))]
        )
        self._refine()

    def cover_all_subjects(self) -> None:
        """After a stop, give the best values so far a rough likelihood of all the subjects."""
        problem, count, unlimited = self.problem, len(self.problem.subjects), Budget()
        if self.best is None or len(self.best.likelihood) < count:
            if (values := self.best.values if self.best else self.start) is None:
                raise NoLikelihoodError("the search was cut short at once. Give it more time")
            blocks = in_blocks(problem.fit, np.arange(count))
            likelihood = MarginalLikelihood(
                problem, blocks, values, self.rng, unlimited, self.block_map
            )
            self.best = Descent(values, likelihood)
        self.best.likelihood.budget, self.check = unlimited, None
        self.best.objective = self.best.likelihood.value(self.best.values)
        if math.isinf(self.best.objective):
            cause = why_no_likelihood(self.best)
            raise NoLikelihoodError(
                f"the search was cut short, and {cause}. Give it a larger budget"
            )
        self.timeline.improved(self.budget.spent, self.best.objective, True)

    def _begin(self, stage: str, step: str = "") -> None:
        self.timeline.begin(self.budget.spent, stage, step)

    def _pooled_starts(self) -> list[Vector]:
        problem, budget = self.problem, self.budget
        self._begin("pooled fit")
        count = len(problem.subjects)
        wanted = max(math.ceil(_POOLED_VALUES * count / problem.fit.count), _LEAST_POOLED_SUBJECTS)
        fit = starts.pooled(problem.fit, starts.spread_evenly(count, wanted))
        evaluator = Evaluator(fit.problem(), budget)
        most = min(
            _POOLED_PER_PARAMETER * len(fit.space), int(_POOLED_SHARE * budget.remaining) + 1
        )
        try:
            with budget.portion(most, _POOLED_SHARE):
                Auto(evaluator, self.rng).run()
        finally:
            if (values := evaluator.best_values) is not None:
                self.start = starts.with_variability(problem, fit, values)
        if self.start is None:
            raise NoLikelihoodError(f"every evaluation failed: {why_all_fail(fit)}")
        optima = starts.pooled_optima(fit, evaluator)
        if not np.isnan(given := problem.fit.provenance.nominal).all():
            given = np.r_[given, np.full(len(fit.space) - len(given), np.nan)]
            own = np.where(np.isnan(given), optima[0], given)
            optima.insert(0, np.clip(own, fit.space.lower, fit.space.upper))
        return [starts.with_variability(problem, fit, each) for each in optima]

    def _distinct_optima(
        self, found: Sequence[Vector], blocks: Sequence[SubjectBlock]
    ) -> list[Descent]:
        """Descend from each start, and from more until enough agree. Return the good optima."""
        ends: list[Descent] = []
        for number in range(_MOST_STARTS):
            start = found[number % len(found)]
            start = (
                start if number < len(found) else starts.perturbed(self.problem, start, self.rng)
            )
            ends.append(self._rough_fit(start, blocks))
            least = min(each.objective for each in ends)
            agreeing = sum(each.objective < least + _SAME_FIT for each in ends)
            self.agreement = Agreement(len(ends), agreeing)
            if number + 1 >= len(found) and agreeing >= _ENOUGH_AGREEING:
                break
        if math.isinf(least):
            raise NoLikelihoodError(why_no_likelihood(ends[0]))
        space, kept = self.problem.space, list[Descent]()
        for each in sorted(ends, key=lambda end: max(end.objective, least + _SAME_FIT)):
            points = space.encode(np.array([each.values, *(old.values for old in kept)]))
            is_new = not any(starts.alike(space, points[0], old) for old in points[1:])
            if is_new and each.objective < least + _RIVAL:
                kept.append(each)
        return kept

    def _rough_fit(self, start: Vector, blocks: Sequence[SubjectBlock]) -> Descent:
        """Descend on the smallest rule, finding the modes again every few steps."""
        likelihood = MarginalLikelihood(
            self.problem, blocks, start, self.rng, self.budget, self.block_map
        )
        fit, looked_widely = Descent(start, likelihood), False
        for _ in range(_MOST_ROUNDS):
            gain = self._descend(fit, _ROUGH / 2, _STEPS_IN_A_ROUND)
            if math.isinf(fit.objective) or (looked_widely and gain < _ROUGH):
                break
            likelihood.adapt(fit.values, widely=(looked_widely := gain < 10 * _ROUGH))
        return fit

    def _choose(self, candidates: Sequence[Descent]) -> None:
        """Refine each good optimum a little, and keep the best, or its mirror image."""
        if not (usable := [each for each in candidates if math.isfinite(each.objective)]):
            raise NoLikelihoodError(why_no_likelihood(candidates[0]))
        least = min(each.objective for each in usable)
        for each in (usable := [each for each in usable if each.objective < least + _RIVAL]):
            each.likelihood.use_nodes(each.values, _NODES[0] if usable[1:] else _FEW_NODES)
            self._descend(each, _FINE, _MOST_FINE_STEPS)
        (best, *others), fit = sorted(usable, key=lambda each: each.objective), self.problem.fit
        for other in others:
            pair = [self.problem.parts(each.values)[0] for each in (other, best)]
            close = other.objective < best.objective + _DECISIVE
            if close and starts.are_mirror_images(fit, *pair) and starts.is_preferred(fit, *pair):
                best, self.agreement = other, None  # The restarts agreed on its mirror image.
        self.best = best
        self.rivals = [
            (c.values, 2 * (c.objective - best.objective)) for c in usable if c is not best
        ]

    def _refine(self) -> None:
        """Take new nodes until they move the estimates no further, and the check agrees."""
        fit = self.best
        assert fit is not None
        for count in _NODES:
            fit.likelihood.use_nodes(fit.values, count)
            self.check, gain = None, self._descend(fit, _FINE, _MOST_FINE_STEPS)
            self.settled = gain < _SETTLED
            if self.settled:
                self.check = self._checked(fit)
                if self.check.agrees:
                    return

    def _checked(self, fit: Descent) -> SamplingCheck:
        """Work the objective out with more nodes, and again by importance sampling."""
        likelihood, nodes = fit.likelihood, fit.likelihood.nodes
        sampled, variances, failed = likelihood.sample(fit.values, max(_CHECK_DRAWS, nodes))
        wanted = _NODES_FOR_THE_VALUE * variances.mean() / _USUAL_VARIANCE
        likelihood.set_nodes(int(np.clip(wanted, nodes, _MOST_FOR_THE_VALUE)))
        quadrature = float(likelihood.by_subject(fit.values).sum())
        fit.objective = likelihood.with_priors(fit.values, quadrature)
        self.timeline.improved(self.budget.spent, fit.objective, True)
        likelihood.set_nodes(int(np.clip(wanted / 16, _FEW_NODES, _NODES_FOR_ERRORS)))
        return SamplingCheck(quadrature, float(sampled.sum()), math.sqrt(variances.sum()), failed)

    def _descend(self, fit: Descent, tolerance: float, most_steps: int) -> float:
        """Move a candidate downhill on its present approximation, and return the gain."""
        evaluator = Evaluator(self.problem.posed(fit.likelihood), self.budget)
        space, first = evaluator.space, list[float]()

        def model_at(points: Matrix, _: Indices) -> QuadraticModel:
            model = quadratic_models(evaluator, points)
            if not first or model.value[0] < fit.objective:
                fit.values, fit.objective = space.decode(points)[0].copy(), float(model.value[0])
                self._keep(fit)
            first.append(fit.objective)
            return model

        descend(
            model_at, evaluator, space.encode(fit.values[None]), np.ones_like, tolerance, most_steps
        )
        return first[0] - fit.objective

    def _keep(self, fit: Descent) -> None:
        """Keep the best so far. Objectives compare only on the same subjects."""

        def rank(each: Descent) -> tuple[int, float]:
            return -len(each.likelihood), each.objective

        if self.best is None or self.best is fit or rank(fit) < rank(self.best):
            self.best = fit
            if len(fit.likelihood) == len(self.problem.subjects):
                self.timeline.improved(self.budget.spent, fit.objective, True)


def why_no_likelihood(fit: Descent) -> str:
    typical = fit.likelihood.problem.population(fit.values).typical
    for state in fit.likelihood.states:
        for subject in np.flatnonzero(np.isinf(state.modes.value)).tolist():
            cause = state.block.why_it_fails(typical, subject, 0 * state.modes.etas[subject])
            return f"no values were found that give a likelihood for {cause}"
    return "no values were found at which every subject has a likelihood and the constraints hold"
