"""`auto` for a problem with permutations: every order if they are few, or else annealing runs."""

import math
from itertools import count, permutations, product

import numpy as np

from psoapps.core.problem import Problem
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.annealing import Annealing, chains_for, move_count, reheat
from psoapps.engine.local.hops import HopLimits
from psoapps.engine.local.order_moves import spans_of
from psoapps.engine.strategies import refine_near

_MOST_ENUMERATED = math.factorial(8)  # Restarts that agree would cost about as much.
_ORDERS_AT_ONCE = 1_000
_FIRST_SWEEPS = 25  # The first restart has this many evaluations for each move.
_GROWTH = 2  # Each restart that settles nothing makes the next one longer by this factor.
_ENOUGH_AGREEING = 8  # They must also be most of the restarts.
# Where more than this share of moves changes nothing, most restarts may end on one wide level,
# while a better one is hard to enter.
_PLATEAU_SHARE = 0.05
_MOST_FOR_THE_PACE = 32
_PATIENCE = 8  # The hops without a gain that end the refinement of the other variables.


def is_only_an_order(problem: Problem) -> bool:
    """Return whether there is one objective, and nothing to choose but permutations."""
    space = problem.space
    return space.has_orders and bool(space.permuted[space.movable].all()) and not problem.objectives


class OrderSearch:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng, space = evaluator, rng, evaluator.space
        self._mixed = not is_only_an_order(evaluator.problem)
        self._orders = math.prod(math.factorial(n) for _, n in spans_of(space))
        self._annealings: list[tuple[Best, Annealing]] = []

    @property
    def on_a_plateau(self) -> bool:
        """Whether the best value is a level on which restarts would agree, right or wrong."""
        evaluator = self._evaluator
        shares = [
            run.level_share for end, run in self._annealings if evaluator.same(end, evaluator.best)
        ]
        is_wide = bool(shares) and np.mean(shares) > _PLATEAU_SHARE
        return bool(is_wide) and self._orders > _MOST_ENUMERATED

    def run(self, ends: list[Best]) -> None:
        """Search until the restarts agree, or the budget is spent. Add each one's end to `ends`."""
        evaluator = self._evaluator
        if not self._mixed and self._orders <= min(_MOST_ENUMERATED, evaluator.remaining):
            self._enumerate()
            return
        length = _FIRST_SWEEPS * move_count(evaluator)
        clock, timed = evaluator.budget.clock, evaluator.budget.timed
        spent_before, began = evaluator.spent, clock()
        if timed:  # A first batch shows the pace.
            evaluator.begin("annealing")
            size = min(chains_for(length), _MOST_FOR_THE_PACE)
            evaluator.evaluate(evaluator.space.usual.sample(self._rng, size))
        for number in count():
            evaluator.spend(0)
            in_time = math.inf  # The evaluations that the time left allows.
            if timed and (seconds := clock() - began):
                in_time = (evaluator.spent - spent_before) / seconds * evaluator.budget.seconds_left
            # What would be left after it must be enough for a longer one.
            is_last = min(evaluator.remaining, in_time) < (1 + _GROWTH + self._mixed) * length
            evaluations = evaluator.remaining if is_last else length * (1 + self._mixed)
            with evaluator.portion() as end:
                ends.append(end)
                self._restart(end, number, evaluations, in_time)
            while is_last and evaluator.best.found and not self._mixed:
                if evaluator.exhausted or not evaluator.remaining:
                    return
                # Where evaluations are cached, the repeats have left some over.
                reheat(evaluator, evaluator.best.point, self._rng, _FIRST_SWEEPS)
            agreeing = sum(each.feasible and evaluator.same(each, evaluator.best) for each in ends)
            if (
                self.on_a_plateau
                or evaluator.target is not None
                or 2 * agreeing <= max(len(ends), 2)
            ):
                length *= _GROWTH
            elif agreeing >= _ENOUGH_AGREEING:
                return

    def _restart(self, end: Best, number: int, evaluations: int, in_time: float) -> None:
        evaluator, rng = self._evaluator, self._rng
        space, share = evaluator.space, 0.5 if self._mixed else 1.0  # A polish needs the rest.
        length, in_time = max(int(share * evaluations), 1), max(share * in_time, 1)
        starts = space.usual.sample(rng, chains_for(int(min(length, in_time))))
        given = space.encode(space.start[None]) if number == 0 else np.full_like(starts, np.nan)
        annealing = Annealing(evaluator, np.where(np.isnan(given), starts, given), rng)
        self._annealings.append((end, annealing))
        evaluator.begin("annealing")
        with evaluator.portion(evaluations):
            with evaluator.portion(length, share):
                melt = bool(np.isnan(given[0, space.permuted]).any())
                annealing.run(length, melt, in_time)
            if self._mixed and end.found:
                refine_near(evaluator, end.point, rng, HopLimits(_PATIENCE + number))
        evaluator.shortlist.offer(end)

    def _enumerate(self) -> None:
        evaluator, space = self._evaluator, self._evaluator.space
        each = (permutations(range(columns.stop - columns.start)) for columns in space.permutations)
        values = np.tile(space.lower, (self._orders, 1))
        values[:, space.permuted] = [sum(orders, ()) for orders in product(*each)]
        evaluator.begin("enumeration")
        for first in range(0, len(values), _ORDERS_AT_ONCE):
            evaluator.evaluate(space.encode(values[first : first + _ORDERS_AT_ONCE]))
