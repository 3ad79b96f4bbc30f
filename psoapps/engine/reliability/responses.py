"""A design's responses to its random inputs: each rule's slack, and then each objective.

Objectives are signed so that more is better, as it is of a slack. A rule with a reliability, a
quantile and a worst case are then all the same thing: a lower quantile of a response.
"""

from contextlib import closing

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.simulation import with_outputs
from psoapps.core.structure import Outputs
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.front import objective_columns, objective_signs

_NUMBERS_AT_ONCE = 500_000


class Responses:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        assert problem.uncertainty is not None
        self.problem, self.uncertainty, self.budget = problem, problem.uncertainty, budget
        self.rules = len(problem.constraints)
        self.signs = -objective_signs(problem)
        ups = self.signs > 0
        quantiles = np.array(self.uncertainty.quantiles, dtype=float)
        reliabilities = np.array([each.reliability for each in problem.constraints], dtype=float)
        # The chance that each may fall short. It is NaN for a nominal rule and for a mean.
        self.tails: Vector = np.r_[1 - reliabilities, np.where(ups, quantiles, 1 - quantiles)]
        self.is_rule: Mask = np.arange(len(self.tails)) < self.rules
        self.partners = np.arange(len(self.tails))  # The other end of a range, or else itself.
        ends: dict[str, int] = {}
        for index, each in enumerate(problem.constraints):
            if each.joint and (other := ends.setdefault(each.joint, index)) != index:
                self.partners[[index, other]] = other, index
        self.equalities = np.r_[[c.equality for c in problem.constraints], [False] * len(ups)] > 0

    @property
    def calls_code(self) -> bool:
        """Whether each sample is a call of the user's code, and so costs an evaluation."""
        return self.problem.simulation is not None

    def at(self, designs: Matrix, u: Matrix) -> Matrix:
        """Return a row for each design and point, which are broadcast, and pay for them."""
        return self.paid(self.uncertainty.rows(designs, u))

    def paid(self, rows: Matrix) -> Matrix:
        self.charge(len(rows))
        return self.of_rows(rows)

    def charge(self, samples: int) -> None:
        if self.calls_code:
            if samples > self.budget.remaining:
                raise Stopped("evaluations")
            self.budget.spent += samples

    def of_rows(self, rows: Matrix) -> Matrix:
        step, parts = max(_NUMBERS_AT_ONCE // (rows.shape[1] + len(self.tails)), 1), []
        for first in range(0, len(rows), step):
            self.budget.check_clock()
            simulated = self.simulated(rows[first : first + step])
            parts.append(self.of_outputs(self.problem.evaluate(simulated)))
        return np.vstack(parts)

    def simulated(self, rows: Matrix) -> Matrix:
        if self.problem.simulation is None:
            return rows
        blocks = {}
        with closing(self.problem.simulation.run(rows)) as arriving:
            for first, block in arriving:
                self.budget.check_clock()
                if len(block):
                    blocks[first] = block
        return with_outputs(rows, blocks)[1]

    def of_outputs(self, outputs: Outputs) -> Matrix:
        slacks = [] if outputs.slacks is None else [outputs.slacks]
        return np.hstack([*slacks, self.signs * objective_columns(outputs)])

    def as_outputs(self, slacks: Matrix, goals: Matrix) -> Outputs:
        objectives, given = self.signs * goals, slacks if slacks.shape[1] else None
        if self.problem.objectives:
            return Outputs.of_several(objectives, given)
        return Outputs(objectives[:, 0], given)

    def joint(self, responses: Matrix) -> Matrix:
        """Return the responses with both ends of a range at the lower one, and NaN as the worst."""
        responses = np.nan_to_num(responses, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        return np.minimum(responses, responses[..., self.partners])
