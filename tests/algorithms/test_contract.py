"""The promises of `auto` and of every single-objective algorithm, with and without refinement."""

import numpy as np
import pytest

import psoapps
from psoapps.algorithms import for_one_objective

NAMES = for_one_objective()
ALONE = [{"algorithm": name, "refine": False} for name in NAMES]
REFINED = [{"algorithm": name} for name in ["auto", *NAMES]]
BOUNDS = [(-1, 1), (0, 1e-3), (-300, 200)]


def label(method):
    return method["algorithm"] + ("-alone" if "refine" in method else "")


def partly_undefined(x):
    return np.nan if x[0] < -0.5 else np.sin(5 * x[0]) + 1e3 * x[1] + (x[2] / 100) ** 2


@pytest.mark.parametrize("method", ALONE + REFINED, ids=label)
@pytest.mark.parametrize("budget", [1, 7, 203])
def test_answer_is_the_best_point_evaluated_within_the_box_and_budget(spied, method, budget):
    problem, seen = spied(partly_undefined, BOUNDS)

    result = psoapps.solve(problem, evals=budget, seed=1, **method)

    assert result.evaluations == budget == sum(stage.evaluations for stage in result.stages)
    assert len(seen) == budget + result.check_evaluations
    points, values = map(np.array, zip(*seen[:budget], strict=True))
    lower, upper = np.array(BOUNDS).T
    assert ((lower <= points) & (points <= upper)).all()
    assert result.failed_evaluations == np.isnan(values).sum()
    if np.isnan(values).all():  # A budget of 1 may go on a point that fails.
        assert np.isnan(result.objective)
    else:
        assert result.objective == np.nanmin(values)
        assert list(result.variables.values()) == points[np.nanargmin(values)].tolist()


@pytest.mark.parametrize("method", ALONE + REFINED, ids=label)
def test_a_seed_repeats_its_run_and_another_seed_does_not(spied, method):
    def path(seed):
        problem, seen = spied(partly_undefined, BOUNDS)
        psoapps.solve(problem, evals=600, seed=seed, **method)
        return np.array([point for point, _ in seen])

    assert np.array_equal(path(5), path(5))
    assert not np.array_equal(path(5), path(6))


@pytest.mark.parametrize("method", ALONE + REFINED, ids=label)
@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf])
def test_a_run_in_which_everything_fails_says_so(spied, method, failure):
    problem, _ = spied(lambda x: failure, BOUNDS)

    result = psoapps.solve(problem, evals=203, seed=1, **method)

    assert (result.stop, result.feasible, result.failed_evaluations) == ("failed", False, 203)
    assert np.isnan(result.objective)


@pytest.mark.parametrize("method", ALONE + REFINED, ids=label)
def test_equal_bounds_fix_a_variable(spied, method):
    problem, seen = spied(lambda x: x @ x, [(0.3, 0.3), (-1, 1)])

    result = psoapps.solve(problem, evals=3000, seed=1, **method)

    assert {point[0] for point, _ in seen} == {0.3}
    assert result.objective == pytest.approx(0.09, abs=1e-4)


@pytest.mark.parametrize(
    "method", [m for m in ALONE if m["algorithm"] != "cognitive-only"], ids=label
)
def test_a_shifted_bowl_with_negative_values_is_solved(spied, method):
    problem, _ = spied(lambda x: np.sum((x - 1.5) ** 2) - 100, [(-5, 5)] * 4)

    assert psoapps.solve(problem, evals=12_000, seed=1, **method).objective < -100 + 1e-5


@pytest.mark.parametrize("name", ["pso", "hclpso", "spadepso", "chclpso-abs", "clpso-opr", "hpso"])
@pytest.mark.parametrize("bounds", ["skip", "clip", "bounce"])
def test_a_swarm_that_flies_out_of_the_box_still_ends(name, bounds):
    options = {"inertia": 2, "top_speed": 10, "bounds": bounds}

    result = psoapps.solve(
        "sphere", algorithm=name, refine=False, options=options, evals=500, seed=1
    )

    assert result.evaluations == 500


@pytest.mark.parametrize("method", ALONE, ids=label)
def test_one_variable_and_a_plateau_are_no_trouble(spied, method):
    problem, _ = spied(lambda x: np.floor(abs(x[0])), [(-5, 5)])

    assert psoapps.solve(problem, evals=2000, seed=1, **method).objective == 0


def test_a_swarm_is_not_asked_to_shrink_to_a_larger_size(cli):
    done = cli("solve sphere --algo spadepso --option final_size=41")

    assert (done.code, "a swarm of 40 can't shrink to 41" in done.err) == (2, True)
