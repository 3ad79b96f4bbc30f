"""The search for a reliable design: solve an approximation, assess its answer, and repeat.

The answer is then checked on samples that took no part in choosing it, and corrected if they
don't confirm it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.engine.algebraic.local import algebraic_program
from psoapps.engine.budget import Budget, Limits, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.hops import HopLimits
from psoapps.engine.reliability.approximation import Approximation
from psoapps.engine.reliability.assessment import Assessment, assess
from psoapps.engine.reliability.effort import Effort
from psoapps.engine.reliability.responses import Responses
from psoapps.engine.run import Run
from psoapps.engine.strategies import local_search, refine
from psoapps.engine.timeline import Timeline
from psoapps.engine.verify import to_digits

# Shares of the budget: for the nominal optimum, for a global search and for a local one.
_NOMINAL_SHARE, _GLOBAL_SHARE, _LOCAL_SHARE, _TIME_SHARE = 0.1, 0.15, 0.02, 0.3
_MOST_GLOBAL, _MOST_ROUNDS, _ROUNDS_BEFORE_CAUTION, _PATIENCE = 4, 10, 4, 6
_SETTLED = 2e-3  # A response may miss its aim by this share of its spread.
_SAME_OBJECTIVE, _LEAST = 1e-4, 1e-15
_MOST_CHECKS = 3
_BISECTIONS, _LEAST_INDEX = 7, -3.0  # If less must be asked, the reliability index is bisected.
# For a rule of pass or fail: the range of the sample's width, the steps of its bisection, each
# step's share of the budget, and the sample's size. Then the design itself is bisected.
_WIDTHS, _WIDENINGS, _WIDENED_SHARE, _MOST_WIDENED = (0.25, 8.0), 8, 0.03, 64
_DESIGN_BISECTIONS = 4
_DIGITS = (6, 8, 10, 12)
# Beyond the first of these sizes with discrete variables, or the last without, a program's rules
# are tightened by fixed margins. Up to the second, design points then polish that answer.
_FEW_VARIABLES, _MOST_POLISHED, _MOST_REAL = 16, 60, 200

Solver = Callable[[Problem, Limits], Run]


@dataclass(frozen=True)
class Contender:
    assessment: Assessment
    shortfall: float  # How far its rules are from their aims in all, in their spreads.

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, float(np.nan_to_num(-self.assessment.levels[-1], nan=np.inf))


class ReliableSearch:
    """It keeps what it has found in its attributes, since the budget may end it at any time."""

    def __init__(
        self,
        responses: Responses,
        effort: Effort,
        solver: Solver,
        rng: np.random.Generator,
        timeline: Timeline,
    ) -> None:
        self.responses, self.effort, self.tails = responses, effort, responses.tails
        self._problem, self._budget = responses.problem, responses.budget
        self._solver, self._rng, self._timeline = solver, rng, timeline
        self._errors: Vector | None = None  # What a surrogate may be wrong by.
        self._seed = int(rng.integers(2**62))  # Rounds share their samples, so that they settle.
        self.approximation = Approximation.nominal(responses)
        self.nominal: Run | None = None
        self.latest: Run | None = None  # The latest global search.
        self.best: Contender | None = None
        self.guides: list[Assessment] = []  # The search's own view of its best designs.
        self.checks: list[Assessment] = []  # Fresh samples' view of them.
        self.failed, self.given_up = 0, False
        self.lacked_evaluations = False  # Whether a stage had too few for a gradient and a step.
        self._caution = np.zeros(len(self.tails))  # What checks have shown the aims to lack.
        # A large problem keeps its algebra if its rules are only tightened by fixed amounts.
        size, space = int(self._problem.space.movable.sum()), self._problem.space
        large = size > (_FEW_VARIABLES if space.discrete.any() else _MOST_REAL)
        self.by_margins = large and algebraic_program(self._problem) is not None

    def run(self) -> None:
        [design] = self.solve_nominal()
        first = self.assess(design)
        # Design points need gradients, which a rule of pass or fail lacks.
        missed = self.responses.is_rule & (self.tails > 0) & (first.aims < 0)
        stepped = (missed & first.stepped & first.varies).any() and not self.effort.rough
        # Cases give few values too, and with them the usual way is tried first.
        has_cases = not self.responses.uncertainty.continuous.all()
        if stepped and not has_cases:
            self._widen_a_sample()
            if self.best and not self.best.shortfall:
                return
        self.settle(first)
        for _ in range(0 if self.by_margins else _MOST_GLOBAL):
            before = self.best
            assert before is not None
            if self.effort.rough and not before.shortfall:
                break
            self.approximate([before.assessment])
            found = self.assess(self.search_globally(before.assessment.design)[0])
            # It is worth correcting only if it promises more than the best has.
            promised = -self._problem.sign * self.latest.best.objective if self.latest else math.nan
            if before.shortfall or _gains(promised, before.assessment):
                self.settle(found)
            if not _beats(self.best or before, before):
                break
        assert self.best is not None
        if self.by_margins and self._problem.space.movable.sum() <= _MOST_POLISHED:
            self.by_margins = False
            self.settle(self.best.assessment)
        if self.best.shortfall and stepped and has_cases:
            self._widen_a_sample()
        if self.best.shortfall and not self.effort.rough:
            self._ask_for_less()

    def solve_nominal(self) -> Matrix:
        self._begin("nominal")
        self.nominal = self._solve(replace(self._problem, uncertainty=None), _NOMINAL_SHARE, 1)
        if not self.nominal.best.found:
            raise Stopped("failed")
        return self.nominal_designs

    @property
    def nominal_designs(self) -> Matrix:
        assert self.nominal is not None
        if self.nominal.runaway:  # Rules that hold under scatter may yet bound the problem.
            usual = self._problem.space.usual
            return self._problem.space.decode((usual.lower + usual.width / 2)[None])
        return self._designs_of(self.nominal)

    def search_globally(self, start: Vector, share: float = _GLOBAL_SHARE) -> Matrix:
        self._begin("reliable")
        problem = self.approximation.to_search(self.responses)
        problem = replace(problem, space=problem.space.starting_at(start))
        self.latest = self._solve(problem, share, self._cost)
        if self.latest.runaway:
            raise Stopped("unbounded")
        return self._designs_of(self.latest) if self.latest.best.found else start[None]

    def assess(self, design: Vector) -> Assessment:
        """Assess a design on the search's own samples, and keep it if it is the best so far."""
        candidate = self._contender(design)
        self._offer(candidate)
        return candidate.assessment

    def _contender(self, design: Vector) -> Contender:
        self._begin("sampling")
        effort, rng = self.effort, np.random.default_rng(self._seed)
        found = assess(
            self.responses, design, effort.each_round, rng, self.tails, effort.check, self._errors
        )
        found = replace(found, aims=found.aims - self._caution)
        return Contender(found, self._shortfall(found))

    def _offer(self, candidate: Contender) -> None:
        if not self._problem.objectives and (not self.best or candidate.rank < self.best.rank):
            self._keep(candidate)
            objective = candidate.assessment.objectives[0].value
            self._timeline.improved(self._budget.spent, objective, not candidate.shortfall)

    def approximate(self, found: list[Assessment], only_tighter: bool = False) -> None:
        responses, approximation = self.responses, self.approximation
        if not self.by_margins:
            approximation = approximation.with_points_of(
                responses, found, self.tails, self.effort.fixed
            )
        self.approximation = approximation.shifted_to(responses, found, only_tighter)

    def settle(self, found: Assessment, rounds: int = _MOST_ROUNDS) -> Assessment:
        """Correct the approximation and solve it nearby, until its answer is what it promised."""
        for number in range(rounds):
            self.approximate(
                [found], number >= _ROUNDS_BEFORE_CAUTION and bool(self._shortfall(found))
            )
            solve = self.search_globally if self.by_margins else self._search_locally
            [design], last = solve(found.design), found
            if np.allclose(design, last.design, rtol=1e-9, atol=0):
                break
            found = self.assess(design)
            self.responses.charge(self.approximation.cost)
            [promised] = self.approximation.values(self.responses, design[None])
            with np.errstate(invalid="ignore"):  # The aim of an undefined response is infinite.
                moves = np.abs(found.aims - last.aims)
                moves[-1] = max(moves[-1], abs(found.aims[-1] - promised[-1]))
            is_still = (moves <= _SETTLED * found.spreads + 1e-6 * np.abs(found.aims) + 1e-7).all()
            if is_still and (not self._shortfall(found) or number >= _ROUNDS_BEFORE_CAUTION):
                break
        return found

    def allow_for(self, errors: Vector) -> None:
        """Move the design, so that its rules also hold if a surrogate is wrong by so much."""
        self._errors, kept = errors, self.best
        if kept is not None and not (kept.shortfall or self.given_up):
            self._correct(kept)

    def confirm(self) -> None:
        """Check the best design on fresh samples, and move it for as long as it falls short."""
        for attempt in range(_MOST_CHECKS):
            assert self.best is not None
            best, rules, before = self.best, self.responses.rules, self._budget.spent
            check = self.checked(self.printed(best.assessment.design, best.assessment))
            self.checks = [check]
            short = ~check.confirms(self.responses.tails) & np.isfinite(self.tails[:rules])
            affordable = self._budget.remaining > 2 * (self._budget.spent - before)
            if best.shortfall or self.given_up or attempt + 1 == _MOST_CHECKS or not affordable:
                return
            # The check becomes the new aim, so the search's own sample is corrected by it.
            gaps = (np.maximum(best.assessment.aims, 0) - check.aims)[:rules]
            gaps = np.where(short, np.maximum(gaps, 0), 0)
            if not (np.isfinite(gaps).all() and gaps.any()):
                return
            self._caution[:rules] += gaps
            self._correct(best)
            if self.best is best:
                return

    def checked(self, design: Vector, count: int | None = None) -> Assessment:
        """Assess a design on fresh samples."""
        self._begin("check")
        count = count or self.effort.check
        if self.responses.calls_code:
            count = min(count, self.responses.budget.remaining - count // 20)
        return assess(self.responses, design, count, self._rng, None, count, self._errors)

    def printed(self, design: Vector, near: Assessment) -> Vector:
        """Return the design with as few digits as leave its rules as they are."""
        responses = self.responses
        sampled = (responses.tails > 0) & (not near.exact)
        allowed = np.where(sampled, _SETTLED * near.spreads, near.rounding)
        [before] = responses.paid(design[None]) if design is not near.design else [near.nominal]
        room = np.where(np.isnan(responses.tails) & ~responses.equalities, np.maximum(before, 0), 0)
        for digits in _DIGITS:
            short = to_digits(self._problem, design, digits)
            change = np.abs(responses.paid(short[None])[0] - before)
            if (change <= allowed + room)[: responses.rules].all():
                return short
        return design

    def _correct(self, kept: Contender) -> None:
        """Search again near a design whose aims have changed. Keep it if they can't be met."""
        self.best, checks = None, self.checks
        try:
            self.settle(self.assess(kept.assessment.design))
        finally:
            if not self.best or self.best.shortfall:
                self._keep(kept)
                self.checks = checks

    def _keep(self, candidate: Contender) -> None:
        self.best, self.guides, self.checks = candidate, [candidate.assessment], []

    def _widen_a_sample(self) -> None:
        """Make the rules hold on a whole sample, whose width a bisection finds."""
        assert self.best is not None
        low, high = _WIDTHS
        tried = [self.best]
        for _ in range(_WIDENINGS):
            width, size = math.sqrt(low * high), min(self.effort.fixed, _MOST_WIDENED)
            self.approximation = Approximation.of_widened_sample(self.responses, size, width)
            [design] = self.search_globally(self.best.assessment.design, _WIDENED_SHARE)
            too_narrow = False
            if self.latest and self.latest.best.feasible:
                tried.append(self._contender(design))
                self._offer(tried[-1])
                too_narrow = tried[-1].shortfall > 0
            low, high = (width, high) if too_narrow else (low, width)
        self.approximation = Approximation.nominal(self.responses)
        reached = self.best.assessment
        better = [each for each in tried if _gains(each.assessment.levels[-1], reached)]
        if better and not self.best.shortfall:
            nearest = min(better, key=lambda each: each.shortfall)
            self._bisect_between(reached.design, nearest.assessment.design)

    def _bisect_between(self, reliable: Vector, unreliable: Vector) -> None:
        """Move a reliable design towards an unreliable one, as far as it stays reliable.

        Pass or fail doesn't tell a search how near its limit is, so it stops short by a random
        amount. That misleads the bisection on the width, but not one on the design itself.
        """
        space = self._problem.space
        for _ in range(_DESIGN_BISECTIONS):
            ends = np.array([reliable, unreliable])
            [middle] = space.decode(space.encode(ends).mean(axis=0, keepdims=True))
            if (middle == ends).all(axis=1).any():  # They are neighbours on a grid.
                return
            candidate = self._contender(middle)
            # The whole interval must hold, or closing in would spend the room that the check needs.
            if candidate.shortfall or not candidate.assessment.confirms(self.tails).all():
                unreliable = middle
            else:
                reliable = middle
                self._offer(candidate)

    def _ask_for_less(self) -> None:
        """Find the highest reliability that all rules can have at once, by bisection."""
        asked, reliable = self.tails, self.responses.is_rule & np.isfinite(self.tails)
        if not reliable.any():
            return
        assert self.best is not None
        kept, low, self.given_up = self.best, _LEAST_INDEX, True
        high = float(-ndtri(max(asked[reliable].min(), 1e-9)))
        reached = max(
            each.value
            for each, own in zip(kept.assessment.joint_failures, reliable, strict=False)
            if own
        )
        low = max(low, min(float(-ndtri(reached)), high))
        try:
            for _ in range(_BISECTIONS):
                index = (low + high) / 2
                self.tails = np.where(reliable, np.maximum(asked, ndtr(-index)), asked)
                self.best, self.approximation = None, Approximation.nominal(self.responses)
                self.settle(self.assess(kept.assessment.design), _ROUNDS_BEFORE_CAUTION)
                if self.best and not self.best.shortfall:
                    kept, low = self.best, index
                else:
                    high = index
        finally:
            self._keep(kept)

    def _shortfall(self, found: Assessment) -> float:
        """Return how far the rules are from their aims in all, in standard deviations."""
        rules = self.responses.rules
        tails, spreads = self.tails[:rules], found.spreads[:rules]
        exact = found.exact | (tails == 0)
        allowed = np.where(np.isnan(tails), 1e-6, found.rounding[:rules])
        allowed += np.where(exact, 0, _SETTLED * spreads)
        misses = np.nan_to_num(np.maximum(-found.aims[:rules] - allowed, 0), nan=1e9, posinf=1e9)
        misses = np.arcsinh(misses / np.where(spreads > 0, spreads, 1))
        # Where a response has a heavy tail, its chance of failure says more than its spread.
        chances = np.array([each.value for each in found.joint_failures]).clip(_LEAST, 1 - _LEAST)
        gaps = np.nan_to_num(ndtri(chances) - ndtri(tails.clip(_LEAST)))
        # So it does where the response is stepped or undefined. Its miss then only breaks ties.
        by_chance = (found.stepped | np.isinf(found.aims))[:rules] & (tails > 0)
        misses = np.where(by_chance, 1e-3 * misses, misses)
        return float(np.where(misses > 0, np.maximum(misses, gaps), 0).sum())

    @property
    def _cost(self) -> int:
        return self.approximation.cost if self.responses.calls_code else 1

    def _allowance(self, share: float, cost: int) -> int:
        wanted = max(int(share * self.effort.evaluations) // cost, 1)
        if (allowed := min(wanted, self._budget.remaining // cost)) < 1:
            raise Stopped("evaluations")
        self.lacked_evaluations |= allowed <= int(self._problem.space.movable.sum()) + 1
        return allowed

    def _solve(self, problem: Problem, share: float, cost: int) -> Run:
        budget = self._budget
        seconds = max(_TIME_SHARE * budget.seconds_left, 1e-3) if budget.timed else None
        done = self._solver(problem, Limits(self._allowance(share, cost), seconds))
        budget.spent += done.evaluations * cost
        self.failed += done.failed_evaluations
        if done.error:
            raise done.error
        if done.stop == "interrupted" and done.best.found and self.nominal:
            raise Stopped("interrupted")
        return done

    def _search_locally(self, start: Vector) -> Matrix:
        self._begin("correction")
        problem = self.approximation.to_search(self.responses)
        size = int(problem.space.movable.sum())
        share = max(_LOCAL_SHARE, 30 * size * self._cost / self.effort.evaluations)
        evaluator = Evaluator(
            problem, Budget(self._allowance(min(share, _GLOBAL_SHARE), self._cost))
        )
        [point] = problem.space.encode(start[None])
        try:
            with suppress(Stopped), np.errstate(all="ignore"):
                evaluator.evaluate(point[None])
                if problem.space.discrete.any():
                    refine(evaluator, point, self._rng, HopLimits(_PATIENCE))
                else:
                    local_search(evaluator).polish_precisely(local_search(evaluator).polish(point))
        finally:
            self._budget.spent += evaluator.spent * self._cost
        return (
            problem.space.decode(evaluator.best.point[None])
            if evaluator.best.found
            else start[None]
        )

    def _designs_of(self, done: Run) -> Matrix:
        has_a_front = done.front is not None and len(done.front.archive)
        points = done.front.distinct()[0] if done.front and has_a_front else done.best.point[None]
        return self._problem.space.decode(points)

    def _begin(self, stage: str) -> None:
        self._timeline.begin(self._budget.spent, stage, "")


def _gains(now: float, old: Assessment) -> bool:
    was = old.levels[-1]
    return bool(now > was and not math.isclose(now, was, rel_tol=_SAME_OBJECTIVE))


def _beats(new: Contender, old: Contender) -> bool:
    shortfall, was_short = new.shortfall, old.shortfall
    if shortfall or was_short:
        return shortfall < 0.9 * was_short
    return _gains(new.assessment.levels[-1], old.assessment)
