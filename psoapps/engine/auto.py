"""`auto`: independent restarts of search and refinement, until enough of them agree."""

import numpy as np

from psoapps.core.result import Agreement
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Best, Evaluator
from psoapps.engine.method import Searcher
from psoapps.engine.refine import refine

_ENOUGH_AGREEING = 3
_FIRST_BUDGET_PER_VARIABLE = 1_500
_BUDGET_GROWTH = 1.5


class Auto:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng = evaluator, rng
        self._restarts: list[Best] = []

    @property
    def agreement(self) -> Agreement:
        best = self._evaluator.best
        agreeing = sum(end.feasible and end.matches(best) for end in self._restarts)
        return Agreement(len(self._restarts), agreeing)

    def run(self) -> None:
        evaluator = self._evaluator
        budget = _FIRST_BUDGET_PER_VARIABLE * len(evaluator.space)
        while evaluator.remaining and self.agreement.agreeing < _ENOUGH_AGREEING:
            # A last restart with only scraps of budget would tell nothing.
            last = evaluator.remaining < 2 * budget
            with evaluator.portion(evaluator.remaining if last else budget) as end:
                self._restarts.append(end)
                self._search_and_refine()
            budget = int(budget * _BUDGET_GROWTH)

    def _search_and_refine(self) -> None:
        evaluator = self._evaluator
        # Hops on a surrogate explore far better than a swarm does, so they get most of the budget.
        share = 0.1 if evaluator.structure.surrogate else 0.5
        searcher = Searcher.named("spadepso", {})
        found = drive(evaluator, searcher, max(1, int(share * evaluator.remaining)), self._rng)
        if found.found:
            refine(evaluator, found.point, self._rng)
