"""Searches of permutations, against brute force and rules that are known to be optimal."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import psoapps
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.order_moves import KINDS, reorder
from psoapps.engine.orders import OrderSearch
from psoapps.problems.engineering.flow_shop import taillard_times
from psoapps.workflows.problems import load_problem

TIMES, WEIGHTS = np.random.default_rng(0).uniform(1, 9, (2, 14))
SMITH = np.argsort(TIMES / WEIGHTS)  # This order has the least weighted completion time.
COST = "w[order] @ cumsum(t[order])"


def order_of(size, **keys):
    return {"order": {"type": "permutation", "size": size, **keys}}


def jobs(size=14, minimize=COST, variables=None, **keys):
    constants = {"t": TIMES[:size], "w": WEIGHTS[:size]}
    variables = order_of(size) | (variables or {})
    return psoapps.Problem(variables=variables, constants=constants, minimize=minimize, **keys)


def cost(order):
    return (WEIGHTS[order] * TIMES[order].cumsum(axis=-1)).sum(axis=-1)


@given(st.integers(2, 9), st.integers(0, KINDS - 1), st.integers(0, 999))
def test_a_move_gives_another_permutation_and_leaves_other_columns_alone(size, kind, seed):
    rng = np.random.default_rng(seed)
    rows, guides = (
        np.pad(rng.random((20, size)).argsort(axis=1), [(0, 0), (1, 1)], constant_values=-1.0) * 1.0
        for _ in range(2)
    )
    moved = reorder(rows, np.array([[1, size]]), np.full(20, kind), rng.random((20, 4)), guides)
    assert (np.sort(moved[:, 1:-1]) == np.arange(size)).all()
    assert (moved[:, [0, -1]] == -1).all()
    assert (moved != rows).any(axis=1).all()


@given(st.permutations(range(6)), st.permutations(range(3)))
def test_an_order_survives_its_encoding(first, second):
    variables = {"x": (0, 1), "other": {"type": "permutation", "size": 3}}
    space = load_problem(jobs(6, variables=variables), {}).space
    values = np.array([[*first, 0.5, *second]])
    assert np.array_equal(space.decode(space.encode(values)), values)


@pytest.mark.parametrize("algorithm", ["auto", "pso", "spadepso", "l-shade", "cma-es"])
def test_any_algorithm_evaluates_only_permutations(algorithm):
    def checked(order):
        assert sorted(order) == list(range(14))
        return cost(order)

    result = psoapps.solve(jobs(minimize=checked), algorithm=algorithm, evals=3000, seed=1)
    assert result.objective < 1.02 * cost(SMITH)


def test_restarts_that_agree_on_a_sharp_optimum_end_the_run():
    result = psoapps.solve(jobs(), seed=1)
    assert result["order"].tolist() == SMITH.tolist()
    assert result.stop == "converged"
    assert "strong evidence" in result.summary[-1]
    assert result.details["binding"] == []


def test_agreement_on_a_plateau_is_no_evidence():
    result = psoapps.solve(jobs(minimize="1 * (order[0] != 3)"), seed=1, evals=100_000)
    assert (result.objective, result.stop, result.agreement.agreeing) == (0, "evaluations", 0)
    assert "evidence" not in " ".join(result.summary)


def test_a_few_orders_are_all_tried():
    result = psoapps.solve(jobs(5), seed=1)
    assert result.evaluations == 120
    assert result.objective == pytest.approx(cost(np.array(list(permutations(range(5))))).min())


def test_deadlines_are_met_at_the_least_cost():
    orders = np.array(list(permutations(range(9))))
    due = TIMES[:9].cumsum() + 6
    on_time = (TIMES[orders].cumsum(axis=1) <= due[orders]).all(axis=1)
    problem = jobs(9, constraints={"due": f"cumsum(t[order]) <= {due.tolist()}[order]"})
    result = psoapps.solve(problem, seed=1, evals=30_000)
    assert result.feasible
    assert result.objective == pytest.approx(cost(orders[on_time]).min())


def test_an_order_is_found_beside_real_and_integer_variables():
    variables = {"speed": (0.1, 10), "crew": {"bounds": (1, 30), "type": "integer"}}
    objective = f"{COST} / (speed * crew) + 40 * speed + 9 * crew"
    problem = jobs(minimize=objective, variables=variables, constraints=["speed <= 1.5"])
    crews = np.arange(1, 31)
    speeds = np.minimum(np.sqrt(cost(SMITH) / crews / 40), 1.5)
    least = (cost(SMITH) / (speeds * crews) + 40 * speeds + 9 * crews).min()
    assert psoapps.solve(problem, seed=1, evals=40_000).objective == pytest.approx(least)


def test_a_time_limit_serves_as_well_as_the_evaluations_that_fit_in_it():
    problem = load_problem(jobs(minimize="sum(abs(diff(order)))", variables=order_of(200)), {})
    budget = Budget(seconds=3, clock=lambda: budget.spent / 20_000)
    evaluator = Evaluator(problem, budget)
    with pytest.raises(Stopped):
        OrderSearch(evaluator, np.random.default_rng(1)).run([])
    counted = psoapps.solve(problem, seed=1, evals=60_000)
    assert evaluator.best.objective < 1.5 * counted.objective


def test_a_start_is_improved_on_within_a_small_budget():
    start = SMITH[[1, 0, *range(2, 14)]]
    problem = jobs(variables=order_of(14, start=start))
    assert psoapps.solve(problem, seed=1, evals=400).objective == pytest.approx(cost(SMITH))


def test_the_flow_shop_reaches_its_optimum_and_draws_its_schedule():
    result = psoapps.solve("flow-shop", seed=1, target=1278, out="out")
    assert result.objective == 1278
    assert all(check.agrees for check in result.checks)
    assert "Response to each variable" not in result.report.read_text()
    assert (result.report.parent / "figures" / "schedule.svg").exists()


def test_the_generator_gives_taillards_first_instance(shared):
    published = np.loadtxt(shared("designs", "cases") / "ta001.csv", delimiter=",", skiprows=1)
    assert np.array_equal(taillard_times(20, 5, 873654221), published)
