"""`auto`: independent restarts of search and refinement, until enough of them agree."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.core.result import Agreement
from psoapps.engine.best import Best
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.limits import DEFAULT_EVALUATIONS
from psoapps.engine.method import Searcher
from psoapps.engine.refine import refine

_SWARM_RESTARTS = (0, 2)
_ENOUGH_AGREEING, _MOST_EXTRA_AGREEING = 4, 4
_SCOUTS, _SCOUT_HOPS_SHARE = 2, 0.04  # The restarts that tell whether a problem is rugged.
_LONG_SEARCH_PER_VARIABLE, _LONG_SEARCH_SHARE = 10_000, 0.9


@dataclass(frozen=True)
class Tactics:
    """How a restart spends its budget, given what the problem offers."""

    first_search: int = 100  # Evaluations for each variable.
    growth: float = 2.0
    search_share: float = 1 / 3
    by_differences: bool = False  # Each slope then costs an evaluation for each variable.
    swarms_only: bool = False
    hops_end_themselves: bool = False
    fruitless_restarts: int | None = None  # After so many in which every point failed, give up.
    long_search: bool = False  # One follows if the first restarts disagree.

    @classmethod
    def suited_to(cls, evaluator: Evaluator) -> "Tactics":
        structure = evaluator.structure
        if structure.surrogate:  # Its hops explore far better than a swarm, and need no long runs.
            return cls(growth=1.4, search_share=0.07, swarms_only=True)
        if structure.curvature:  # A descent costs a few generations, and a failure can cost more.
            return cls(first_search=20, hops_end_themselves=True, fruitless_restarts=7)
        featureless = not (structure.residuals or structure.components or structure.terms)
        free = not (len(evaluator.equalities) or evaluator.space.discrete.any())
        return cls(by_differences=True, long_search=featureless and free)


class Auto:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng = evaluator, rng
        self._size = max(1, int(evaluator.space.movable.sum()))
        self._tactics = Tactics.suited_to(evaluator)
        self._restarts: list[Best] = []

    @property
    def agreement(self) -> Agreement:
        evaluator = self._evaluator
        agreeing = sum(end.found and evaluator.same(end, evaluator.best) for end in self._restarts)
        return Agreement(sum(end.found for end in self._restarts), agreeing)

    def run(self) -> None:
        evaluator, tactics = self._evaluator, self._tactics
        if not evaluator.space.movable.any():
            drive(evaluator, self._searcher(0, 1), 1, self._rng)
            return
        if (suggested := evaluator.structure.starts) is not None:  # No swarm would get near them.
            evaluator.begin("starts")
            evaluator.scores(evaluator.space.encode(suggested))
            refine(evaluator, evaluator.best.point, self._rng, patience=evaluator.remaining)
            return
        # A user who raises the budget asks for more certainty, so each restart grows with it.
        generosity = max(1, (evaluator.limits.evaluations or 0) / DEFAULT_EVALUATIONS)
        for restart in count():
            # Past the first few, only restarts that disagree call for longer ones.
            doubts = restart - self.agreement.agreeing
            lengthenings = min(restart, max(_ENOUGH_AGREEING - 1, doubts + 1), 40)
            wanted = tactics.first_search * self._size * generosity * tactics.growth**lengthenings
            if evaluator.best.found and evaluator.remaining < min(evaluator.spent // 20, wanted):
                # Too little is left for a restart that would mean anything.
                refine(evaluator, evaluator.best.point, self._rng, patience=evaluator.remaining)
            if tactics.long_search and restart == _SCOUTS and (doubts or self._target_unmet):
                self._long_restart()
            else:
                self._restart(restart, wanted)
            if not evaluator.remaining or self._convinced():
                return
            if restart + 1 == tactics.fruitless_restarts and not evaluator.best.found:
                return

    @property
    def _target_unmet(self) -> bool:
        return self._evaluator.limits.target is not None  # Met, it would have ended the run.

    def _convinced(self) -> bool:
        """Each restart that ends elsewhere shows a rugged problem, which needs more evidence."""
        evaluator, agreement = self._evaluator, self.agreement
        if self._target_unmet:
            return False
        doubts = agreement.restarts - agreement.agreeing if evaluator.best.feasible else np.inf
        # On a grid, the valley that is easiest to find is often not the lowest.
        enough = _ENOUGH_AGREEING * (2 if evaluator.space.discrete.all() else 1)
        return agreement.agreeing >= enough + min(doubts, _MOST_EXTRA_AGREEING)

    def _restart(self, number: int, wanted: float) -> None:
        evaluator, size, tactics = self._evaluator, self._size, self._tactics
        share = tactics.search_share
        total = wanted / share
        if tactics.by_differences:
            total = max(total, 150 * size * (size + 1))
        elif tactics.hops_end_themselves or evaluator.remaining < 2 * total:  # Leave no scraps.
            total = evaluator.remaining
        budget = max(1, int(min(wanted, 2 * share * evaluator.remaining)))
        scouting = tactics.long_search and number < _SCOUTS
        for_hops = int(_SCOUT_HOPS_SHARE * evaluator.remaining) if scouting else None
        with evaluator.portion(int(total)) as end:
            self._restarts.append(end)
            found = drive(evaluator, self._searcher(number, budget), budget, self._rng, share)
            # A fit's hops also try sizes that a swarm hardly ever does, so they may yet find one.
            if found.found or tactics.hops_end_themselves:
                refine(evaluator, found.point, self._rng, 4 + size // 2 + 2 * number, for_hops)

    def _long_restart(self) -> None:
        """On a rugged problem, a large population that shrinks slowly beats many short searches."""
        evaluator, size = self._evaluator, self._size
        budget = min(_LONG_SEARCH_PER_VARIABLE * size, _LONG_SEARCH_SHARE * evaluator.remaining)
        budget = max(1, int(budget))
        with evaluator.portion() as end:
            self._restarts.append(end)
            searcher = self._evolution(budget // 450)
            if (found := drive(evaluator, searcher, budget, self._rng, 0.5)).found:
                refine(evaluator, found.point, self._rng, 4 + size // 2, evaluator.remaining // 2)

    def _searcher(self, restart: int, budget: int) -> Searcher:
        """Two methods take turns, so that agreement means more. L-SHADE gets the long ones."""
        if restart in _SWARM_RESTARTS or self._tactics.swarms_only:
            population = min(max(budget // 50, 10), 40)
            return Searcher.named("spadepso", {"population": population, "bounds": "clip"})
        return self._evolution(budget // 150)

    def _evolution(self, population: int) -> Searcher:
        population = min(max(population, 12), 18 * self._size, 1_000)
        return Searcher.named("l-shade", {"population": population})
