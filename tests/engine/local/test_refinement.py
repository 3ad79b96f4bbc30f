from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import psoapps
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Components, Minimax, Outputs, PNorm, SmoothedMinimax
from psoapps.core.variables import Variable
from psoapps.workflows.problems import load_problem

T = np.linspace(-1, 1, 41)
BASIS = np.vstack([np.vander(T, 4), -np.vander(T, 4)])
CURVE = np.concatenate([np.exp(T), -np.exp(T)])
BOUNDS = [(-2, 2), (-2, 0.4), (-2, 2), (-2, 2)]  # The second binds.


def errors(x):
    assert all(
        low <= x[:, i].min() and x[:, i].max() <= high for i, (low, high) in enumerate(BOUNDS)
    )
    parts = x @ BASIS.T - CURVE
    return Outputs(parts.max(axis=1)), Components(parts, np.array([BASIS] * len(x)))


def errors_alone(x):
    outputs, components = errors(x)
    return outputs, Components(components.values)


def error_norm(x, p):
    (objective, *_), (parts, _) = errors(x)
    shares = np.maximum(parts, 0) / objective[:, None]
    norm = np.linalg.norm(shares, p, axis=1, keepdims=True)
    gradient = (shares / norm) ** (p - 1) @ BASIS
    return Outputs(objective), PNorm(objective * norm[:, 0], gradient)


@pytest.mark.parametrize(
    ("structure", "tolerance"),
    [
        (Minimax(components=errors), 1e-8),
        (Minimax(components=errors_alone), 1e-6),
        (SmoothedMinimax(components=errors, p_norm=error_norm), 1e-8),
        (SmoothedMinimax(p_norm=error_norm), 2e-2),
    ],
    ids=["components", "no-jacobian", "both", "p-norm"],
)
def test_any_minimax_is_solved_like_its_linear_programme(structure, tolerance):
    space = Space(Variable(f"c{i}", *bounds) for i, bounds in enumerate(BOUNDS))
    problem = Problem(
        name="fit", title="", space=space, evaluate=lambda x: errors(x)[0], structure=structure
    )
    rows = np.hstack([BASIS, -np.ones((len(BASIS), 1))])
    exact = linprog([0, 0, 0, 0, 1], rows, CURVE, bounds=[*BOUNDS, (0, None)]).fun

    result = psoapps.solve(problem, evals=8000, seed=1)

    assert result.objective == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize(
    ("n", "best"), [(2, 0.385159), (4, 0.055972), (7, 0.496285), (10, 0.406706)]
)
def test_auto_finds_the_best_known_short_codes_and_stops_early(n, best):
    result = psoapps.solve("ssrp", settings={"n": n}, seed=1)

    assert result.objective == pytest.approx(best, abs=1e-5)
    assert result.stop == "converged"
    assert result.agreement.agreeing >= 4


def test_auto_reads_neither_the_name_nor_the_best_known_value():
    problem = load_problem("ssrp", {"n": 6})
    anonymous = replace(problem, name="other", best_known=None)

    first, second = (psoapps.solve(each, evals=4000, seed=1) for each in (problem, anonymous))

    assert first.history == second.history


def test_a_named_algorithm_gets_half_the_budget_and_runs_as_it_would_alone():
    refined = psoapps.solve("ssrp", algorithm="spadepso", evals=40_000, seed=3)
    alone = psoapps.solve("ssrp", algorithm="spadepso", refine=False, evals=20_000, seed=3)

    swarm, refinement = refined.stages
    assert (swarm.name, swarm.evaluations, swarm.objective) == ("spadepso", 20_000, alone.objective)
    assert (refinement.name, refinement.evaluations) == ("refine", 20_000)
    assert [step.name for step in refinement.steps] == ["polish", "hops", "finish"]
    assert refined.objective < 0.7 < 1.2 < alone.objective


def test_the_cec2011_variant_reaches_its_lower_bound():
    result = psoapps.solve("ssrp", settings={"variant": "cec2011"}, evals=10_000, seed=1)

    assert result.objective == pytest.approx(0.5, abs=1e-9)


def test_polish_follows_a_curved_basin_to_its_minimum():
    result = psoapps.solve("rosenbrock", settings={"dim": 5}, algorithm="pso", evals=6000, seed=1)

    assert result.stages[0].objective > 1e-3
    assert result.objective < 1e-8
