"""Faults that users of other optimisers report, and the reasons given for a design."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import psoapps
from psoapps.algorithms import for_one_objective

METHODS = ["auto", *for_one_objective()]


def solve(variables, objective, *rules, **arguments):
    constraints = dict(zip("abcdefgh", rules, strict=False))
    problem = psoapps.Problem(variables=variables, minimize=objective, constraints=constraints)
    return psoapps.solve(problem, seed=1, **arguments)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-9, 1, 1e9, 1e30])
def test_no_size_of_objective_buys_a_violation(method, factor):
    result = solve({"x": (0, 2)}, f"{factor} * x", "x >= 1", algorithm=method, evals=4000)

    assert 1 <= result.variables["x"] <= 1 + 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rules",
    [
        ["x + y == 2"],
        ["1e7 * x + 1e7 * y - 2e7 == 0"],
        ["x + y == 2", "2 * x + 2 * y == 4", "x - y == 0"],
        ["x + y >= 2", "x + y <= 2"],
    ],
    ids=["plain", "large", "redundant", "pinched"],
)
def test_an_equality_is_met_exactly(method, rules):
    result = solve({"x": (-5, 5), "y": (-5, 5)}, "x^2 + y^2", *rules, algorithm=method, evals=8000)

    assert result.feasible
    assert result.variables == pytest.approx({"x": 1, "y": 1}, abs=1e-5)
    assert result.objective == pytest.approx(2, rel=1e-9)


def test_a_discrete_design_exactly_on_its_limit_is_not_lost_to_rounding():
    tenths = {"bounds": (0, 1), "step": 0.1}

    result = solve({"x": tenths, "y": tenths}, "-x * y", "x + y - 0.3 <= 0", evals=3000)

    assert result.objective == pytest.approx(-0.02)


def test_an_optimum_in_a_small_corner_of_a_generous_range():
    result = solve({"x": (0, 1e6), "y": (0, 1e6)}, "x + 4 * y", "x * y >= 1")

    assert result.objective == pytest.approx(4, rel=1e-7)


def test_all_variables_fixed():
    result = solve(
        {"x": (3, 3), "n": {"bounds": (2, 2), "type": "integer"}}, "x * n", "x <= 4", out="o"
    )

    assert (result.objective, result.evaluations, result.stop) == (6, 1, "converged")


def test_a_constraint_that_cannot_be_met_is_named(cli):
    Path("p.yaml").write_text(
        "variables: {x: {bounds: [0, 1]}}\nminimize: x\nconstraints: {tall: x >= 2, easy: x <= 5}"
    )

    outcome = cli("solve p.yaml --seed 1 --json")

    assert (outcome.code, outcome.json["feasible"]) == (3, False)
    assert outcome.json["variables"] == {"x": 1}
    assert outcome.json["details"]["conflicts"] == [["tall"]]
    assert "tall can't be met" in outcome.err
    assert "upper bound of x" in outcome.err


def test_conflicting_constraints_are_named_without_the_innocent_ones():
    rules = ["x + y >= 8", "x <= 3", "z >= 1", "y <= 4", "x - y <= 9", "z >= 11"]

    result = solve(dict.fromkeys("xyz", (0, 10)), "x + y + z", *rules, out="out")

    assert sorted(result.details["conflicts"]) == [["a", "b", "d"], ["f"]]


def test_nothing_but_failures_is_exit_1_with_the_reason(cli):
    Path("p.yaml").write_text("variables: {x: {bounds: [1, 2]}}\nminimize: sqrt(-x)")

    outcome = cli("solve p.yaml --evals 500")

    assert outcome.code == 1
    assert "every evaluation gave NaN or infinity" in outcome.out


def test_gains_from_relaxing_agree_with_a_linear_programme():
    def optimum(first=14, least=10, top=3):
        bounds = [(0, top), (0, 10), (0, 20)]
        return linprog([-3, -1, 1], [[1, 2, 0], [0, 0, -1]], [first, -least], bounds=bounds).fun

    variables = {"x": (0, 3), "y": (0, 10), "z": (0, 20)}
    result = solve(variables, "z - 3*x - y", "x + 2*y <= 14", "z >= 10", "y <= 9")

    gains = {each["name"]: each["gain"] for each in result.details["binding"]}
    relaxed = {"a": optimum(first=14.14), "b": optimum(least=9.9), "x": optimum(top=3.03)}
    assert gains == pytest.approx({key: optimum() - value for key, value in relaxed.items()})


def test_tied_limits_are_relaxed_together():
    rules = "1000 / A <= 100", "2000 / A <= 200", "y >= 2", "y^2 >= 4", "z >= 50"
    variables = {"A": (1, 50), "y": (0, 9), "z": (0, 99)}

    result = solve(variables, "10 * A + y + z", *rules, out="out")

    assert result.details["tied"] == [
        {"names": ["a", "b"], "gain": pytest.approx(100 - 100 / 1.01)},
        {"names": ["c", "d"], "gain": pytest.approx(2 - 3.96**0.5)},
    ]
    remark = "a and b are tied: relaxing both together by 1% would gain 0.99"
    assert any(remark in line and "alone gains nothing" in line for line in result.summary)


def test_a_limit_that_holds_back_the_gain_of_another_is_tied_to_it():
    box = dict.fromkeys("xy", (0, 9))

    free = solve(box, "2 * x + y", "x >= 1", "x + y >= 2")
    held = solve(box, "2 * x + y", "x >= 1", "x + y >= 2", "x + 1.5 * y >= 2.5")

    assert "tied" not in free.details
    relaxed = linprog([2, 1], [[-1, 0], [-1, -1], [-1, -1.5]], [-1, -1.98, -2.475]).fun
    assert held.details["tied"] == [{"names": ["b", "c"], "gain": pytest.approx(3 - relaxed)}]


def test_the_response_table_has_each_variables_effect():
    result = solve({"x": (1, 9), "y": (1, 9)}, "x * y^2", "x >= 2", "y >= 3", out="out")

    page = result.report.read_text("utf-8")
    assert ">+2.01%<" in page[page.index("Response to each variable") :]


def test_a_second_local_minimum_is_offered_as_an_alternative():
    result = solve({"x": (-2, 2)}, "10 + (x^2 - 1)^2 + 0.1 * x")

    (alternative,) = result.details["alternatives"]
    roots = np.sort(np.roots([4, 0, -4, 0.1]))
    assert result.variables["x"] == pytest.approx(roots[0], abs=1e-5)
    assert alternative["variables"]["x"] == pytest.approx(roots[2], abs=1e-5)


@pytest.mark.parametrize(
    ("objective", "kind"),
    [
        ("sqrt(mean((x * [1, 2] - 1)^2))", "residuals"),
        ("(x - 1)^2 + (x - 2)^2", "residuals"),
        ("20 * log10(max(abs(x * [1, 2] - 1)))", "components"),
        ("(x - 1)^2 - (x - 2)^2", None),
        ("-max(x, 1)", None),
    ],
)
def test_structure_is_recognised_in_a_formula(objective, kind):
    problem = psoapps.Problem(variables={"x": (0, 3)}, minimize=objective)

    structure = problem._definition.build({}).structure

    offered = [name for name, function in vars(structure).items() if function]
    assert offered == ["program", *[kind] * bool(kind)]


@pytest.mark.parametrize("name", ["rastrigin", "schwefel"])
def test_a_sweep_solves_a_sum_of_rugged_terms(name):
    result = psoapps.solve(name, algorithm="pso", evals=30_000, seed=1)

    assert result.objective == pytest.approx(result.details["best_known"], abs=1e-6)


def test_auto_goes_on_while_a_target_is_unmet():
    assert solve({"x": (0, 1)}, "exp(x)", evals=5000).stop == "converged"
    assert solve({"x": (0, 1)}, "exp(x)", evals=5000, target=-1).evaluations == 5000


def test_an_equality_in_tiny_units_is_met_relative_to_its_sides():
    farads = (1e-12, 1e-8)

    result = solve({"C": farads, "Cp": farads}, "1e9 * C + 1e-9 / Cp", "C == 2 * Cp")

    assert result.variables == pytest.approx({"C": 2e-9 / 2**0.5, "Cp": 1e-9 / 2**0.5}, rel=1e-4)


def test_a_gross_miss_that_passes_for_want_of_a_scale_is_flagged():
    result = solve({"h": (0, 1), "L": (1, 2)}, "h", "2e-7 * h >= 5e-7 * L")

    assert "meets every limit" not in result.summary[0]
    assert any("misses its limit by 60%" in line for line in result.summary)


def test_a_small_value_in_a_generous_range_is_not_on_its_bound():
    result = solve({"A": (0, 1e6), "t": (0, 1e6)}, "A + t", "A * t >= 0.0025")

    (binding,) = result.details["binding"]
    assert binding["gain"] == pytest.approx(0.1 * (1 - 0.99**0.5), rel=1e-3)
