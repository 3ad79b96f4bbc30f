"""`auto`: independent restarts of search and refinement, until enough of them agree.

The numbers here were tuned on the engineering cases and on CEC2014.
"""

import math
from contextlib import closing
from itertools import count

import numpy as np

from psoapps.core.problem import Problem
from psoapps.core.result import Agreement
from psoapps.core.structure import Likelihood, is_large_fit
from psoapps.engine.best import Best
from psoapps.engine.budget import DEFAULT_EVALUATIONS
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.from_afar import LARGE_DESIGN
from psoapps.engine.local.hops import HopLimits
from psoapps.engine.method import Searcher
from psoapps.engine.opening import open_with_descents, suits_an_opening
from psoapps.engine.orders import OrderSearch
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.portfolio import Portfolio
from psoapps.engine.restarts import memetic_restarts
from psoapps.engine.searchers import SHADE_GENERATIONS, l_shade, swarm
from psoapps.engine.strategies import refine, strategy_for

# When to stop.
_ENOUGH_AGREEING = 4  # Restarts that must end at the best value, if none ends elsewhere.
_MOST_EXTRA_AGREEING = 4  # Each restart that ends elsewhere asks for one more, up to this many.
_RESTARTS_ON_A_PLATEAU = 7  # Each is twice as long as the last, and then the search gives up.
_LEAST_USEFUL_SHARE = 20  # With under 1/20 of what is spent left, a restart would mean nothing.

# The size of a restart.
_MOST_LENGTHENINGS = 40  # No budget is larger, and the growth must not overflow.
_GRADIENTS_PER_VARIABLE = 150  # What the local solver may need, when each takes n + 1 evaluations.
_LARGE_RESTART_SHARE = 0.5  # In many variables that is the whole budget, so it gets half the rest.
_LARGE_SOLVE_SHARE = 0.2  # One local solve gets this share of that, so that a sweep can follow.
_LEAST_PATIENCE, _PATIENCE_PER_RESTART = 4, 2  # Hops without a gain; later restarts try harder.

# Two methods take turns, so that agreement means more. L-SHADE gets the longer searches.
_SWARM_RESTARTS = (0, 2)


class Auto:
    def __init__(
        self,
        evaluator: Evaluator,
        rng: np.random.Generator,
        budget: int | None = None,
        spreader: Spreader[Problem] | None = None,
    ) -> None:
        self._evaluator, self._rng, self._spreader = evaluator, rng, spreader
        self._size = max(1, int(evaluator.space.movable.sum()))
        self._strategy = strategy_for(evaluator.structure)
        unconstrained = not (len(evaluator.equalities) or evaluator.space.discrete.any())
        self._has_portfolio = self._strategy.restarts.portfolio and unconstrained
        self._budget = budget
        # A user who raises the budget asks for more certainty, so each restart grows with it.
        self._budget_factor = max(1, (budget or 0) / DEFAULT_EVALUATIONS)
        self._restarts: list[Best] = []
        self.stalled = False  # It gave up on a plateau.
        self._tested = (np.inf, False)  # The score last tested for a plateau, and the answer.
        self._orders = OrderSearch(evaluator, rng) if evaluator.space.has_orders else None

    @property
    def agreement(self) -> Agreement:
        evaluator = self._evaluator
        agreeing = sum(end.found and evaluator.same(end, evaluator.best) for end in self._restarts)
        restarts = sum(end.found for end in self._restarts)
        return Agreement(restarts, 0 if agreeing and self._on_a_plateau() else agreeing)

    def _on_a_plateau(self) -> bool:
        """Return whether the best point is one at which restarts would end, right or wrong."""
        if self._orders is not None:
            return self._orders.on_a_plateau
        structure, values = self._evaluator.structure, self._evaluator.best_values
        test = structure.on_a_plateau if isinstance(structure, Likelihood) else None
        if test is None or values is None:
            return False
        if self._tested[0] != self._evaluator.best.score:
            self._tested = self._evaluator.best.score, test(values)
        return self._tested[1]

    def run(self) -> None:
        evaluator, plan = self._evaluator, self._strategy.restarts
        if not evaluator.space.movable.any():
            drive(evaluator, self._searcher(0, 1), 1, self._rng)
            return
        if self._orders is not None:
            self._orders.run(self._restarts)
            return
        if (suggested := evaluator.structure.starts) is not None:  # No swarm would get near them.
            evaluator.begin("starts")
            evaluator.scores(evaluator.space.encode(suggested))
            self._refine_the_best()
            return
        if is_large_fit(evaluator.structure):
            with closing(memetic_restarts(evaluator, self._rng, self._spreader)) as ends:
                for restart, (end, finished) in enumerate(ends):
                    self._restarts.append(end)
                    if finished and self._is_over(restart):
                        return
        if self._has_portfolio:
            self._share_the_budget()
            return
        if plan.portfolio and suits_an_opening(evaluator):
            budget = self._budget or DEFAULT_EVALUATIONS
            unanimous = open_with_descents(evaluator, self._rng, budget, self._restarts)
            if unanimous and evaluator.target is None:
                return
            self._restarts.clear()
        for restart in count():
            # Past the first few, only restarts that disagree call for longer ones.
            disagreeing = restart - self.agreement.agreeing
            lengthenings = min(restart, max(_ENOUGH_AGREEING - 1, disagreeing + 1))
            growth = plan.growth ** min(lengthenings, _MOST_LENGTHENINGS)
            wanted = plan.first_search * self._size * self._budget_factor * growth
            least_useful = min(evaluator.spent // _LEAST_USEFUL_SHARE, wanted)
            if evaluator.best.found and evaluator.remaining < least_useful:
                self._refine_the_best()
            self._restart(restart, wanted)
            if self._is_over(restart):
                return

    def _share_the_budget(self) -> None:
        evaluator = self._evaluator
        portfolio = Portfolio(evaluator, self._rng, self._budget)
        while not (evaluator.best.found and portfolio.is_spent) and not self._enough_agree():
            evaluator.spend(0)  # A turn ends quietly at a limit, and the run must not.
            disagree = len(self._restarts) > self.agreement.agreeing
            with evaluator.portion() as end:
                self._restarts.append(end)
                portfolio.restart(end, contested=disagree or evaluator.target is not None)
        portfolio.polish()
        if not self._enough_agree():  # The polish may have shown that they all ended short.
            portfolio.search_around_the_best()

    def _is_over(self, restart: int) -> bool:
        evaluator = self._evaluator
        if not evaluator.remaining or self._enough_agree():
            return True
        self.stalled = restart + 1 >= _RESTARTS_ON_A_PLATEAU and self._on_a_plateau()
        is_last = restart + 1 == self._strategy.restarts.fruitless_restarts
        return self.stalled or (is_last and not evaluator.best.found)

    def _refine_the_best(self) -> None:
        evaluator = self._evaluator
        limits = HopLimits(evaluator.remaining)
        refine(evaluator, evaluator.best.point, self._rng, limits, self._spreader)

    def _enough_agree(self) -> bool:
        evaluator, agreement = self._evaluator, self.agreement
        if evaluator.target is not None:  # Had it been met, the run would have ended.
            return False
        disagreeing = agreement.restarts - agreement.agreeing if evaluator.best.feasible else np.inf
        # On a grid, the minimum that is easiest to find is often not the lowest.
        enough = _ENOUGH_AGREEING * (2 if evaluator.space.discrete.all() else 1)
        return agreement.agreeing >= enough + min(disagreeing, _MOST_EXTRA_AGREEING)

    def _restart(self, number: int, wanted: float) -> None:
        evaluator, size, plan = self._evaluator, self._size, self._strategy.restarts
        share = plan.search_share
        total = wanted / share
        if not self._strategy.exact_gradient:
            total = max(total, _GRADIENTS_PER_VARIABLE * size * (size + 1))
        elif plan.hops_end_themselves or evaluator.remaining < 2 * total:
            total = evaluator.remaining  # What would be left is too little for another restart.
        most, each_solve = evaluator.remaining, None
        if size > LARGE_DESIGN and not self._strategy.exact_gradient:
            most = math.ceil(_LARGE_RESTART_SHARE * most)
            total, each_solve = min(total, most), math.ceil(_LARGE_SOLVE_SHARE * most)
        budget = max(1, int(min(wanted, 2 * share * most)))
        with evaluator.portion(int(total)) as end:
            self._restarts.append(end)
            if not number and self._strategy.from_the_start:
                self._strategy.from_the_start(evaluator, self._rng)
            drive(evaluator, self._searcher(number, budget), budget, self._rng, share)
            # A fit's hops also try sizes that a swarm hardly ever does, so they may yet find one.
            if end.found or plan.hops_end_themselves:
                limits = HopLimits(self._patience(number), each_solve=each_solve)
                refine(evaluator, end.point, self._rng, limits)

    def _patience(self, restart: int) -> int:
        return _LEAST_PATIENCE + self._size // 2 + _PATIENCE_PER_RESTART * restart

    def _searcher(self, restart: int, budget: int) -> Searcher:
        if restart in _SWARM_RESTARTS or self._strategy.restarts.swarms_only:
            return swarm(budget)
        return l_shade(budget // SHADE_GENERATIONS, self._size)
