"""Checks an answer as its reader will meet it: rounded, and by an independent evaluation."""

import math
from dataclasses import dataclass, field

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Check
from psoapps.core.errors import CodeError
from psoapps.core.problem import Outputs, Problem
from psoapps.core.result import Margin
from psoapps.core.simulation import tidied
from psoapps.engine.best import Best

PASSING_MARGIN = -1e-6
_DIGITS = (6, 7, 8, 9, 10, 11, 12, 14, 17)  # 17 give any number back exactly.
_SAME_OBJECTIVE = 1e-7  # Relative.
_ROUNDING_LOSS = 1e-9  # Of a margin: a thousandth of what passes.


@dataclass(frozen=True)
class Design:
    """Values of the variables, with what the problem says of them."""

    values: Vector
    objective: float  # NaN if the evaluation failed.
    margins: dict[str, Margin]
    simulated: Vector | None = None  # As the problem's `readings` take it, if that is at hand.
    objectives: dict[str, float] = field(default_factory=dict)  # If there are several.

    @classmethod
    def found(cls, problem: Problem, best: Best) -> "Design":
        values = problem.space.decode(best.point[None])[0]
        return cls(values, best.objective, _margins(problem, values, best.slacks))

    @classmethod
    def of(
        cls, problem: Problem, values: Vector, slacks: Vector | None, objectives: dict[str, float]
    ) -> "Design":
        return cls(
            values,
            next(iter(objectives.values())),
            _margins(problem, values, slacks),
            None,
            objectives,
        )

    @classmethod
    def evaluate(cls, problem: Problem, values: Vector) -> "Design":
        simulated = problem.simulated(values[None])[0]
        outputs = problem.evaluate(simulated[None])
        slacks = None if outputs.slacks is None else outputs.slacks[0]
        objective = float(outputs.objective[0])
        failed = not math.isfinite(objective) or (slacks is not None and np.isnan(slacks).any())
        margins = _margins(problem, values, slacks)
        several = [] if failed or outputs.objectives is None else outputs.objectives[0].tolist()
        named = {each.name: value for each, value in zip(problem.objectives, several, strict=False)}
        return cls(values, math.nan if failed else objective, margins, simulated, named)

    def constraint_margins(self, problem: Problem) -> Vector:
        return np.array(
            [self.margins[constraint.name].margin for constraint in problem.constraints]
        )

    @property
    def failed(self) -> bool:
        return math.isnan(self.objective)

    @property
    def violated(self) -> list[str]:
        return [name for name, margin in self.margins.items() if not margin.satisfied]

    @property
    def feasible(self) -> bool:
        return not (self.failed or self.violated)


def margins_of(problem: Problem, outputs: Outputs) -> Matrix:
    """A row for each point. An equality has no room, and is missed on either side."""
    if outputs.slacks is None:
        return np.empty((len(outputs.objective), 0))
    equalities = [each.equality for each in problem.constraints]
    return np.where(equalities, -np.abs(outputs.slacks), outputs.slacks)


def _margins(problem: Problem, values: Vector, slacks: Vector | None) -> dict[str, Margin]:
    margins = {}
    for index, constraint in enumerate(problem.constraints):
        slack = math.nan if slacks is None else float(slacks[index])
        margins[constraint.name] = (-abs(slack) if constraint.equality else slack) + 0.0  # Not -0.
    for variable, value in zip(problem.space.variables, values.tolist(), strict=True):
        bound = min(max(value, variable.lower), variable.upper)
        if value != bound and not variable.periodic:  # Only in a design that a user brings.
            size = abs(bound) or variable.upper - variable.lower or 1
            margins[f"bounds of {variable.name}"] = -abs(value - bound) / size
    return {name: Margin(margin, margin >= PASSING_MARGIN) for name, margin in margins.items()}


@dataclass(frozen=True)
class Verified:
    printed: Design  # Rounded no further than the answer can bear.
    checks: list[Check]
    evaluations: int


def round_and_verify(problem: Problem, design: Design, most_evaluations: int) -> Verified:
    if problem.simulation and problem.simulation.expensive:
        return _as_evaluated(problem, design)
    evaluations, digits = 0, _DIGITS[-1]
    try:
        for digits in _DIGITS[-max(1, most_evaluations) :]:
            evaluations += 1
            printed = Design.evaluate(problem, _rounded(problem, design.values, digits))
            if agrees := _same(printed.objective, design.objective) and _as_feasible(
                problem, printed, design
            ):
                break
    except CodeError:
        printed, agrees = Design(design.values, math.nan, design.margins), False
    method = f"Objective, from the values as printed ({digits} significant digits)"
    checks = [Check(method, design.objective, printed.objective, agrees)]
    return Verified(printed, checks + independent_checks(problem, printed), evaluations)


def _as_evaluated(problem: Problem, design: Design) -> Verified:
    """Nothing is paid for a check: the values are printed just as the simulator got them."""
    printed = Design.evaluate(problem, tidied(design.values[None])[0])
    agrees = _same(printed.objective, design.objective)
    method = "Objective, from the simulator's outputs at the values as printed"
    return Verified(printed, [Check(method, design.objective, printed.objective, agrees)], 0)


def independent_checks(problem: Problem, design: Design) -> list[Check]:
    if problem.reference is None:
        return []
    value = problem.reference.evaluate(design.values)
    agrees = (
        _same(value, design.objective) or abs(value - design.objective) < problem.reference.rounding
    )
    method = f"Objective, by {problem.reference.method}"
    return [Check(method, design.objective, value, agrees)]


def _rounded(problem: Problem, values: Vector, digits: int) -> Vector:
    space = problem.space
    rounded = np.array([float(f"{value:.{digits}g}") for value in values])
    exact = space.discrete | (rounded < space.lower) | (rounded > space.upper)
    return np.where(exact, values, rounded)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_OBJECTIVE)


def _as_feasible(problem: Problem, rounded: Design, exact: Design) -> bool:
    if not exact.feasible:
        return rounded.violated == exact.violated
    return rounded.feasible and all(
        rounded.margins[c.name].margin >= min(exact.margins[c.name].margin, 0) - _ROUNDING_LOSS
        for c in problem.constraints
    )
