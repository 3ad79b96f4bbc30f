"""How the objective and the limits respond when one variable is changed alone."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem, Readings
from psoapps.engine.budget import Budget
from psoapps.engine.postoptimal.margins import room
from psoapps.engine.postoptimal.variants import subsearch

_NEAR_ZERO = 1e-6  # Of the range. One percent of so small a value would show nothing.


@dataclass(frozen=True)
class Response:
    variable: int
    value: float  # What it was changed to.
    objective: float  # The changes that this made.
    rooms: Vector  # In each constraint's slack, as a share of its limit.


def responses(
    problem: Problem, point: Vector, readings: Readings, budget: Budget
) -> list[Response]:
    """Each real variable is raised by 1%, and each discrete one to its next value.

    One that can't be raised is lowered.
    """
    space = problem.space
    values, numbers = space.decode(point[None])[0], space.numbers(point)
    widths = space.upper - space.lower
    steps = 0.01 * np.where(
        (np.abs(values) > _NEAR_ZERO * widths) | space.log, np.abs(values), widths
    )
    changed = np.where(values + steps <= space.upper, values + steps, values - steps)
    real = space.encode(np.maximum(changed, space.lower)[None])[0]
    following = np.where(numbers + 1 < space.counts, numbers + 1, np.maximum(numbers - 1, 0))
    targets = space.with_numbers(real, following[None])[0]

    movable = np.flatnonzero(space.movable)
    points = np.tile(point, (len(movable) + 1, 1))  # The last row is the design itself.
    points[np.arange(len(movable)), movable] = targets[movable]
    with subsearch(problem, budget) as evaluator:
        objective, slacks, *_ = evaluator.outputs(points)
    slacks = np.empty((len(points), 0)) if slacks is None else slacks
    new_values = space.decode(targets[None])[0]
    return [
        Response(
            int(i), float(new_values[i]), float(f - objective[-1]), room(readings, row - slacks[-1])
        )
        for i, f, row in zip(movable, objective, slacks, strict=False)
    ]
