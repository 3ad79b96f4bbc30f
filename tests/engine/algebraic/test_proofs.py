"""What `auto` proves about formulas, against enumeration, SciPy and closed forms."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize_scalar

import psoapps

ON_OFF = {"type": "integer", "bounds": (0, 1)}
OPEN = (0, np.inf)
seeds = st.integers(0, 10_000)


def solve(variables, constraints, constants=None, out=None, **goal):
    constants = {name: np.asarray(value).tolist() for name, value in (constants or {}).items()}
    problem = psoapps.Problem(
        variables=variables, constraints=constraints, constants=constants, **goal
    )
    return psoapps.solve(problem, seed=1, out=out)


@settings(max_examples=8)
@given(seeds)
def test_a_linear_program_is_proven_at_the_optimum_of_its_dual(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(0.1, 1, (5, 8)), rng.uniform(1, 9, 5), rng.uniform(1, 2, 8)

    result = solve(
        {"x": {"size": 8, "bounds": OPEN}},
        {"stock": "a @ x <= b"},
        {"a": a, "b": b, "c": c},
        maximize="c @ x",
    )

    dual = linprog(b, -a.T, -c).fun
    assert result.details["proven"]
    assert (result.objective, result.details["bound"]) == pytest.approx((dual, dual))
    assert (a @ result["x"] <= b * (1 + 1e-12)).all()


@settings(max_examples=8)
@given(seeds)
def test_fixed_charges_are_proven_at_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    fixed, price, most = rng.uniform(10, 90, 5), rng.uniform(1, 3, 5), rng.uniform(20, 60, 5)

    result = solve(
        {"p": {"size": 5, "bounds": (0, "most")}},
        {"demand": "sum(p) == 70"},
        {"fixed": fixed, "price": price, "most": most},
        minimize="sum(fixed * (p > 0) + price * p)",
    )

    costs = [
        fixed @ on
        + linprog(price, A_eq=[[1] * 5], b_eq=[70], bounds=np.c_[0 * most, most * on]).fun
        for on in product((0, 1), repeat=5)
        if most @ on >= 70
    ]
    assert result.details["proven"]
    assert result.objective == pytest.approx(min(costs))


@pytest.mark.parametrize("trading", ["t != 0", "abs(t) > 0"])
def test_a_fee_is_saved_by_an_exact_zero_inside_the_bounds(trading):
    wanted = np.random.default_rng(0).normal(0, 4, 6)

    result = solve(
        {"t": {"size": 6, "bounds": (-20, 20)}},
        {"net": "sum(t) == 0"},
        {"wanted": wanted},
        minimize=f"sum(2 * ({trading}) + (t - wanted)^2)",
    )

    costs = [  # Those that trade share the imbalance equally.
        2 * on.sum() + (wanted[~on] ** 2).sum() + wanted[on].sum() ** 2 / max(on.sum(), 1)
        for on in map(np.array, product((False, True), repeat=6))
    ]
    assert result.objective == pytest.approx(min(costs))


def test_a_design_stops_just_short_of_a_step_in_its_cost():
    result = solve(
        {"y": (0, 2), "on": {"size": 2, **ON_OFF}},
        {"one": "sum(on) == 1"},
        minimize="floor(y) * 0.9 - y^2 / 2 + 3 * (y >= 2) + on[0]",
    )

    assert result.objective == pytest.approx(0.9 - 2)


def test_a_sum_of_absolute_values_is_least_at_the_median():
    points = np.random.default_rng(1).normal(size=21)

    result = solve({"m": (-np.inf, np.inf)}, {}, {"p": points}, minimize="sum(abs(p - m))")

    assert result.details["proven"]
    assert result["m"] == pytest.approx(np.median(points))


@settings(max_examples=6)
@given(seeds)
def test_a_nonconvex_problem_with_on_off_choices_ends_at_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    fixed, scale, most = rng.uniform(1, 9, 5), rng.uniform(1, 3, 5), rng.uniform(20, 60, 5)

    result = solve(
        {"on": {"size": 5, **ON_OFF}, "p": {"size": 5, "bounds": (0, 60)}},
        {"demand": "sum(p) == 70", "built": "p <= most * on"},
        {"fixed": fixed, "scale": scale, "most": most},
        minimize="sum(fixed * on + scale * p^0.6)",
    )

    costs = []  # A concave cost is least at a vertex, where at most one unit is part-loaded.
    for full, part in product(product((0, 1), repeat=5), range(5)):
        p = most * full
        p[part] += 70 - p.sum()
        if 0 <= p[part] <= most[part]:
            costs.append(fixed @ (p > 0) + scale @ p**0.6)
    assert result.objective == pytest.approx(min(costs), rel=1e-4)
    assert result.details["bound"] <= min(costs) * (1 + 1e-6)


def test_products_of_whole_numbers_are_proven_at_the_best_of_all_combinations():
    teeth = {"size": 4, "type": "integer", "bounds": (12, 40)}

    result = solve(
        {"n": teeth, "over": OPEN, "under": OPEN},
        {"ratio": "1e6 * n[0] * n[1] / (n[2] * n[3]) + under - over == 271828.18"},
        minimize="over + under",
    )

    products = np.unique(np.outer(np.arange(12, 41), np.arange(12, 41)))
    least = np.abs(1e6 * products[:, None] / products - 271828.18).min()
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.details["proven"]


def test_a_bound_is_never_beaten_where_the_best_design_is_in_a_narrow_dip():
    def height(x):
        return x**2 / 50 - 3 * np.exp(-400 * (x - 7.3) ** 2)

    result = solve(
        {"x": (-10, 10), "on": {"size": 2, **ON_OFF}},
        {"one": "sum(on) == 1"},
        minimize="x^2 / 50 - 3 * exp(-400 * (x - 7.3)^2) + on[0]",
    )

    least = minimize_scalar(height, (7.25, 7.3, 7.35)).fun
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.details["bound"] <= least + 1e-6


def test_a_large_smooth_design_reaches_its_closed_form():
    weights = np.random.default_rng(1).uniform(1, 9, 1000)

    result = solve(
        {"x": {"size": 1000, "bounds": (0.01, 100)}},
        {"stiffness": "sum(w / x) <= 1000"},
        {"w": weights},
        minimize="sum(x)",
    )

    assert result.feasible
    assert result.objective == pytest.approx(np.sqrt(weights).sum() ** 2 / 1000, rel=1e-6)


def test_the_report_says_proven(cli, shared):
    outcome = cli("solve --seed 1 --out o --json", shared("designs", "cases") / "fixed-charge.yaml")

    assert outcome.json["objective"] == outcome.json["details"]["bound"] == pytest.approx(1540)
    assert "proven optimal" in Path("o/report.html").read_text(encoding="utf-8")


def test_a_black_box_has_no_bound():
    result = psoapps.minimize(lambda x: x[0] + x[1], [(0, 1)] * 2, seed=1)

    assert result.fun == pytest.approx(0)
    assert "bound" not in getattr(result, "details", {})


@pytest.mark.parametrize("goal", ["3 * x + y", "sqrt(x) + y"])
def test_an_unbounded_problem_names_its_direction(cli, write, goal):
    write(
        "p.yaml",
        "variables: {x: {bounds: [0, .inf]}, y: {bounds: [0, 5]}}\n"
        f"maximize: {goal}\nconstraints: {{a: x >= 2 * y}}",
    )

    outcome = cli("solve p.yaml --seed 1 --json")

    assert outcome.json["stop"] == "unbounded"
    assert re.search(r"\bx\b.* (grows|rises)", outcome.err)
    assert "bound" not in outcome.json["details"]


def test_an_infeasible_linear_problem_names_just_the_rules_that_conflict():
    rules = {f"pair{i}": f"x[{i}] + x[{i + 1}] >= 1" for i in range(99)}
    cycle = {"a": "x[3] >= x[40] + 1", "b": "x[40] >= x[77] + 1", "c": "x[77] >= x[3] + 1"}

    result = solve({"x": {"size": 100, "bounds": OPEN}}, rules | cycle, minimize="sum(x)")

    assert not result.feasible
    assert result.details["conflicts"] == [["a", "b", "c"]]


@pytest.mark.parametrize("evals", [1, 5, 30])
def test_a_small_budget_is_kept_to(evals):
    result = psoapps.solve("heat-exchangers", seed=1, evals=evals)

    assert result.evaluations <= evals
    assert not result.details.get("proven")


def test_one_seed_gives_one_answer():
    first, second = (psoapps.solve("heat-exchangers", seed=3, evals=1500) for _ in range(2))

    assert first.feasible
    assert (first.variables, first.evaluations) == (second.variables, second.evaluations)
