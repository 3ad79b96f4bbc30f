"""The search for a front of reliable designs."""

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.engine.front import evenly_spaced
from psoapps.engine.reliability.assessment import Assessment
from psoapps.engine.reliability.search import ReliableSearch

_ROUNDS, _MOST_CHECKS = 3, 3
_MOST_DROPPED = 0.15  # If a larger share of the designs is not confirmed, the search is made again.


class ReliableFrontSearch(ReliableSearch):
    """A few designs along the front correct the approximation, and then each one is checked."""

    designs: Matrix

    def run(self) -> None:
        self.designs = self.solve_nominal()
        for _ in range(_ROUNDS):
            self._search_again(evenly(self.designs, self.effort.guides))

    def confirm(self) -> None:
        for attempt in range(_MOST_CHECKS):
            before = self._budget.spent
            designs = evenly(self.designs, self.effort.designs)
            self.checks = [self.checked(self.printed(each, self.guides[0])) for each in designs]
            short = [each for each in self.checks if not self._is_confirmed(each)]
            affordable = self._budget.remaining > 3 * (self._budget.spent - before)
            if len(short) <= _MOST_DROPPED * len(designs) or len(short) == len(designs):
                return
            if attempt + 1 == _MOST_CHECKS or not affordable:
                return
            guides = evenly(np.array([each.design for each in short]), self.effort.guides)
            self._search_again(guides, only_tighter=True)

    def _search_again(self, guides: Matrix, only_tighter: bool = False) -> None:
        self.guides = list(map(self.assess, guides))
        self.approximate(self.guides, only_tighter)
        self.designs = self.search_globally(guides[0])

    def _is_confirmed(self, check: Assessment) -> bool:
        return bool(check.confirms(self.responses.tails).all())


def evenly(rows: Matrix, most: int) -> Matrix:
    return np.asarray(rows[evenly_spaced(len(rows), most)])
