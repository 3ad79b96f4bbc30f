"""One run on a problem with scatter, from the search to the figures that explain its answer."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Limits, Stopped
from psoapps.engine.ending import Ending
from psoapps.engine.gaussian.surface import non_dominated
from psoapps.engine.multiobjective.analysis import knee_of
from psoapps.engine.reliability.assessment import Assessment, assess
from psoapps.engine.reliability.effort import Effort
from psoapps.engine.reliability.fronts import ReliableFrontSearch
from psoapps.engine.reliability.outcome import ReliableOutcome, SurrogateCheck, design_of
from psoapps.engine.reliability.responses import Responses
from psoapps.engine.reliability.search import ReliableSearch, Solver
from psoapps.engine.reliability.surrogate import Surrogate
from psoapps.engine.run import Run
from psoapps.engine.scoring import INFEASIBLE
from psoapps.engine.sobol import SobolIndices, sobol_indices
from psoapps.engine.timeline import Timeline

_SEARCH_TIME_SHARE = 0.7
# Shares of a slow simulator's calls: for the first sample, and for the test of its model.
_FIRST_SHARE, _TEST_SHARE, _FITS = 0.35, 0.2, 12
_MOST_MODELLED_CALLS = 300  # Of a noisy simulator that is not slow, more calls are averaged.


class ReliableRun:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        limits: Limits,
        batch: int,
        solver: Solver,
        rng: np.random.Generator,
        timeline: Timeline,
    ) -> None:
        self._problem, self._budget, self._limits, self._batch = problem, budget, limits, batch
        self._solver, self._rng, self._timeline, self._ending = solver, rng, timeline, Ending()
        self._search: ReliableSearch | None = None

    def run(self) -> Run:
        problem, budget = self._problem, self._budget
        surrogate = Surrogate(problem, budget, self._rng) if is_modelled(problem) else None
        outcome = self._on_surrogate(surrogate) if surrogate else self._directly()
        search, best = self._search, Best(problem.space.box.lower)
        if outcome.checks:
            best = _ranked(problem, outcome.check)
        elif search and search.nominal:
            best = _unassessed(search.nominal.best)
        elif surrogate and len(worked := surrogate.log.runs[~surrogate.log.runs.failed]):
            best = _unassessed(Best.of(problem, worked.values[0], problem.evaluate(worked.rows)))
        failed = surrogate.log.failed if surrogate else search.failed if search else 0
        done = Run.of(best, budget, self._timeline, self._ending, failed)
        if search and search.latest and search.latest.runaway:
            return replace(done, best=search.latest.best, runaway=search.latest.runaway)
        if problem.objectives and search and outcome.checks:
            levels = np.array([each.levels for each in outcome.checks])
            outputs = search.responses.as_outputs(*np.hsplit(levels, [len(problem.constraints)]))
            done = done.with_front(problem, np.array([c.design for c in outcome.checks]), outputs)
        return replace(done, reliable=outcome, diverged=bool(surrogate and surrogate.log.diverged))

    def _directly(self) -> ReliableOutcome:
        problem, budget, ending = self._problem, self._budget, self._ending
        effort = Effort.of(problem, self._limits)
        responses = Responses(problem, budget)
        search = self._search = self._searcher(responses, effort, self._timeline)
        with budget.portion(budget.remaining - effort.reserve, _SEARCH_TIME_SHARE), ending:
            search.run()
            if search.lacked_evaluations:
                ending.stop = "evaluations"
        if search.guides and not ending.abrupt:
            with budget.portion(budget.remaining - effort.reserve + effort.checking), ending:
                search.confirm()
        if not responses.calls_code:  # Formulas are so quick that every answer gets its check.
            responses.budget = Budget()
            if not search.checks and search.nominal and search.nominal.best.found:
                designs = [each.design for each in search.guides] or search.nominal_designs[:1]
                search.checks = [search.checked(each, effort.each_round) for each in designs]
        self._timeline.begin(budget.spent, "explanation", "")
        return self._outcome(search, explains=not (responses.calls_code and ending.abrupt))

    def _on_surrogate(self, surrogate: Surrogate) -> ReliableOutcome:
        problem, budget, log, ending = self._problem, self._budget, surrogate.log, self._ending
        total, tested = self._limits.calls_allowed(problem), None
        times = 1 if problem.expensive else max(total // _MOST_MODELLED_CALLS, 1)
        kept = int(_TEST_SHARE * total) + 1
        with budget.portion(total - kept - budget.spent, _SEARCH_TIME_SHARE), ending:
            self._learn(surrogate, (total - kept) // times, times)
        with Ending():  # It needs no calls, so it is made even after an interruption.
            self._solve_model(surrogate.fit())
        if (search := self._search) is None or not search.guides:
            return ReliableOutcome(checks=[])
        self._timeline.begin(budget.spent, "validation", "")
        if not ending.abrupt:
            with ending:
                tested = surrogate.test(search.guides, kept - 1)
        untested = np.full(len(search.tails), np.nan)
        tested = tested or SurrogateCheck(len(surrogate.surface.runs), 0, 0, untested)
        with Ending():
            search.allow_for(np.nan_to_num(tested.errors))
            search.confirm()
        outcome = replace(self._outcome(search, explains=True), surrogate=tested)
        simulated = surrogate.surface.rows(outcome.check.design[None])[0]
        if not (ending.abrupt or problem.noisy):
            with Ending():
                last = log.call(outcome.check.design[None])
                [simulated], failed = last.rows, tested.failed + int(last.failed.sum())
                outcome = replace(outcome, surrogate=replace(tested, failed=failed))
                [real] = search.responses.of_outputs(problem.evaluate(simulated[None]))
                outcome.checks[outcome.main] = outcome.check.contradicted_by(
                    real, search.responses.tails
                )
        log.take_over_the_rest()
        return replace(outcome, simulated=simulated)

    def _learn(self, surrogate: Surrogate, runs: int, times: int) -> None:
        """Sample the whole space, and then the scatter around each model's answer."""
        budget, log = self._budget, surrogate.log
        self._timeline.begin(0, "sample", "")
        while (wanted := int(_FIRST_SHARE * runs) + 2 - int((~log.runs.failed).sum())) > 0:
            log.learn(surrogate.spread_out(wanted), times)
        count = -(-runs // (_FITS * self._batch)) * self._batch
        while True:
            budget.spend(0)
            self._timeline.begin(budget.spent, "design points", "")
            guides = self._solve_model(surrogate.fit(), rough=True)
            rows = surrogate.around(guides, count) if guides else surrogate.spread_out(count)
            log.learn(rows, times)

    def _solve_model(self, model: Problem, rough: bool = False) -> list[Assessment]:
        if self._search and self._search.guides:
            model = replace(model, space=model.space.starting_at(self._search.guides[0].design))
        effort = Effort.on_surrogate(model, rough)
        search = self._searcher(Responses(model, Budget(effort.evaluations)), effort, Timeline())
        with Ending():
            search.run()
        if search.guides:
            self._search = search
        if best := search.best:
            objective = best.assessment.objectives[0].value
            self._timeline.improved(self._budget.spent, objective, not best.shortfall)
        return search.guides

    def _searcher(self, responses: Responses, effort: Effort, timeline: Timeline) -> ReliableSearch:
        kind = ReliableFrontSearch if self._problem.objectives else ReliableSearch
        return kind(responses, effort, self._solver, self._rng, timeline)

    def _outcome(self, search: ReliableSearch, explains: bool) -> ReliableOutcome:
        problem, responses, effort = self._problem, search.responses, search.effort
        if not (checks := search.checks or search.guides):
            return ReliableOutcome(checks=[])
        kept, main = _on_the_front(problem, responses, checks)
        outcome = ReliableOutcome(
            checks=kept,
            main=main,
            fresh=bool(search.checks),
            given_up=search.given_up,
        )
        if not explains:
            return outcome
        design, nominal = outcome.check.design, search.nominal
        if nominal and nominal.stop == "interrupted":  # Its best is no optimum, and gives no price.
            nominal = None
        with Ending():
            responses.charge(1)
            outcome = replace(outcome, simulated=responses.simulated(design[None])[0])
            if nominal and nominal.front:
                front = nominal.front.signs * nominal.front.distinct()[1]
                outcome = replace(outcome, nominal_front=front)
            elif nominal and not nominal.runaway:
                [optimum] = search.nominal_designs
                outcome = replace(outcome, nominal=search.checked(optimum, effort.each_round))
            return replace(outcome, sobol=_sobol(responses, design, effort.sobol))
        return outcome


def is_modelled(problem: Problem) -> bool:
    return bool(problem.expensive or problem.noisy)


def assess_design(problem: Problem, values: Vector, budget: Budget, calls: int) -> ReliableOutcome:
    """Assess a given design, with at most so many calls of the user's code."""
    rng, tested, simulated = np.random.default_rng(0), None, problem.simulated(values[None])[0]
    if is_modelled(problem):
        surrogate, model = Surrogate(problem, budget, rng), problem
        calls = calls if problem.expensive else min(calls, _MOST_MODELLED_CALLS)
        kept = int(_TEST_SHARE * calls) + 1
        surrogate.log.learn(surrogate.spread_out(max((calls - kept) // 2, 1), values[None]))
        while True:
            model = surrogate.fit(values[None])
            effort, responses = Effort.on_surrogate(model, False), Responses(model, Budget())
            found = assess(responses, values, effort.each_round, rng)
            if (left := calls - kept - budget.spent) <= 0:
                break
            surrogate.log.learn(surrogate.around([found], left))
        tested = surrogate.test([found], kept)
    else:
        effort, responses = Effort.to_assess(problem, calls), Responses(problem, budget)
    errors = None if tested is None else np.nan_to_num(tested.errors)
    check, sobol = assess(responses, values, effort.check, rng, errors=errors), None
    try:
        sobol = _sobol(responses, values, effort.sobol)
    except Stopped as stopped:
        if stopped.reason == "interrupted":
            raise
    return ReliableOutcome(checks=[check], simulated=simulated, sobol=sobol, surrogate=tested)


def _sobol(responses: Responses, design: Vector, samples: int) -> SobolIndices | None:
    samples = min(samples, responses.budget.remaining) if responses.calls_code else samples
    with np.errstate(all="ignore"):
        inputs = responses.uncertainty.dimension
        return sobol_indices(lambda unit: responses.at(design, ndtri(unit)), inputs, samples)


def _on_the_front(
    problem: Problem, responses: Responses, checks: list[Assessment]
) -> tuple[list[Assessment], int]:
    """Return the feasible designs that none beats, or else the nearest. Also return the knee."""
    feasible = [each for each in checks if design_of(problem, each).feasible]
    confirmed = [each for each in feasible if each.confirms(responses.tails).all()]
    if not feasible:
        return [min(checks, key=lambda each: _ranked(problem, each).score)], 0
    checks = confirmed if 2 * len(confirmed) >= len(feasible) else feasible
    scores = -np.array([each.levels[responses.rules :] for each in checks])
    kept = np.flatnonzero(non_dominated(scores))
    kept = kept[scores[kept, 0].argsort()]
    return [checks[index] for index in kept], knee_of(scores[kept])[0]


def _unassessed(best: Best) -> Best:
    """Return a design whose reliability is not known, which ranks after all that are feasible."""
    return replace(best, score=max(best.score, 4 * INFEASIBLE))


def _ranked(problem: Problem, found: Assessment) -> Best:
    responses = Responses(problem, Budget())
    slacks, goals = np.hsplit(found.levels[None], [responses.rules])
    if design_of(problem, found).feasible:
        slacks = np.where(responses.equalities[: responses.rules], 0, np.maximum(slacks, 0))
    return Best.of(problem, found.design, responses.as_outputs(np.maximum(slacks, -1e9), goals))
