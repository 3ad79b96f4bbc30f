"""Checks an answer as its reader will meet it: rounded, and by an independent evaluation."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Check
from psoapps.core.problem import Problem
from psoapps.core.result import Margin

PASSING_MARGIN = -1e-6
_FEWEST_DIGITS, _EXACT_DIGITS = 6, 17
_SAME_OBJECTIVE = 1e-7  # Relative.


@dataclass(frozen=True)
class Design:
    """Values of the variables, with what the problem says of them."""

    values: Vector
    objective: float
    margins: dict[str, Margin]

    @classmethod
    def of(
        cls, problem: Problem, values: Vector, objective: float, slacks: Vector | None
    ) -> "Design":
        margins = {}
        for variable, value in zip(problem.space.variables, values.tolist(), strict=True):
            beyond = max(variable.lower - value, value - variable.upper)
            if beyond > 0 and not variable.periodic:  # Only a design that a user brings can be.
                margin = -beyond / (max(abs(variable.lower), abs(variable.upper)) or 1)
                margins[f"bounds of {variable.name}"] = Margin(margin, margin >= PASSING_MARGIN)
        for index, constraint in enumerate(problem.constraints):
            slack = math.nan if slacks is None else float(slacks[index])
            margin = (-abs(slack) if constraint.equality else slack) + 0.0  # Never -0.0.
            margins[constraint.name] = Margin(margin, margin >= PASSING_MARGIN)
        return cls(values, objective if math.isfinite(objective) else math.nan, margins)

    @classmethod
    def evaluate(cls, problem: Problem, values: Vector) -> "Design":
        outputs = problem.evaluate(np.array([values]))
        slacks = None if outputs.slacks is None else outputs.slacks[0]
        return cls.of(problem, values, float(outputs.objective[0]), slacks)

    @property
    def failed(self) -> bool:
        return math.isnan(self.objective)

    @property
    def feasible(self) -> bool:
        return not self.failed and all(margin.satisfied for margin in self.margins.values())


@dataclass(frozen=True)
class Verified:
    printed: Vector  # The values, rounded no further than the answer can bear.
    checks: list[Check]
    evaluations: int


def verify(problem: Problem, design: Design) -> Verified:
    box = problem.space.box
    for digits in range(_FEWEST_DIGITS, _EXACT_DIGITS + 1):
        printed = np.array([float(f"{value:.{digits}g}") for value in design.values])
        # Rounding must not carry a value across its bound.
        crossed = (printed < box.lower) | (printed > box.upper)
        printed = np.where(crossed, design.values, printed)
        again = Design.evaluate(problem, printed)
        agrees = _same(again.objective, design.objective) and _no_less_feasible(again, design)
        if agrees:
            break
    method = f"Objective, from the values as printed ({digits} significant digits)"
    checks = [Check(method, design.objective, again.objective, agrees)]
    if problem.reference is not None:
        value = problem.reference.evaluate(printed)
        method = f"Objective, by {problem.reference.method}"
        checks.append(Check(method, design.objective, value, _same(value, again.objective)))
    return Verified(printed, checks, digits - _FEWEST_DIGITS + 1)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_OBJECTIVE)


def _no_less_feasible(rounded: Design, exact: Design) -> bool:
    return rounded.feasible == exact.feasible and all(
        rounded.margins[name].margin >= min(old.margin, 0) - 1e-9
        for name, old in exact.margins.items()
        if name in rounded.margins
    )
