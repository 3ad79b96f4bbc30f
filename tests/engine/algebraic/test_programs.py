"""A program's values, derivatives, ranges and relaxations, against the problem's own formulas."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import psoapps
from psoapps.engine.algebraic.highs import LinearProgram
from psoapps.engine.algebraic.intervals import Ranges, tightened
from psoapps.engine.algebraic.relaxation import Refinements, Relaxation
from psoapps.engine.algebraic.tape import Evaluation, design_gradient, design_gradients
from psoapps.engine.budget import Budget
from psoapps.workflows.problems import load_problem

SMOOTH = [
    "{} + {}",
    "{} - 2 * {}",
    "{} * {}",
    "{} / (1 + {}^2)",
    "{}^2 - {}",
    "{}^3 + {}",
    "exp(tanh({})) * {}",
    "log(1 + {}^2) + {}",
    "sqrt(1 + {}^2) - {}",
    "sin({}) + cos({})",
    "atan({}) - erf({})",
    "(2 + sin({}))^tanh({})",
]
KINKED = [
    "abs({}) - {}",
    "max({}, {})",
    "min({}, {})",
    "({} > 0.3) * {}",
    "floor({}) + sign({})",
    "interp({}, [-1, 0, 2], [3, -1, 2]) * ({} >= 1)",
]
VARIABLES = {"x": (-2, 3), "y": (0.5, 2), "n": {"bounds": (-1, 2), "type": "integer"}}


def formulas(shapes):
    def joined(parts):
        shape = st.sampled_from(shapes)
        return st.builds(lambda f, a, b: f.format(f"({a})", f"({b})"), shape, parts, parts)

    return joined(st.recursive(st.sampled_from(["x", "y", "n", "x", "y"]), joined, max_leaves=3))


def built(objective, rule):
    constraints = {"rule": f"{rule} <= 1"}
    problem = psoapps.Problem(variables=VARIABLES, minimize=objective, constraints=constraints)
    problem = load_problem(problem, {})
    designs = problem.space.decode(problem.space.usual.sample(np.random.default_rng(1), 300))
    return problem, problem.structure.program(), designs


@given(formulas(SMOOTH + KINKED), formulas(SMOOTH + KINKED))
def test_a_program_has_the_values_of_its_formulas(objective, rule):
    problem, program, designs = built(objective, rule)
    outputs = problem.evaluate(designs[:20])

    nodes = np.array([Evaluation.of_design(program, each).z for each in designs[:20]])

    assert nodes[:, program.objective] == pytest.approx(outputs.objective, rel=1e-9, abs=1e-9)
    slacks = (nodes[:, program.rows[0]] - program.floors[0]) / program.scales[0]
    assert slacks == pytest.approx(outputs.slacks[:, 0], rel=1e-9, abs=1e-9)


@given(formulas(SMOOTH), formulas(SMOOTH))
def test_derivatives_match_central_differences(objective, rule):
    problem, program, designs = built(objective, rule)
    steps = 1e-6 * np.eye(3)[:2]
    ahead, behind = problem.evaluate(designs[0] + steps), problem.evaluate(designs[0] - steps)

    of_objective = design_gradient(program, designs[0])[:2]
    of_rule = design_gradients(program, designs[0])[program.rows[0], :2] / program.scales[0]

    close = {"rel": 1e-4, "abs": 1e-5}
    assert of_objective == pytest.approx((ahead.objective - behind.objective) / 2e-6, **close)
    assert of_rule == pytest.approx((ahead.slacks - behind.slacks)[:, 0] / 2e-6, **close)


@settings(max_examples=100)
@given(formulas(SMOOTH + KINKED), formulas(SMOOTH + KINKED))
def test_no_feasible_design_is_lost_to_tightening_or_beats_the_relaxation(objective, rule):
    problem, program, designs = built(objective, rule)
    outputs = problem.evaluate(designs)
    feasible = outputs.slacks[:, 0] >= 0
    assume(feasible.any())

    with np.errstate(all="ignore"):
        ranges = tightened(program, Ranges(program.lower, program.upper))
        refinements = Refinements()
        refinements.breakpoints.update({0: {-0.5, 1.0}, 1: {1.2}})
        relaxation = Relaxation(program, ranges, refinements)
        solution = relaxation.linear.solve(relaxation.cost(program.objective), Budget(10), 100)

    assert (designs[feasible] >= ranges.lower[:3] - 1e-9).all()
    assert (designs[feasible] <= ranges.upper[:3] + 1e-9).all()
    assert solution.status != "infeasible"
    best = outputs.objective[feasible].min()
    assert solution.bound <= best + 1e-6 * (1 + abs(best))


def test_a_range_as_narrow_as_rounding_does_not_make_a_program_infeasible():
    linear = LinearProgram()
    heat, left = linear.column(77, 159), linear.column(0, 7e-13)
    linear.row([heat, left], [2.285, -1.0], 175.945 - 1e-13, 175.945 - 1e-13)

    solution = linear.solve(np.array([1.0, 0.0]), Budget(10))

    assert solution.bound == pytest.approx(77)
