"""The search of a campaign, for a caller that asks for points and tells their values."""

import numpy as np
from threadpoolctl import threadpool_limits

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Constraint, Problem
from psoapps.core.runs import RunData
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.engine.gaussian.batches import next_batch
from psoapps.engine.gaussian.surface import Surface, can_be_modelled


def told_problem(space: Space, noisy: bool, constrained: bool = False) -> Problem:
    """Return a problem whose outputs are the objective and, if there is one, the violation."""

    def evaluate(rows: Matrix) -> Outputs:
        return Outputs(rows[:, -2].copy(), -rows[:, -1:] if constrained else None)

    return Problem(
        name="AskTell",
        title="",
        space=space,
        evaluate=evaluate,
        outputs=("value", "violation" if constrained else ""),
        constraints=(Constraint("violation"),) if constrained else (),
        measured=True,
        noisy=noisy,
    )


class AskedSearch:
    def __init__(self, space: Space, noisy: bool, rng: np.random.Generator) -> None:
        self._space, self._noisy, self._rng = space, noisy, rng
        self._runs = RunData.none(len(space), 2)

    def tell(self, values: Matrix, objectives: Vector, violations: Vector) -> None:
        outputs = np.column_stack([objectives, violations])
        failed = np.asarray(~np.isfinite(outputs).all(axis=1))
        self._runs += RunData(values, np.where(failed[:, None], np.nan, outputs), failed)

    def ask(self, count: int) -> Matrix:
        """Return the next values. A start, if there is one, comes first of all."""
        space, (problem, runs) = self._space, self._modelled()
        first = (
            space.given[None] if not (len(runs) or np.isnan(space.given).any()) else runs.values[:0]
        )
        if len(first) == count:
            return first
        with threadpool_limits(1, "blas"):
            batch = next_batch(problem, runs, first, count - len(first), self._rng)
        return np.vstack([first, batch.values])

    def smoothed(self) -> RunData:
        """Return the runs that worked, with the model's outputs in place of the noisy ones."""
        problem, runs = self._modelled()
        worked = runs[~runs.failed]
        if not can_be_modelled(problem, runs):
            return worked
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            rows = Surface.fit(problem, runs).rows(worked.values)
        return RunData(worked.values, rows[:, -2:], worked.failed)

    def _modelled(self) -> tuple[Problem, RunData]:
        runs, outputs = self._runs, self._runs.outputs.copy()
        violations = outputs[:, 1]
        if (constrained := bool((violations > 0).any())) and not (violations < 0).any():
            # A violation of 0 hides how much room there is, and would put the limit everywhere.
            violations[violations == 0] = -violations[violations > 0].min()
        problem = told_problem(self._space, self._noisy, constrained)
        return problem, RunData(runs.values, outputs, runs.failed)
