"""`auto`: independent restarts of search and refinement, until enough of them agree."""

from itertools import count

import numpy as np

from psoapps.core.result import Agreement
from psoapps.engine.best import Best
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.limits import DEFAULT_EVALUATIONS
from psoapps.engine.method import Searcher
from psoapps.engine.refine import refine

_FIRST_SEARCH_PER_VARIABLE = 100
_MOST_FRUITLESS_RESTARTS = 7  # Of a fit, where a failure can cost more than a success.
_SWARM_RESTARTS = (0, 2)
_ENOUGH_AGREEING, _MOST_EXTRA_AGREEING = 4, 4


class Auto:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng = evaluator, rng
        self._size = max(1, int(evaluator.space.movable.sum()))
        self._restarts: list[Best] = []

    @property
    def agreement(self) -> Agreement:
        evaluator = self._evaluator
        agreeing = sum(end.found and evaluator.same(end, evaluator.best) for end in self._restarts)
        return Agreement(sum(end.found for end in self._restarts), agreeing)

    def run(self) -> None:
        evaluator = self._evaluator
        if not evaluator.space.movable.any():
            drive(evaluator, self._searcher(0, 1), 1, self._rng)
            return
        # Hops on a surrogate explore far better than a swarm does, so they get most of the budget.
        # They also gain less from a longer run than a swarm does.
        search_share, growth = (0.07, 1.4) if evaluator.structure.surrogate else (1 / 3, 2)
        # With curvature, a descent costs no more than a few generations, so searches are short.
        first = _FIRST_SEARCH_PER_VARIABLE / (5 if evaluator.structure.curvature else 1)
        # A user who raises the budget asks for more certainty, so each restart grows with it.
        generosity = max(1, (evaluator.limits.evaluations or 0) / DEFAULT_EVALUATIONS)
        for restart in count():
            # Past the first few, only restarts that disagree call for longer ones.
            doubts = restart - self.agreement.agreeing
            lengthenings = min(restart, max(_ENOUGH_AGREEING - 1, doubts + 1), 40)
            wanted = first * self._size * generosity * growth**lengthenings
            if evaluator.best.found and evaluator.remaining < min(evaluator.spent // 20, wanted):
                # Too little is left for a restart that would mean anything.
                refine(evaluator, evaluator.best.point, self._rng, patience=evaluator.remaining)
            self._restart(restart, wanted, search_share)
            if not evaluator.remaining or self._convinced():
                return
            hopeless = restart + 1 == _MOST_FRUITLESS_RESTARTS and not evaluator.best.found
            if hopeless and evaluator.structure.curvature:
                return

    def _convinced(self) -> bool:
        """Each restart that ends elsewhere shows a rugged problem, which needs more evidence."""
        evaluator, agreement = self._evaluator, self.agreement
        if evaluator.limits.target is not None:  # Met, it would have ended the run.
            return False
        doubts = agreement.restarts - agreement.agreeing if evaluator.best.feasible else np.inf
        # On a grid, the valley that is easiest to find is often not the lowest.
        enough = _ENOUGH_AGREEING * (2 if evaluator.space.discrete.all() else 1)
        return agreement.agreeing >= enough + min(doubts, _MOST_EXTRA_AGREEING)

    def _restart(self, number: int, wanted: float, search_share: float) -> None:
        evaluator, size = self._evaluator, self._size
        total = wanted / search_share
        if evaluator.structure.curvature:  # Its hops end themselves.
            total = evaluator.remaining
        elif not evaluator.structure.surrogate:  # Differences cost an evaluation for each variable.
            total = max(total, 150 * size * (size + 1))
        elif evaluator.remaining < 2 * total:  # The scraps that it would leave are of no use.
            total = evaluator.remaining
        budget = max(1, int(min(wanted, 2 * search_share * evaluator.remaining)))
        with evaluator.portion(int(total)) as end:
            self._restarts.append(end)
            found = drive(
                evaluator, self._searcher(number, budget), budget, self._rng, search_share
            )
            # A fit's hops also try sizes that a swarm hardly ever does, so they may yet find one.
            if found.found or evaluator.structure.curvature:
                refine(evaluator, found.point, self._rng, patience=4 + size // 2 + 2 * number)

    def _searcher(self, restart: int, budget: int) -> Searcher:
        """Two methods take turns, so that agreement means more. L-SHADE gets the long ones."""
        if restart in _SWARM_RESTARTS or self._evaluator.structure.surrogate:
            population = min(max(budget // 50, 10), 40)
            return Searcher.named("spadepso", {"population": population, "bounds": "clip"})
        population = min(max(budget // 150, 12), 18 * self._size, 1_000)
        return Searcher.named("l-shade", {"population": population})
