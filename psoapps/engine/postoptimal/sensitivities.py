"""The effects of a 1% change: in each binding limit, by solving again, and in each variable."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.entries import grouped
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem, Readings
from psoapps.core.space import Space
from psoapps.engine.algebraic.local import algebraic_program
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.local.neighbours import neighbourhood_search
from psoapps.engine.postoptimal.margins import (
    ACTIVE,
    NEARLY_ACTIVE,
    reference_sizes,
    relative_to_limits,
)
from psoapps.engine.postoptimal.ties import Tie, ties
from psoapps.engine.postoptimal.variants import subsearch, with_slacks
from psoapps.engine.strategies import local_search

_ON_BOUND, _ON_ZERO = 1e-7, 1e-12  # Tolerances, as shares of the bound's size and of the range.
_NEAR_ZERO = 1e-6  # One percent of a value below this share of its range would show nothing.
_CHANGE = 0.01  # The share by which a limit is relaxed, or a variable is changed.
_TIGHTENING = 0.1  # A bound is tightened by this share of the relaxation that is reported.
_LARGE_GAIN = 0.02  # A larger share of the objective is checked by a second, shorter move.
_MOST_EVALUATIONS = 5_000  # The budget of one solve.
_MOST_UNRANKED, _MOST_RANKED = 20, 10  # Of more limits, the costliest few are solved again.

Kind = Literal["constraint", "lower", "upper"]


@dataclass(frozen=True)
class Binding:
    """A limit or a bound that holds the design where it is."""

    name: str
    kind: Kind
    index: int  # The index of the constraint or the variable.
    active: bool  # Whether it is met exactly, and not just nearly.
    limit: float
    relaxed: float
    gain: float = math.nan  # The gain in the objective; NaN if it was not worked out.


def bindings(
    problem: Problem, values: Vector, margins: Vector, readings: Readings
) -> list[Binding]:
    found = []
    sizes, relative = reference_sizes(readings), relative_to_limits(readings, margins)
    active = relative < ACTIVE
    grid = problem.space.discrete[problem.space.movable].all()
    for index, constraint in enumerate(problem.constraints):
        if active[index] or ((grid or not active.any()) and relative[index] < NEARLY_ACTIVE):
            limit = float(readings.limits[index])
            relaxed = limit + (-_CHANGE if constraint.relation == ">=" else _CHANGE) * sizes[index]
            exact = bool(active[index])
            found.append(Binding(constraint.name, "constraint", index, exact, limit, relaxed))
    for index, (variable, value) in enumerate(zip(problem.space.variables, values, strict=True)):
        width = variable.span
        if variable.labels or variable.permutation or variable.periodic or not width:
            continue
        if variable.discrete and variable.bounds == (0, 1):  # On or off, it is at a bound.
            continue
        sides: dict[Kind, float] = {"lower": variable.lower, "upper": variable.upper}
        for kind, bound in sides.items():
            if abs(value - bound) <= (_ON_BOUND * min(width, abs(bound)) or _ON_ZERO * width):
                relaxed = bound + (_CHANGE if kind == "upper" else -_CHANGE) * (abs(bound) or width)
                found.append(Binding(variable.name, kind, index, True, bound, relaxed))
    return found


def with_gains(
    problem: Problem, values: Vector, limits: list[Binding], readings: Readings, budget: Budget
) -> tuple[list[Binding], list[Tie]]:
    """Return the bindings with their gains, and the ties among them, as far as the budget goes."""
    done: list[Binding] = []
    tied: list[Tie] = []
    if problem.constraints:  # An equality between huge sides can't be met to an absolute tolerance.
        sizes = np.maximum(readings.scales, reference_sizes(readings))
        factors, readings = readings.scales / sizes, readings._replace(scales=sizes)
        problem = with_slacks(problem, factors)
    with suppress(Stopped, CodeError):
        # An unrefined answer would improve anyway, and that is no limit's doing.
        baseline = _solve(problem, values, budget) if limits else math.nan
        limits, studied = _costliest_first(problem, values, limits, readings, budget)
        for binding in limits[:studied]:
            if binding.kind == "constraint":
                done.append(_relax_limit(problem, values, binding, readings, baseline, budget))
            else:
                done.append(_relax_bound(problem, values, binding, baseline, budget))
        alone = {
            each.index: each.gain
            for each in done
            if each.kind == "constraint" and not problem.constraints[each.index].equality
        }
        together = partial(_relax_together, problem, values, readings, baseline, budget)
        tied = ties(alone, together)
    return done + limits[len(done) :], tied


def _costliest_first(
    problem: Problem, values: Vector, limits: list[Binding], readings: Readings, budget: Budget
) -> tuple[list[Binding], int]:
    """Sort many limits by their shadow prices, where there are any, and say how many to study."""
    if len(limits) <= _MOST_UNRANKED or (program := algebraic_program(problem)) is None:
        return limits, len(limits)
    from psoapps.engine.algebraic.nearby import shadow_prices

    prices = None
    with subsearch(problem, budget) as evaluator:
        prices = shadow_prices(evaluator, program, problem.space.encode(values[None])[0])

    def foreseen(binding: Binding) -> float:
        change, index = abs(binding.relaxed - binding.limit), binding.index
        if prices is None or (binding.kind != "constraint" and not binding.limit):
            return 0.0  # For a bound at 0, 1% is arbitrary.
        if binding.kind == "constraint":
            return float(prices.constraints[index] * change / readings.scales[index])
        return float(prices.variables[index] * change)

    # Redundant limits have arbitrary prices, so each rule's costliest comes before any second.
    limits, places = sorted(limits, key=foreseen, reverse=True), np.zeros(len(limits))
    for rule in grouped(each.name for each in limits):
        places[rule.positions] = np.arange(len(rule.positions))
    return [limits[index] for index in places.argsort(kind="stable")], _MOST_RANKED


def _solve(problem: Problem, values: Vector, budget: Budget) -> float:
    """Return the best objective near these values, signed for minimising; NaN if infeasible."""
    with subsearch(problem, budget, _MOST_EVALUATIONS) as evaluator:
        start = problem.space.encode(values[None])[0]
        if program := algebraic_program(problem):
            from psoapps.engine.algebraic.nearby import solve_nearby

            solve_nearby(evaluator, program, start)
        else:
            local = local_search(evaluator)
            local.polish_precisely(neighbourhood_search(local, start, np.random.default_rng(0)))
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
    options = []
    for direction in (1, -1) if problem.constraints[binding.index].equality else (1,):
        added = np.zeros(len(problem.constraints))
        added[binding.index] = direction * abs(change) / readings.scales[binding.index]
        gain = _without_noise(
            baseline - _solve(with_slacks(problem, added=added), values, budget), baseline
        )
        options.append(replace(binding, relaxed=binding.limit + direction * change, gain=gain))
    return max(options, key=lambda option: -1 if math.isnan(option.gain) else option.gain)


def _relax_together(
    problem: Problem,
    values: Vector,
    readings: Readings,
    baseline: float,
    budget: Budget,
    indices: Sequence[int],
) -> float:
    """Return the gain from relaxing all these inequalities by 1%."""
    chosen = np.isin(np.arange(len(problem.constraints)), indices)
    added = np.where(chosen, _CHANGE * reference_sizes(readings) / readings.scales, 0.0)
    return _without_noise(
        baseline - _solve(with_slacks(problem, added=added), values, budget), baseline
    )


def _relax_bound(
    problem: Problem, values: Vector, binding: Binding, baseline: float, budget: Budget
) -> Binding:
    """Move the bound inward and extrapolate, since a model may not hold beyond its bounds."""
    variables = list(problem.space.variables)
    variable = variables[binding.index]
    if variable.discrete:
        return binding

    def loss(share: float) -> float:
        inward = binding.limit + share * (binding.limit - binding.relaxed)
        if not variable.lower < inward < variable.upper:
            return math.nan
        ends = (inward, variable.upper) if binding.kind == "lower" else (variable.lower, inward)
        usual = variable.usual and (
            max(variable.usual[0], ends[0]),
            min(variable.usual[1], ends[1]),
        )
        variables[binding.index] = replace(variable, lower=ends[0], upper=ends[1], usual=usual)
        return _solve(replace(problem, space=Space(variables)), values, budget) - baseline

    gain = _without_noise(first := loss(_TIGHTENING), baseline) / _TIGHTENING
    # A step, such as a fixed charge, costs the same however small the move, and has no slope.
    if gain > _LARGE_GAIN * abs(baseline) and loss(_TIGHTENING / 4) > first / 2:
        return binding
    return replace(binding, gain=gain)


def _without_noise(gain: float, objective: float) -> float:
    return 0.0 if gain <= 1e-10 * abs(objective) else gain


@dataclass(frozen=True)
class Response:
    variable: int
    value: float  # The value that the variable was changed to.
    objective: float  # The change in the objective.
    relative_margins: Vector  # The change in each constraint's slack, as a share of its limit.


def responses(
    problem: Problem, point: Vector, readings: Readings, budget: Budget
) -> list[Response]:
    """Raise each variable alone, by 1% or to its next value. One at its top is lowered."""
    space = problem.space
    values, numbers = space.decode(point[None])[0], space.numbers(point)
    widths = np.array([variable.span for variable in space.variables])
    sizeable = (np.abs(values) > _NEAR_ZERO * widths) | space.log
    steps = _CHANGE * np.where(sizeable, np.abs(values), widths)
    changed = np.where(values + steps <= space.upper, values + steps, values - steps)
    real = space.encode(np.maximum(changed, space.lower)[None])[0]
    previous = np.maximum(numbers - 1, space.first_numbers)
    following = np.where(numbers < space.last_numbers, numbers + 1, previous)
    following = np.where(space.permuted[space.discrete], numbers, following)
    targets = space.with_numbers(real, following[None])[0]

    movable = np.flatnonzero(space.movable & ~space.permuted)  # An item can't change alone.
    points = np.tile(point, (len(movable) + 1, 1))  # The last row is the design itself.
    points[np.arange(len(movable)), movable] = targets[movable]
    with subsearch(problem, budget) as evaluator:
        objective, slacks, *_ = evaluator.outputs(points)
    slacks = np.empty((len(points), 0)) if slacks is None else slacks
    new_values, changes = space.decode(targets[None])[0].tolist(), objective - objective[-1]
    return [
        Response(i, new_values[i], float(change), relative_to_limits(readings, row))
        for i, change, row in zip(movable.tolist(), changes, slacks - slacks[-1], strict=False)
    ]
