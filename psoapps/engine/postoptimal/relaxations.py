"""What relaxing each binding limit or bound by 1% would gain, found by solving again."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem, Readings
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.local.neighbours import settle
from psoapps.engine.postoptimal.margins import ACTIVE, NEARLY_ACTIVE, reference_sizes, room
from psoapps.engine.postoptimal.variants import altered, subsearch
from psoapps.engine.strategies import local_search

_ON_BOUND, _ON_ZERO = 1e-7, 1e-12  # Of the bound's size, and of the range.
_TIGHTENING = 0.1  # Of the relaxation that it stands in for.
_MOST_EVALUATIONS = 5_000  # Of one solve.

Kind = Literal["constraint", "lower", "upper"]


@dataclass(frozen=True)
class Binding:
    """A limit or a bound that holds the design where it is."""

    name: str
    kind: Kind
    index: int  # Of the constraint or the variable.
    active: bool  # Met exactly, and not just nearly.
    limit: float
    relaxed: float
    gain: float = math.nan  # In the objective; NaN if it was not worked out.


def bindings(
    problem: Problem, values: Vector, margins: Vector, readings: Readings
) -> list[Binding]:
    found = []
    sizes, rooms = reference_sizes(readings), room(readings, margins)
    active = rooms < ACTIVE
    grid = problem.space.discrete[problem.space.movable].all()
    for index, constraint in enumerate(problem.constraints):
        if active[index] or ((grid or not active.any()) and rooms[index] < NEARLY_ACTIVE):
            limit = float(readings.limits[index])
            relaxed = limit + (-0.01 if constraint.relation == ">=" else 0.01) * sizes[index]
            found.append(
                Binding(constraint.name, "constraint", index, bool(active[index]), limit, relaxed)
            )
    for index, (variable, value) in enumerate(zip(problem.space.variables, values, strict=True)):
        width = variable.upper - variable.lower
        if variable.labels or not width:
            continue
        sides: list[tuple[Kind, float, int]] = [
            ("lower", variable.lower, -1),
            ("upper", variable.upper, 1),
        ]
        for kind, bound, outward in sides:
            if abs(value - bound) <= (_ON_BOUND * min(width, abs(bound)) or _ON_ZERO * width):
                relaxed = bound + outward * 0.01 * (abs(bound) or width)
                found.append(Binding(variable.name, kind, index, True, bound, relaxed))
    return found


def priced(
    problem: Problem, values: Vector, held: list[Binding], readings: Readings, budget: Budget
) -> list[Binding]:
    """The bindings with their gains, as far as the budget goes."""
    done: list[Binding] = []
    if problem.constraints:  # An equality between huge sides can't be met to an absolute tolerance.
        sizes = np.maximum(readings.scales, reference_sizes(readings))
        factors, readings = readings.scales / sizes, readings._replace(scales=sizes)
        problem = altered(
            problem, lambda outputs: outputs._replace(slacks=factors * np.asarray(outputs.slacks))
        )
    with suppress(Stopped, CodeError):
        # An unrefined answer would improve anyway, and that is no limit's doing.
        baseline = _solve(problem, values, budget) if held else math.nan
        for binding in held:
            if binding.kind == "constraint":
                done.append(_relax_limit(problem, values, binding, readings, baseline, budget))
            else:
                done.append(_relax_bound(problem, values, binding, baseline, budget))
    return done + held[len(done) :]


def _solve(problem: Problem, values: Vector, budget: Budget) -> float:
    """The best objective near these values, as one to minimise; NaN if none is feasible."""
    with subsearch(problem, budget, _MOST_EVALUATIONS) as evaluator:
        start = problem.space.encode(values[None])[0]
        local = local_search(evaluator)
        local.perfect(settle(local, start, np.random.default_rng(0)))
    best = evaluator.best
    return problem.sign * best.objective if best.feasible else math.nan


def _relax_limit(
    problem: Problem,
    values: Vector,
    binding: Binding,
    readings: Readings,
    baseline: float,
    budget: Budget,
) -> Binding:
    change = binding.relaxed - binding.limit
    added = np.zeros(len(problem.constraints))
    added[binding.index] = abs(change) / readings.scales[binding.index]
    options = []
    for direction in (1, -1) if problem.constraints[binding.index].equality else (1,):

        def relax(outputs: Outputs, extra: Vector = direction * added) -> Outputs:
            assert outputs.slacks is not None
            return outputs._replace(slacks=outputs.slacks + extra)

        gain = _without_noise(baseline - _solve(altered(problem, relax), values, budget), baseline)
        options.append(replace(binding, relaxed=binding.limit + direction * change, gain=gain))
    return max(options, key=lambda option: -1 if math.isnan(option.gain) else option.gain)


def _relax_bound(
    problem: Problem, values: Vector, binding: Binding, baseline: float, budget: Budget
) -> Binding:
    """A model may not hold beyond its bounds, so move the bound inward and extrapolate."""
    variables = list(problem.space.variables)
    variable = variables[binding.index]
    if variable.discrete:
        return binding
    inward = binding.limit + _TIGHTENING * (binding.limit - binding.relaxed)
    if not variable.lower < inward < variable.upper:
        return binding
    bounds = (inward, variable.upper) if binding.kind == "lower" else (variable.lower, inward)
    variables[binding.index] = replace(variable, lower=bounds[0], upper=bounds[1])
    loss = _solve(replace(problem, space=Space(variables)), values, budget) - baseline
    return replace(binding, gain=_without_noise(loss, baseline) / _TIGHTENING)


def _without_noise(gain: float, objective: float) -> float:
    return 0.0 if gain <= 1e-10 * abs(objective) else gain
