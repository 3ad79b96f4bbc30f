"""The objective and the feasibility of every evaluation in an expensive problem's journal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Matrix
from psoapps.core.problem import Problem
from psoapps.engine.front import objective_columns
from psoapps.engine.journal import Journal, Record
from psoapps.engine.parallel.runner import calls_of
from psoapps.engine.verify import PASSING_MARGIN, margins_of


@dataclass(frozen=True)
class EvaluationLog:
    records: list[Record]
    objectives: Matrix  # A row for each record, and a column for each objective.
    feasible: Mask
    resumed: int  # How many records were taken from an earlier run.
    seconds: float

    @classmethod
    def of(cls, problem: Problem, journal: Journal) -> "EvaluationLog":
        records, calls = list(journal.records.values()), calls_of(problem)
        rows = np.array([[*each.trial.values, *calls.row(each.trial)] for each in records])
        outputs = problem.evaluate(rows)
        passes = (margins_of(problem, outputs) >= PASSING_MARGIN).all(axis=1)
        feasible = np.isfinite(outputs.objective) & passes
        seconds = sum(each.trial.seconds for each in records)
        return cls(records, objective_columns(outputs), feasible, journal.inherited, seconds)

    @property
    def failed(self) -> list[Record]:
        return [each for each in self.records if each.trial.failure]

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        counts = {"evaluations": len(self.records), "resumed": self.resumed}
        return {"journal": counts | {"failed": len(self.failed)}}
