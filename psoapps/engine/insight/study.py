"""Gathers what can be said about why a design is the answer."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from psoapps.core.compiler import stopwatch
from psoapps.core.problem import Problem, Readings
from psoapps.engine.evaluator import Surroundings
from psoapps.engine.insight.allowance import Allowance, UnaffordableError
from psoapps.engine.insight.conflicts import conflicts
from psoapps.engine.insight.relaxations import Binding, bindings, priced
from psoapps.engine.insight.responses import Response, responses
from psoapps.engine.limits import Interruption
from psoapps.engine.verify import Design

_MOST_STUDIED_VARIABLES = 300


@dataclass
class Insight:
    bindings: list[Binding]
    responses: list[Response] = field(default_factory=list)
    conflicts: list[list[int]] = field(default_factory=list)
    evaluations: int = 0


def study(
    problem: Problem,
    design: Design,
    readings: Readings,
    evaluations: int,
    seconds: float,
    interruption: Interruption,
) -> Insight:
    """Spend up to `evaluations` and `seconds`, on the most useful findings first."""
    margins = design.constraint_margins(problem)
    insight = Insight(bindings(problem, design.values, margins, readings))
    if len(design.values) > _MOST_STUDIED_VARIABLES:
        return insight
    point = problem.space.encode(design.values[None])[0]
    with threadpool_limits(1, "blas"), stopwatch(lambda: None) as watch, np.errstate(all="ignore"):
        allowance = Allowance(evaluations, seconds, Surroundings(watch.read, interruption))
        with suppress(UnaffordableError):
            insight.responses = responses(problem, point, allowance)
        if design.feasible:
            insight.bindings = priced(problem, design.values, insight.bindings, readings, allowance)
        else:
            insight.conflicts = conflicts(problem, point, margins, allowance)
    insight.evaluations = allowance.spent
    return insight
