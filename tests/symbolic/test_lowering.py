"""Cases in which a program could differ from its formulas, and so prove a false bound."""

import numpy as np
import pytest

import psoapps
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.algebraic.relaxation import Refinements, Relaxation
from psoapps.engine.algebraic.tape import Evaluation
from psoapps.engine.budget import Budget
from psoapps.workflows.problems import load_problem


def program_of(objective, **variables):
    problem = load_problem(psoapps.Problem(variables=variables, minimize=objective), {})
    return problem.structure.program()


@pytest.mark.parametrize(
    ("objective", "bounds"),
    [("round(n / 2)", (1, 9)), ("round(n + 0.5) - n", (0, 9)), ("round(n / 2)", (1, 1))],
)
def test_a_half_may_round_down_to_an_even_number(objective, bounds):
    program = program_of(objective, n={"bounds": bounds, "type": "integer"})

    relaxation = Relaxation(program, Ranges(program.lower, program.upper), Refinements())
    solution = relaxation.linear.solve(relaxation.cost(program.objective), Budget(10), 100)

    assert solution.bound == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("sign", "value"), [("+", 7.1), ("-", -0.9)])
def test_a_quadratic_keeps_a_variable_whose_unit_is_far_from_the_others(sign, value):
    objective = f"1e8 * (x^2 + z^2) + 1e7 * x * z + 1 {sign} 1e-10 * y^2"
    program = program_of(objective, x=(-1e-4, 1e-4), y=(0, 2e5), z=(-1e-4, 1e-4))

    nodes = Evaluation.of_design(program, np.array([1e-4, 2e5, 1e-4])).z

    assert nodes[program.objective] == pytest.approx(value)


def test_a_branch_that_is_never_defined_leaves_the_problem_a_black_box():
    objective = "(min(-1, y)^1.5 if x > 2 else y) + x"

    assert program_of(objective, x=(0, 3), y=(0, 1)) is None
