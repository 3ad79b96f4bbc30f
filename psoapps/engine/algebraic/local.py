"""What a program lends to the local searches of every method: derivatives, and a sparse solver."""

from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem
from psoapps.core.program import MAX, Program
from psoapps.core.structure import Gradients
from psoapps.engine.algebraic.tape import design_gradient, design_gradients
from psoapps.engine.evaluator import Evaluator

_MOST_FOR_DENSE = 60  # Beyond so many variables, a sparse step is far cheaper than one of SLSQP.
_MOST_DENSE_ENTRIES = 20_000_000


def with_exact_gradients(problem: Problem) -> Problem:
    """Return the problem with its program's derivatives, which is built when they are needed."""
    structure = problem.structure
    if structure.gradients or structure.program is None:
        return problem
    build = structure.program

    def gradients(values: Vector) -> Gradients:
        if (program := build()) is None:
            return Gradients(None)
        if not problem.constraints or len(program.lower) * len(values) > _MOST_DENSE_ENTRIES:
            return Gradients(problem.sign * design_gradient(program, values))
        of_nodes, scales = design_gradients(program, values), program.scales
        slacks = of_nodes[program.rows[: len(scales)]] / scales[:, None]
        return Gradients(problem.sign * of_nodes[program.objective], slacks)

    return replace(problem, structure=replace(structure, gradients=gradients))


def program_of(problem: Problem) -> Program | None:
    return problem.structure.program() if problem.structure.program else None


def algebraic_program(problem: Problem) -> Program | None:
    """Return the program if it is linear, or its feasible set is too narrow for swarms."""
    if (program := program_of(problem)) is None or not problem.space.movable.any():
        return None
    equalities = sum(constraint.equality for constraint in problem.constraints)
    on_off = int((problem.space.counts == 2).sum())
    if program.steps <= 2 * len(problem.space):  # More would be a sum over data, not choices.
        on_off += program.steps
    narrow = equalities + problem.space.discrete.any() > 1 or on_off > 1
    narrow = narrow or len(problem.space) > _MOST_FOR_DENSE
    return program if program.is_linear or (problem.constraints and narrow) else None


def suits_interior_points(problem: Problem) -> bool:
    """Return whether the problem is large, with constraints or maxima, and has a program."""
    if len(problem.space) <= _MOST_FOR_DENSE or (program := program_of(problem)) is None:
        return False
    return bool(problem.constraints) or MAX in program.tape.kinds


def solve_by_interior_points(evaluator: Evaluator, start: Vector, precise: bool) -> None:
    """Descend over the real variables, within the evaluator's window on any open ranges."""
    from psoapps.engine.algebraic.descents import FROM_AFAR, FROM_NEARBY, Descents

    program = program_of(evaluator.problem)
    assert program is not None
    descents, box = Descents(evaluator, program), evaluator.space.box
    window = descents.space.decode(np.array([box.lower, box.upper]))
    descents.ranges = descents.ranges.limiting(np.arange(len(start)), *window)
    evaluator.evaluate(start[None])
    with np.errstate(all="ignore"):
        descents.complete(descents.nodes_at(start), FROM_NEARBY if precise else FROM_AFAR)
