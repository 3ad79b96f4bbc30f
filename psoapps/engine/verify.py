"""Checks of an answer as its reader will meet it: rounded, and by an independent evaluation."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Check
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem
from psoapps.core.result import Answer, Margin
from psoapps.core.simulation import drop_roundoff
from psoapps.core.structure import Outputs
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget

PASSING_MARGIN = -1e-6
_DIGITS = (6, 7, 8, 9, 10, 11, 12, 14, 17)  # 17 give any number back exactly.
_MOST_SCATTERING = 5  # So many figures show that the outputs scatter.
_SAME_OBJECTIVE = 1e-7  # This tolerance is relative.
# Margins may differ by the first at the same values, and by the second after rounding them.
_SAME_MARGIN, _ROUNDED_MARGIN = 1e-7, 1e-4
_ROUNDING_LOSS = 1e-9  # Rounding may cost a margin a thousandth of the tolerance.


@dataclass(frozen=True)
class Design:
    """Values of the variables, with what the problem says of them."""

    values: Vector
    objective: float  # NaN if the evaluation failed.
    margins: dict[str, Margin]
    simulated: Vector | None = None  # The values and the simulation's outputs, for `readings`.
    objectives: dict[str, float] = field(default_factory=dict)  # Empty if there is one.

    @classmethod
    def found(cls, problem: Problem, best: Best) -> "Design":
        values = problem.space.decode(best.point[None])[0]
        return cls(values, best.objective, named_margins(problem, values, best.slacks))

    @classmethod
    def evaluate(cls, problem: Problem, values: Vector) -> "Design":
        return cls.of_row(problem, problem.simulated(values[None])[0])

    @classmethod
    def of_row(cls, problem: Problem, simulated: Vector) -> "Design":
        """Return the design of these values, which any simulation's outputs follow."""
        values = simulated[: len(problem.space)]
        outputs = problem.evaluate(simulated[None])
        slacks = None if outputs.slacks is None else outputs.slacks[0]
        objective = float(outputs.objective[0])
        failed = not math.isfinite(objective) or (slacks is not None and np.isnan(slacks).any())
        margins = named_margins(problem, values, slacks)
        several = [] if failed or outputs.objectives is None else outputs.objectives[0].tolist()
        named = {each.name: value for each, value in zip(problem.objectives, several, strict=False)}
        return cls(values, math.nan if failed else objective, margins, simulated, named)

    def answer(self, problem: Problem, **more: Any) -> Answer:
        """Return it as an `Answer`, with `more` of that class's fields."""
        return Answer(
            problem=problem.name,
            objective=math.nan if problem.objectives else self.objective,
            objectives=self.objectives,
            feasible=self.feasible,
            variables=problem.space.present(self.values),
            constraints=self.margins,
            settings=problem.settings,
            **more,
        )

    def constraint_margins(self, problem: Problem) -> Vector:
        return np.array([self.margins[each.name].margin for each in problem.constraints])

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
    """Return a row of margins for each point. An equality's margin is never positive."""
    if outputs.slacks is None:
        return np.empty((len(outputs.objective), 0))
    equalities = [each.equality for each in problem.constraints]
    return np.where(equalities, -np.abs(outputs.slacks), outputs.slacks)


def named_margins(problem: Problem, values: Vector, slacks: Vector | None) -> dict[str, Margin]:
    margins = {}
    for index, constraint in enumerate(problem.constraints):
        slack = math.nan if slacks is None else float(slacks[index])
        margin = -abs(slack) if constraint.equality else slack
        margins[constraint.name] = margin + 0.0  # Avoid -0.
    for variable, value in zip(problem.space.variables, values.tolist(), strict=True):
        bound = min(max(value, variable.lower), variable.upper)
        if value != bound and not variable.periodic:  # Only a user's design can be outside.
            size = abs(bound) or variable.span or 1
            margins[f"bounds of {variable.name}"] = -abs(value - bound) / size
    return {name: Margin(margin, margin >= PASSING_MARGIN) for name, margin in margins.items()}


@dataclass(frozen=True)
class Verified:
    printed: Design  # The design, rounded as far as its objective and feasibility allow.
    checks: list[Check]
    scatters: bool = False  # A second call of the user's code, at the same values, differed.


def round_and_verify(problem: Problem, design: Design, budget: Budget, most_tries: int) -> Verified:
    """Find the fewest digits that keep the design as it is, and evaluate it again with those."""
    if problem.expensive:  # The values are printed just as simulated, so this costs no call.
        printed = Design.evaluate(problem, drop_roundoff(design.values[None])[0])
        agrees = _same(printed.objective, design.objective)
        method = "Objective, from the simulator's stored outputs, without running it again"
        return Verified(printed, [Check(method, design.objective, printed.objective, agrees)])
    try:
        for digits in _DIGITS[-max(1, most_tries) :]:
            budget.spent += 1  # An answer is checked once, even with nothing left.
            printed = Design.evaluate(problem, to_digits(problem, design.values, digits))
            agrees = _same(printed.objective, design.objective)
            if agrees := agrees and _as_feasible(problem, printed, design):
                break
    except CodeError:
        printed, agrees = Design(design.values, math.nan, design.margins), False
    method = f"Objective, from the values as printed ({digits} significant digits)"
    checks = [Check(method, design.objective, printed.objective, agrees)]
    scatter = _scatter(problem, design, printed, budget) if problem.simulation else []
    if scatter and not agrees:
        checks = []  # The scatter explains it, and is no fault of the digits.
    return Verified(printed, checks + scatter + independent_checks(problem, printed), bool(scatter))


def _scatter(problem: Problem, design: Design, printed: Design, budget: Budget) -> list[Check]:
    """Return the figures that differ when the user's code is called again at the same values."""
    again = printed
    if not np.array_equal(printed.values, design.values):
        if not (budget.remaining > 0 and _differences(design, printed, _ROUNDED_MARGIN)):
            return []
        budget.spent += 1  # Rounding may be the cause, and only a call without it can tell.
        try:
            again = Design.evaluate(problem, design.values)
        except CodeError:
            return []
    return [] if again.failed else _differences(design, again, _SAME_MARGIN)


def repeat_checks(problem: Problem, pair: Matrix) -> list[Check]:
    """Compare two calls of a slow simulator at the same values."""
    first, second = (Design.of_row(problem, row) for row in pair)
    given = problem.simulation.given if problem.simulation else None
    is_given = given is not None and bool((given.values == first.values).all(axis=1).any())
    if differences := _differences(first, second, _ROUNDED_MARGIN if is_given else _SAME_MARGIN):
        return differences
    method = "Objective at one point, from a second run of the simulator"
    return [Check(method, first.objective, second.objective, True)]


def _differences(first: Design, second: Design, tolerance: float) -> list[Check]:
    goals = {"Objective": (first.objective, second.objective)}
    goals |= {n: (x, second.objectives.get(n, math.nan)) for n, x in first.objectives.items()}
    figures = [
        (name, *pair) for name, pair in goals.items() if not math.isclose(*pair, rel_tol=tolerance)
    ]
    for name, margin in first.margins.items():
        other = second.margins.get(name, margin).margin
        if not math.isclose(margin.margin, other, rel_tol=tolerance, abs_tol=tolerance):
            figures.append((f"Margin of {name}", margin.margin, other))
    return [
        Check(f"{figure}, from a second call at the same values", before, after, False)
        for figure, before, after in figures[:_MOST_SCATTERING]
    ]


def independent_checks(problem: Problem, design: Design) -> list[Check]:
    if problem.reference is None:
        return []
    value = problem.reference.evaluate(design.values)
    within_rounding = abs(value - design.objective) < problem.reference.rounding
    agrees = _same(value, design.objective) or within_rounding
    method = f"Objective, by {problem.reference.method}"
    return [Check(method, design.objective, value, agrees)]


def to_digits(problem: Problem, values: Vector, digits: int) -> Vector:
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


def undefined_names(problem: Problem, values: Vector) -> list[str]:
    """Return the quantities and constraints that are NaN or infinite here, if that can be told."""
    if problem.readings is None or problem.simulation is not None:
        return []
    with np.errstate(all="ignore"):
        readings = problem.readings(values)
    names = [name for name, value in readings.quantities.items() if not np.isfinite(value).all()]
    sides = zip(problem.constraints, readings.values - readings.limits, strict=True)
    names += [constraint.name for constraint, difference in sides if not np.isfinite(difference)]
    return names or ["the objective"]
