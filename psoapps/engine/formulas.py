"""The choice between the swarms and the algebraic search, by a problem's structure and size."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.program import Program
from psoapps.core.result import Agreement
from psoapps.engine.algebraic.local import algebraic_program, program_of
from psoapps.engine.auto import Auto
from psoapps.engine.budget import DEFAULT_EVALUATIONS, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.unbounded import Runaway

if TYPE_CHECKING:
    from psoapps.engine.algebraic.search import AlgebraicSearch

_FEW_VARIABLES = 16  # With no more, restarts of the swarms that agree are good evidence.
_SWARMS_SHARE, _SWARMS_TIME_SHARE = 0.9, 0.4  # What they may spend, where they go first.
# The work without a gain, in estimated seconds, that ends the algebraic search.
_PATIENCE, _PATIENCE_BEFORE_SWARMS, _PATIENCE_AFTER_AGREEMENT = 10.0, 3.0, 1.0
_ALTERNATIVES_PER_VARIABLE, _ALTERNATIVES_TIME_SHARE = 400, 0.03  # For the swarms, after a proof.


@dataclass(frozen=True)
class Proof:
    """What a run has proven, to the tolerances of HiGHS."""

    linear: bool
    bound: float | None  # No feasible design has a better objective. It has the user's sign.
    optimal: bool  # The best design is at the bound, to within the search's gap.
    exact: bool  # That gap is 1e-6 of the objective or less, and not just 1e-4.
    infeasible: bool


class FormulaSearch:
    """`auto` on a problem that may have a program. Without one it is just the swarms."""

    def __init__(
        self, evaluator: Evaluator, swarms: Auto, rng: np.random.Generator, budget: int | None
    ) -> None:
        self._evaluator, self._swarms, self._rng = evaluator, swarms, rng
        self._budget_factor = max(1, (budget or 0) / DEFAULT_EVALUATIONS)
        self._algebraic: AlgebraicSearch | None = None
        self.runaway: Runaway | None = None

    @property
    def agreement(self) -> Agreement | None:
        swarms = self._swarms.agreement
        if self._algebraic is None:
            return swarms if swarms.restarts else None
        own = self._algebraic.agreement
        return Agreement(own.restarts + swarms.restarts, own.agreeing + swarms.agreeing)

    @property
    def proof(self) -> Proof | None:
        if (search := self._algebraic) is None or self.runaway:
            return None
        bound = None if search.bound is None else self._evaluator.sign * search.bound + 0.0
        infeasible = search.findings.infeasible and not self._evaluator.best.feasible
        linear = search.descents.program.is_linear
        return Proof(linear, bound, search.proven, search.proven_exactly, infeasible)

    def run(self) -> None:
        problem, timed = self._evaluator.problem, self._evaluator.budget.timed
        small = len(problem.space) <= _FEW_VARIABLES
        patience = (_PATIENCE_BEFORE_SWARMS if small else _PATIENCE) * self._budget_factor
        patience = np.inf if timed else patience
        if program := algebraic_program(problem):
            search = self._search_algebraically(program, patience)
            convex = program.is_linear and not len(program.integers)
            if small and not (convex or search.findings.infeasible or search.descents.diverged):
                self._look_for_others(search.proven)
        elif (
            problem.constraints and problem.space.movable.any() and (program := program_of(problem))
        ):
            if not self._swarms_agree():
                self._search_algebraically(program, patience)
            elif timed or not small:
                self._search_algebraically(program, _PATIENCE_AFTER_AGREEMENT)
        else:
            self._swarms.run()

    def _look_for_others(self, proven: bool) -> None:
        """Run the swarms, which find alternatives, and may find a better design if there is one."""
        evaluator = self._evaluator
        if not proven:
            self._swarms.run()
            return
        most = min(_ALTERNATIVES_PER_VARIABLE * len(evaluator.space), evaluator.remaining // 2)
        with evaluator.portion(max(most, 1), _ALTERNATIVES_TIME_SHARE):
            self._swarms.run()

    def _swarms_agree(self) -> bool:
        evaluator = self._evaluator
        with evaluator.portion(
            max(int(_SWARMS_SHARE * evaluator.remaining), 1), _SWARMS_TIME_SHARE
        ):
            self._swarms.run()
            return evaluator.remaining > 0 and evaluator.best.feasible
        return False

    def _search_algebraically(self, program: Program, patience: float) -> "AlgebraicSearch":
        from psoapps.engine.algebraic.search import AlgebraicSearch  # Small problems never need it.

        self._algebraic = search = AlgebraicSearch(self._evaluator, program, self._rng, patience)
        search.run()
        self.runaway = search.findings.runaway
        if self.runaway:
            raise Stopped("unbounded")
        if search.descents.diverged:  # The swarms' windows can follow it, and tell how it ends.
            self._swarms.run()
        return search
