"""What a study records of one run."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.problem import Problem
from psoapps.engine.verify import Design

if TYPE_CHECKING:
    from psoapps.engine.evaluator import Evaluator
    from psoapps.engine.run import Run

_CHECKPOINTS = 40  # Enough for a smooth curve, and few enough to store with every run.
_ACTIVE_MARGIN = 1e-5  # A constraint with a smaller margin counts as active.


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The record of one run, as it is stored. None stands for a missing number."""

    objective: float | None = None
    feasible: bool = False
    evaluations: int = 0
    seconds: float = 0.0
    stop: str = "failed"
    failure: str = ""
    variables: dict[str, Any] = field(default_factory=dict)
    active: list[str] = field(default_factory=list)  # The names of the active constraints.
    violated: list[str] = field(default_factory=list)
    # The best feasible objective, and each subswarm's diversity, at each checkpoint.
    progress: list[float | None] = field(default_factory=list)
    diversity: dict[str, list[float | None]] = field(default_factory=dict)
    # The Pareto front, with all objectives minimised. `objective` is then the MIGD, if any.
    front: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem, run: Run, recorder: DiversityRecorder) -> Outcome:
        outcome = cls(evaluations=run.evaluations, seconds=run.seconds, stop=run.stop)
        if run.error is not None:
            cause = f"{type(run.error.__cause__).__name__}: {run.error.__cause__}"
            return replace(outcome, failure=f"{run.error} It raised {cause}")
        if not run.best.found:
            return replace(outcome, failure="Every evaluation gave NaN or infinity.")
        if run.front is not None:
            front, distances = run.front.distinct()[1].tolist(), run.front.distances
            migd = float(np.mean(distances)) if distances else None
            return replace(outcome, objective=migd, feasible=bool(front), front=front)
        design, rows = Design.found(problem, run.best), [row for row in run.history if row.feasible]
        reached = np.searchsorted([r.evaluations for r in rows], recorder.checkpoints, side="right")
        return replace(
            outcome,
            objective=design.objective,
            feasible=design.feasible,
            variables=problem.space.present(design.values),
            active=[name for name, m in design.margins.items() if abs(m.margin) < _ACTIVE_MARGIN],
            violated=design.violated,
            progress=[rows[count - 1].objective if count else None for count in reached],
            diversity=recorder.series,
        )


def checkpoints(budget: int) -> list[int]:
    """Return the counts of evaluations at which a run's progress is recorded."""
    return [math.ceil(budget * (i + 1) / _CHECKPOINTS) for i in range(_CHECKPOINTS)]


def diversity(positions: Matrix) -> float:
    """Return the mean distance of the rows from their centroid."""
    return float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).mean())


class DiversityRecorder:
    """A callback that records the diversity of each subswarm at each checkpoint."""

    def __init__(self, budget: int) -> None:
        self.checkpoints, self._next = checkpoints(budget), 0
        self.series: dict[str, list[float | None]] = {}

    def __call__(self, evaluator: Evaluator) -> None:
        while self._next < _CHECKPOINTS and evaluator.spent >= self.checkpoints[self._next]:
            for name, positions in evaluator.shown.items():
                if len(points := positions()):
                    series = self.series.setdefault(name, [None] * _CHECKPOINTS)
                    series[self._next] = diversity(points)
            self._next += 1
