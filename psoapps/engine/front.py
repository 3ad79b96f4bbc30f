"""The Pareto front of a run, its history, and indicators of its quality."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from psoapps.algorithms.operators.pareto import Archive
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs
from psoapps.engine.scoring import INFEASIBLE

SIZE = 100
FEW_OBJECTIVES = 3  # Up to here, a front is a curve or a surface that plots of pairs can show.
MOST_EXACT_OBJECTIVES = 5  # Each further objective makes an exact hypervolume ten times slower.
_DIRECTIONS = 2**15  # So many estimate a hypervolume to within about 1%, in 15 ms.
_SPACING = 1.25  # Each snapshot is this factor later, so that their number grows slowly.
_SAME, _SAME_NEAR_ZERO = 1e-6, 1e-9  # Tolerances, as shares of an objective's size and spread.


class Snapshot(NamedTuple):
    evaluations: int
    scores: Matrix


class Front:
    """The archive of non-dominated points. Its scores are the objectives, all to be minimised."""

    def __init__(self, problem: Problem) -> None:
        self.signs = objective_signs(problem)
        self.archive = Archive(SIZE, len(problem.space), len(self.signs))
        self.snapshots: list[Snapshot] = []
        self.distances: list[float] = []  # The IGD just before each change of a dynamic problem.
        self._spreads: Vector | None = None

    def scores(self, objectives: Matrix, single: Vector) -> Matrix:
        """Return a score for each objective, by which dominance ranks infeasible points last."""
        feasible = single[:, None] < INFEASIBLE
        return np.where(feasible, np.clip(self.signs * objectives, -1e100, 1e100), single[:, None])

    def offer(self, points: Matrix, objectives: Matrix, single: Vector, spent: int) -> None:
        if self._spreads is None and (worked := np.isfinite(single)).sum() > 1:
            self._spreads = np.subtract(*np.percentile(objectives[worked], [75, 25], axis=0))
        if (feasible := single < INFEASIBLE).any():
            self.archive.offer(points[feasible], self.signs * objectives[feasible])
            if not self.snapshots or spent >= _SPACING * self.snapshots[-1].evaluations:
                self.snapshots.append(Snapshot(spent, self.archive.f))

    def close_period(self, true_front: Matrix) -> None:
        self.distances.append(igd(self.archive.f, self.signs * true_front))

    def clear(self) -> None:
        self.archive = Archive(self.archive.size, self.archive.x.shape[1], len(self.signs))

    def distinct(self) -> tuple[Matrix, Matrix]:
        """Return points and scores by the first objective, less those ahead only by rounding."""
        x, f = self.archive.x, self.archive.f
        spreads = 0 if self._spreads is None else self._spreads
        slack = _SAME * np.abs(f) + _SAME_NEAR_ZERO * spreads
        kept: list[int] = []
        totals = (f / (slack.max(axis=0, initial=0) + 1e-300)).sum(axis=1)
        for row in totals.argsort(kind="stable").tolist():
            if not (f[kept] <= f[row] + slack[row]).all(axis=1).any():
                kept.append(row)
        order = np.array(kept, dtype=np.int64)[np.lexsort(f[kept].T[::-1])]
        return x[order], f[order]


def objective_signs(problem: Problem) -> Vector:
    """Return the factor of each objective that makes lower better, also if there is just one."""
    maximised = [each.maximize for each in problem.objectives] or [problem.maximize]
    return np.where(maximised, -1.0, 1.0)


def objective_names(problem: Problem) -> list[str]:
    """Return each objective's key in result.json, also if there is just one."""
    return [each.name for each in problem.objectives] or ["objective"]


def objective_columns(outputs: Outputs) -> Matrix:
    """Return a column for each objective, also if there is just one."""
    return outputs.objective[:, None] if outputs.objectives is None else outputs.objectives


def evenly_spaced(count: int, most: int) -> Indices:
    """Return up to `most` of the indices below `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.int64)


def normalised(scores: Matrix, by: Matrix) -> Matrix:
    """Scale each objective to run from 0 at the best of `by` to 1 at its worst."""
    low, extent = by.min(axis=0), np.ptp(by, axis=0)
    return np.asarray((scores - low) / np.where(extent > 0, extent, np.abs(low) + (low == 0)))


def hypervolume(scores: Matrix, by: Matrix) -> float:
    """Return the dominated share of the box from the best of `by` to a tenth past its worst."""
    import moocore

    if not len(scores):
        return 0.0
    size = by.shape[1]
    measure = moocore.hypervolume
    if size > MOST_EXACT_OBJECTIVES:  # Every front gets the same directions, so they compare well.
        measure = partial(moocore.hv_approx, nsamples=_DIRECTIONS, seed=0)
    return float(measure(normalised(scores, by), ref=[1.1] * size) / 1.1**size)


def igd(scores: Matrix, true_front: Matrix) -> float:
    import moocore

    return float(moocore.igd(scores, ref=true_front)) if len(scores) else np.inf


def joint_front(fronts: Sequence[Matrix]) -> Matrix:
    import moocore

    return np.asarray(moocore.filter_dominated(np.vstack(fronts)))
