"""The restarts of `auto` on a black box with real variables and no constraints.

Swarms, CMA-ES and local descents take turns, and each turn is an independent restart. While the
restarts agree they are short. Once they are contested, the kind of search that has ended lowest
gets most of the budget. The numbers were tuned on instances 1 to 3 of BBOB and on CEC2014.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from psoapps.algorithms.baselines.cmaes import default_population, largest_population
from psoapps.core.arrays import Vector
from psoapps.engine.best import Best
from psoapps.engine.budget import DEFAULT_EVALUATIONS
from psoapps.engine.driver import context_for, drive, drive_in_context
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.hops import STAGE, HopLimits
from psoapps.engine.method import Searcher
from psoapps.engine.searchers import SHADE_GENERATIONS, l_shade, swarm
from psoapps.engine.strategies import local_search, refine

# Sharing the budget. A share is of the whole budget, unless its name says "of the rest".
_CMA_WEIGHT = 2.0  # CMA-ES gains only from whole runs, so it may spend twice what the others do.
_RANK_FACTOR = 3  # A kind of search may spend a third as much for each other that has beaten it.
_TURN_TIME_SHARE = 0.7  # Under a time limit, no one turn takes all that is left.
_SOLVE_SHARE = 0.03  # One local solve, which on a rugged function could go on for ever.
_FINISH_SHARE = 0.03  # The finish begins with this much left. A turn may run on into half of it.
_EARLY_FINISH_SHARE = 0.15  # It may begin this early, if a population could not converge.
_OPEN_ENDED_FACTOR = 4  # With no limit on evaluations, plan for this many times what is spent.

# Swarms. A short search only has to find a valley for refinement.
_SHORT_PER_VARIABLE, _MOST_DOUBLINGS, _SHORT_SHARE = 100, 3, 0.03
# On a multimodal problem, a large population that shrinks slowly beats many short searches.
_LONG_PER_VARIABLE = 10_000  # The budget of the CEC competitions.
_LONG_SHARE, _LONG_SHARE_OF_THE_REST, _LONG_GENERATIONS = 0.4, 0.85, 300
_HOPS_SHARE, _LEAST_PATIENCE, _MOST_SWEEPS = 0.02, 4, 4

# CMA-ES.
_POPULATION_GROWTH = 4  # IPOP doubles it, but a budget that is shared allows fewer restarts.
_LEAST_GENERATIONS, _GENERATIONS_PER_VARIABLE = 100, 20  # About what a run needs to converge.
# A run that is not the best by then is ended. The first leaves more, since nothing is known yet.
_FIRST_CMA_SHARE_OF_THE_REST, _CMA_SHARE_OF_THE_REST = 0.6, 0.75
_HOPELESS_SPREADS = 100  # So is one that trails by this many times the spread of its scores.
_FINISH_STEP_EXPONENTS = (-3.0, -1.3)  # The finish's first steps are 0.1% to 5% of each range.

# Local descents.
_DESCENTS_SHARE, _FEW_DESCENTS, _MANY_DESCENTS = 0.08, 4, 8  # Many double with each turn.
_MOST_DRAWS = 100  # A start is the best of one draw for each variable, up to this many.
# A descent is ended if, at the pace of its last few gradients, it would need so many such
# stretches to catch up.
_STRETCH_GRADIENTS, _HOPELESS_STRETCHES = 4, 30


@dataclass
class _Member:
    """A kind of search, with what it has cost and gained."""

    search: Callable[[Best, bool], None]
    weight: float = 1.0
    turns: int = 0
    spent: int = 0
    best: Best = field(default_factory=lambda: Best(np.empty(0)))


class Portfolio:
    """Three kinds of search on one budget, which is None if only the time is limited."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, budget: int | None) -> None:
        self._evaluator, self._rng, self._budget = evaluator, rng, budget
        self._size = max(1, int(evaluator.space.movable.sum()))
        self._local = local_search(evaluator)
        self._swarms = _Member(self._swarm_turn)
        self._cma = _Member(self._cma_turn, _CMA_WEIGHT)
        self._descents = _Member(self._descents_turn)
        self._members = self._swarms, self._cma, self._descents
        self._population = default_population(self._size)
        self._generations = _LEAST_GENERATIONS + _GENERATIONS_PER_VARIABLE * self._size

    @property
    def is_spent(self) -> bool:
        """Whether too little is left for the next turn, so that the finish should have it."""
        least = self._share(_FINISH_SHARE)
        if all(each.turns for each in self._members) and self._next(True) is not self._descents:
            one_run = self._generations * default_population(self._size)
            least = min(self._share(_EARLY_FINISH_SHARE), one_run)
        return self._evaluator.remaining <= least

    def restart(self, end: Best, contested: bool) -> None:
        """Give the next kind of search a turn, within the portion whose best point is `end`.

        `contested` says that a restart has ended above the best, or that a target is unmet.
        """
        evaluator, member = self._evaluator, self._next(contested)
        before, most = evaluator.spent, evaluator.remaining - self._share(_FINISH_SHARE) // 2
        with evaluator.portion(max(1, most), _TURN_TIME_SHARE):
            member.search(end, contested)
        member.turns += 1
        member.spent += evaluator.spent - before
        if end.score < member.best.score:
            member.best = end

    def polish(self) -> None:
        """Polish the best point, since a run of CMA-ES may have been ended short of its minimum."""
        evaluator = self._evaluator
        evaluator.begin(STAGE, "finish")
        with evaluator.portion(min(self._rest // 2 + 1, self._share(_SOLVE_SHARE)), 0.5):
            self._local.polish_precisely(evaluator.best.copy())

    def search_around_the_best(self) -> None:
        """Spend the rest on CMA-ES from the best point, which steps over kinks and small minima."""
        evaluator = self._evaluator
        while evaluator.remaining:
            context = context_for(evaluator.space, self._rest, self._rng, first=False)
            context.starts, context.box = evaluator.best.point[None], evaluator.space.box
            options = {"step": 10 ** self._rng.uniform(*_FINISH_STEP_EXPONENTS), "restarts": 0}
            drive_in_context(evaluator, Searcher.named("cma-es", options), context)

    @property
    def _whole(self) -> int:
        return self._budget or max(DEFAULT_EVALUATIONS, _OPEN_ENDED_FACTOR * self._evaluator.spent)

    @property
    def _rest(self) -> int:
        return max(1, min(self._evaluator.remaining, self._whole - self._evaluator.spent))

    def _share(self, share: float) -> int:
        return max(1, int(share * self._whole))

    def _next(self, contested: bool) -> _Member:
        members, beats = self._members, self._evaluator.beats
        if not contested or not all(each.turns for each in members):
            return min(members, key=lambda each: each.turns)
        if self._cma.turns == 1:  # A small population says little of what a large one can do.
            return self._cma

        def weighted_cost(member: _Member) -> float:
            rank = sum(beats(other.best, member.best) for other in members)
            return float(member.spent * _RANK_FACTOR**rank / member.weight)

        return min(members, key=weighted_cost)

    def _swarm_turn(self, end: Best, contested: bool) -> None:
        """Search with a swarm at first and with L-SHADE later, and refine what it finds."""
        size, turns = self._size, self._swarms.turns
        if contested and turns:
            most = min(self._share(_LONG_SHARE), math.ceil(_LONG_SHARE_OF_THE_REST * self._rest))
            budget = min(_LONG_PER_VARIABLE * size * turns, most)
            searcher = l_shade(budget // _LONG_GENERATIONS, size)
        else:
            growth = 2 ** min(turns, _MOST_DOUBLINGS) * max(1, self._whole / DEFAULT_EVALUATIONS)
            budget = min(int(_SHORT_PER_VARIABLE * size * growth), self._share(_SHORT_SHARE))
            searcher = l_shade(budget // SHADE_GENERATIONS, size) if turns else swarm(budget)
        drive(self._evaluator, searcher, budget, self._rng, time_share=0.5)
        if end.found:
            limits = HopLimits(
                patience=_LEAST_PATIENCE + size // 2,
                evaluations=self._share(_HOPS_SHARE),
                each_solve=self._share(_SOLVE_SHARE),
                sweeps=_MOST_SWEEPS,
            )
            refine(self._evaluator, end.point, self._rng, limits)

    def _cma_turn(self, end: Best, contested: bool) -> None:
        """Make one run of CMA-ES, with a larger population than the last if that is called for."""
        evaluator, rival = self._evaluator, self._evaluator.best.score
        share = _CMA_SHARE_OF_THE_REST if self._cma.turns else _FIRST_CMA_SHARE_OF_THE_REST
        allowance, before = share * self._rest, evaluator.spent
        growing = contested and self._cma.turns > 0
        if growing:
            affordable = int(allowance / self._generations)
            most = min(affordable, largest_population(len(evaluator.space)))
            wanted = min(_POPULATION_GROWTH * self._population, most)
            self._population = max(default_population(self._size), wanted)

        def is_hopeless(scores: Vector) -> bool:
            if end.score <= rival:
                return False
            if evaluator.spent - before > allowance:
                return True
            if not growing or len(scores) == 1:
                return False
            spread = float(scores.max()) - float(scores.min())
            return _HOPELESS_SPREADS * spread < end.score - rival

        searcher = Searcher.named("cma-es", {"population": self._population, "restarts": 0})
        with evaluator.portion(until=is_hopeless):
            drive(evaluator, searcher, self._rest, self._rng)

    def _descents_turn(self, end: Best, contested: bool) -> None:
        """Descend from random starts, which suits many separate basins with no trend among them."""
        evaluator, rival = self._evaluator, self._evaluator.best.copy()
        space = evaluator.space if evaluator.ranges is None else evaluator.ranges.space
        evaluator.begin("descents")
        with evaluator.portion(self._share(_DESCENTS_SHARE)):
            for _ in range(_MANY_DESCENTS << self._descents.turns if contested else _FEW_DESCENTS):
                draws = space.usual.sample(self._rng, min(self._size, _MOST_DRAWS))
                self._descend(draws[evaluator.scores(draws).argmin()], end.score)
        if end.found and not (contested and evaluator.beats(rival, end)):
            with evaluator.portion(self._share(_SOLVE_SHARE)):
                self._local.polish_precisely(end.copy())

    def _descend(self, start: Vector, rival: float) -> None:
        """Descend from a start, for as long as there is hope of beating the score `rival`."""
        evaluator = self._evaluator
        stretch = _STRETCH_GRADIENTS * (2 if evaluator.has_gradients else self._size + 1)
        checked_at, last_score = evaluator.spent, math.inf

        def is_hopeless(_: Vector) -> bool:
            nonlocal checked_at, last_score
            if evaluator.spent < checked_at + stretch:
                return False
            gain = last_score - best.score
            checked_at, last_score = evaluator.spent, best.score
            return _HOPELESS_STRETCHES * gain < best.score - rival

        with evaluator.portion(until=is_hopeless) as best:
            self._local.polish(start)
        evaluator.shortlist.offer(best)
