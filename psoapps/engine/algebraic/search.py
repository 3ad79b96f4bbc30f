"""`auto` on a problem of formulas: bounds and heuristics take turns until they meet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.core.program import Program
from psoapps.core.result import Agreement
from psoapps.engine.algebraic.bisection import bisect, suits_bisection
from psoapps.engine.algebraic.bounding import LINEAR_GAP, NONLINEAR_GAP, Bounding, Findings
from psoapps.engine.algebraic.descents import FROM_AFAR, Descents
from psoapps.engine.algebraic.heuristics import Heuristics
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.best import Best
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.method import Searcher

_SAMPLED = 20  # The first points show the size of each constraint, and give an answer at once.
# Work is an estimate of seconds. A turn is at least this long, and a share of the work so far.
_SHORTEST_TURN, _TURN_SHARE = 0.03, 0.1
_UNANIMOUS, _UNANIMOUS_IF_SLOW, _SLOW = 12, 4, 3.0  # Restarts that end it if all of them agree.
_SWARM_EVERY, _SWARM_POPULATION, _SWARM_GENERATIONS = 5, 20, 30
_PER_SWARM_NODE = 2e-6  # The work of a node in one generation.
_CONTRADICTION = 1e-5  # A bound that a design beats by this share is wrong, and is dropped.


@dataclass
class _Method:
    name: str
    steps: Iterator[None]
    share: float
    work: float = 0.0


class AlgebraicSearch:
    def __init__(
        self, evaluator: Evaluator, program: Program, rng: np.random.Generator, patience: float
    ) -> None:
        self._evaluator, self._program, self._rng = evaluator, program, rng
        self.descents, self.findings = Descents(evaluator, program), Findings()
        self._patience = patience  # The search ends after so much work without a gain.
        self._ends: list[Best] = []
        self._gained_at, self._gained = 0.0, evaluator.best.copy()

    @property
    def agreement(self) -> Agreement:
        ends = [end for end in self._ends if end.feasible]
        same = sum(self._evaluator.same(end, self._evaluator.best) for end in ends)
        return Agreement(len(ends), same)

    @property
    def bound(self) -> float | None:
        """The highest proven limit on the minimised objective, if there is one."""
        best = self.descents.incumbent
        allowed = best + _CONTRADICTION * abs(best) + self.descents.resolution
        highest = max((each for each in self.findings.bounds if each <= allowed), default=-math.inf)
        return min(highest, best) if highest > -math.inf else None

    @property
    def proven(self) -> bool:
        return self._is_within(LINEAR_GAP if self._program.is_linear else NONLINEAR_GAP)

    @property
    def proven_exactly(self) -> bool:
        return self._is_within(LINEAR_GAP)

    def _is_within(self, gap: float) -> bool:
        """Return whether the best design is proven to be within this share of the optimum."""
        best, bound = self.descents.incumbent, self.bound
        if bound is None or best == math.inf:
            return False
        return best - bound <= gap * abs(best) + self.descents.resolution

    def run(self) -> None:
        descents, evaluator = self.descents, self._evaluator
        with np.errstate(all="ignore"):
            self._sample()
            if (ranges := descents.tightened(descents.ranges)) is None:
                self.findings.infeasible = not evaluator.best.feasible
            else:
                self._take_turns(self._methods(ranges))
            if self.findings.infeasible:  # The report shows the least infeasible design.
                evaluator.begin("interior point")
                start = descents.nodes_at(evaluator.best.point)
                if end := descents.descend(start, descents.ranges, FROM_AFAR):
                    descents.judge(end.z)

    def _sample(self) -> None:
        evaluator, space = self._evaluator, self.descents.space
        points = space.usual.sample(self._rng, max(min(_SAMPLED, evaluator.remaining // 8), 1))
        given = space.encode(space.start[None])[0]
        points[0] = np.where(np.isnan(given), points[0], given)
        evaluator.begin("starts")
        evaluator.evaluate(points)
        self._start = None if np.isnan(given).all() else points[0]

    def _methods(self, ranges: Ranges) -> list[_Method]:
        heuristics = Heuristics(self.descents, ranges, self._rng)
        bounding = Bounding(self.descents, ranges, self._rng, self.findings)
        neighbourhoods = heuristics.neighbourhoods(bounding.refinements)
        if self._program.is_linear:
            return [
                _Method("highs", bounding.rounds(), 1),
                _Method("neighbourhoods", neighbourhoods, 0.4),
                _Method("dives", self._restarts(heuristics), 0.05),
            ]
        if len(integers := heuristics.integers):
            methods = [
                _Method("dives", self._restarts(heuristics), 0.25),
                _Method("branch and bound", bounding.rounds(), 1),
                _Method("neighbourhoods", neighbourhoods, 0.6),
                _Method("hops", heuristics.hops(), 0.25),
            ]
            if suits_bisection(ranges, integers):
                steps = bisect(self.descents, ranges, integers, self.findings)
                methods.append(_Method("bisection", steps, 0.7))
            return methods
        return [
            _Method("interior point", self._restarts(heuristics), 1),
            _Method("branch and bound", bounding.rounds(), 0.7),
            _Method("hops", heuristics.hops(), 0.5),
        ]

    def _take_turns(self, methods: list[_Method]) -> None:
        descents = self.descents
        while not self._is_over():
            method, before = min(methods, key=lambda each: each.work / each.share), descents.work
            self._evaluator.begin(method.name)
            for _ in method.steps:
                descents.work += 1e-4  # Even a step that finds nothing to do takes time.
                turn_is_over = descents.work - before > max(_SHORTEST_TURN, _TURN_SHARE * before)
                if self._is_over() or turn_is_over:
                    break
            else:
                methods.remove(method)
            method.work += descents.work - before

    def _is_over(self) -> bool:
        evaluator, work = self._evaluator, self.descents.work
        evaluator.spend(0)
        if evaluator.best.feasible and evaluator.beats(evaluator.best, self._gained):
            self._gained_at, self._gained = work, evaluator.best.copy()
        findings = self.findings
        if self.proven or findings.infeasible or findings.runaway or self.descents.diverged:
            return True
        if evaluator.target is not None and not math.isinf(self._patience):
            return work > 10 * self._patience
        restarts, agreeing = self.agreement.restarts, self.agreement.agreeing
        enough = _UNANIMOUS_IF_SLOW if work > _SLOW else _UNANIMOUS
        if restarts == agreeing >= enough + len(self._ends) - restarts:
            return True
        return work - self._gained_at > max(self._patience, self._gained_at)

    def _restarts(self, heuristics: Heuristics) -> Iterator[None]:
        descents, evaluator = self.descents, self._evaluator
        for number in count():
            if not number and self._start is not None:
                z = descents.nodes_at(self._start)
            elif number % _SWARM_EVERY == _SWARM_EVERY - 1:
                stage = evaluator.timeline.stage
                swarm = Searcher.named("spadepso", {"population": _SWARM_POPULATION})
                found = drive(evaluator, swarm, _SWARM_POPULATION * _SWARM_GENERATIONS, self._rng)
                z = descents.nodes_at(found.point)
                descents.work += _SWARM_GENERATIONS * (2e-4 + _PER_SWARM_NODE * min(len(z), 2_000))
                evaluator.begin(stage)
            else:
                z = heuristics.random_start()
            end = heuristics.restart(z)
            if not len(heuristics.integers):  # Dives may all pass through one relaxed optimum.
                self._ends.append(end)
            yield
