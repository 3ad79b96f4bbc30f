"""A finished front: its designs checked again, with its ends, its knee and its quality."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import Check
from psoapps.core.problem import Problem
from psoapps.core.simulation import drop_roundoff
from psoapps.engine.front import (
    FEW_OBJECTIVES,
    Front,
    hypervolume,
    igd,
    normalised,
    objective_signs,
)
from psoapps.engine.verify import PASSING_MARGIN, Design, margins_of, named_margins

ACTIVE_ON_A_FRONT = 1e-3  # A margin below this is active: a swarm comes near a limit, not onto it.
_BULGE = 0.05  # How far a front must bow towards the ideal point to have a knee.


@dataclass(frozen=True, kw_only=True)
class FrontAnalysis:
    problem: Problem
    values: Matrix  # These three have a row for each design.
    objectives: Matrix
    margins: Matrix
    ends: list[int]  # The best design in each objective.
    knee: int  # Where the front bulges most, or else the design whose worst objective is best.
    has_knee: bool
    knee_design: Design
    true_front: Matrix | None
    hypervolumes: list[tuple[int, float]]  # Pairs of evaluations and hypervolume, in order.
    igd: float | None  # The inverted generational distance, if the true front is known.
    igd_by_period: list[float]  # The IGD just before each change of a dynamic problem.
    check: Check
    scatters: bool  # A second call of the user's code gave other objectives.
    nominal: Matrix | None = None  # The front without scatter, if the problem has any.

    def active(self, row: int) -> list[str]:
        pairs = zip(self.problem.constraints, self.margins[row], strict=True)
        return [constraint.name for constraint, margin in pairs if margin < ACTIVE_ON_A_FRONT]

    @property
    def correlations(self) -> Matrix:
        """Spearman's correlation of each pair of objectives, negative where they conflict."""
        from scipy.stats import rankdata  # It is slow to import.

        signs = objective_signs(self.problem)
        with np.errstate(all="ignore"):  # An objective that never changes gives NaN.
            return np.asarray(np.corrcoef(rankdata(signs * self.objectives, axis=0).T))

    @property
    def rows(self) -> tuple[dict[str, Any], ...]:
        """The rows of front.csv."""
        space, names = self.problem.space, (each.name for each in self.problem.objectives)
        columns = [f"objective.{name}" if name in space.names else name for name in names]
        pairs = zip(self.values, self.objectives.tolist(), strict=True)
        return tuple(space.present(x) | dict(zip(columns, f, strict=True)) for x, f in pairs)

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        names = [each.name for each in self.problem.objectives]

        def design(row: int) -> dict[str, Any]:
            return {
                "objectives": dict(zip(names, self.objectives[row].tolist(), strict=True)),
                "variables": self.problem.space.present(self.values[row]),
                "active": self.active(row),
            }

        details = {
            "front_size": len(self.values),
            "ends": dict(zip(names, map(design, self.ends), strict=True)),
            "knee": design(self.knee),
            "hypervolume": self.hypervolumes[-1][1],
        }
        if self.igd is not None:
            details["igd"] = self.igd
        if distances := self.igd_by_period:
            details |= {"migd": float(np.mean(distances)), "igd_by_period": distances}
        return details


def analyse_front(problem: Problem, front: Front, evaluations: int) -> FrontAnalysis:
    points, scores = front.distinct()
    values, objectives = problem.space.decode(points), front.signs * scores
    values = drop_roundoff(values) if problem.expensive else values
    again = problem.evaluate(problem.simulated(values))
    margins = margins_of(problem, again)
    differs = np.abs(np.asarray(again.objectives) - objectives) > 1e-9 * np.abs(scores)
    confirmed = ~differs.any(axis=1) & np.isfinite(again.objective)
    confirmed &= (margins >= PASSING_MARGIN).all(axis=1)
    method = "Designs on the front that are feasible and score the same when evaluated again"
    if problem.expensive:
        method = "Designs on the front that are feasible by the simulator's stored outputs"

    check = Check(method, len(values), int(confirmed.sum()), bool(confirmed.all()))
    found = describe_front(problem, values, objectives, margins, check)
    true_front = problem.true_front() if problem.true_front else None
    reference = scores if true_front is None else front.signs * true_front
    snapshots = [*front.snapshots, (evaluations, scores)]
    return replace(
        found,
        true_front=true_front,
        hypervolumes=[(spent, hypervolume(each, reference)) for spent, each in snapshots],
        igd=None if true_front is None else igd(scores, reference),
        igd_by_period=front.distances,
        scatters=problem.simulation is not None and bool(differs.any()),
    )


def describe_front(
    problem: Problem, values: Matrix, objectives: Matrix, margins: Matrix, check: Check
) -> FrontAnalysis:
    """Return the analysis of designs that are in order and checked, without their history."""
    scores = objectives * objective_signs(problem)
    knee, has_knee = knee_of(scores)
    named = {o.name: float(f) for o, f in zip(problem.objectives, objectives[knee], strict=True)}
    knee_margins = named_margins(problem, values[knee], margins[knee])
    return FrontAnalysis(
        problem=problem,
        values=values,
        objectives=objectives,
        margins=margins,
        ends=scores.argmin(axis=0).tolist(),
        knee=knee,
        has_knee=has_knee,
        knee_design=Design(values[knee], float(objectives[knee, 0]), knee_margins, None, named),
        true_front=None,
        hypervolumes=[(0, hypervolume(scores, scores))],
        igd=None,
        igd_by_period=[],
        check=check,
        scatters=False,
    )


def knee_of(scores: Matrix) -> tuple[int, bool]:
    """Return the row of the knee and True, or that of the minimax compromise and False."""
    scaled = normalised(scores, scores)
    sums = scaled.sum(axis=1)
    # Among many objectives an end may lie anywhere on the front. Its corners are the worst designs.
    rim = scores.argmax(axis=0) if scores.shape[1] > FEW_OBJECTIVES else scores.argmin(axis=0)
    has_knee = bool(sums.min() < sums[rim].min() - _BULGE)
    return int((sums if has_knee else scaled.max(axis=1)).argmin()), has_knee
