import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    differential_evolution,
    rosen,
)

import psoapps
from psoapps.algorithms import for_one_objective

NAMES = for_one_objective()
METHODS = ["auto", *NAMES]
BOX = [(-1, 1)] * 3


def bowl(x):
    return np.sum((x - 0.25) ** 2, axis=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [7, 203])
def test_result_is_the_best_point_evaluated_within_budget(method, budget):
    seen = []

    def spoils_its_argument(x):
        seen.append((x.copy(), np.nan if x[0] < -0.5 else x @ x))
        x[:] = 99
        return seen[-1][1]

    result = psoapps.minimize(spoils_its_argument, BOX, method=method, max_evals=budget, rng=1)

    points, values = map(np.array, zip(*seen, strict=True))
    assert isinstance(result, OptimizeResult)
    assert result.nfev == len(seen) == budget
    assert result.nfailed == np.isnan(values).sum()
    assert np.abs(points).max() <= 1
    assert result.fun == np.nanmin(values)
    assert np.array_equal(result.x, points[np.nanargmin(values)])


@pytest.mark.filterwarnings("ignore:delta_grad")
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1]], -np.inf, 1.5),
        NonlinearConstraint(lambda x: [x[0] ** 2 + x[1], x[0] - x[1]], [-np.inf, 0.1], [1.2, 1]),
        [Bounds([0, 0], [0.7, 2]), LinearConstraint([[0, 1]], 0.6, 2)],
    ],
)
def test_constraints_mean_what_they_mean_to_scipy(constraints, vectorized):
    task = {"bounds": Bounds([0, 0], [2, 2]), "constraints": constraints, "rng": 1}
    theirs = differential_evolution(rosen, **task, tol=1e-9, polish=False)

    ours = psoapps.minimize(rosen, **task, vectorized=vectorized)

    assert (ours.success, ours.status, ours.maxcv) == (True, 0, 0)
    assert ours.x == pytest.approx(theirs.x, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_integers_are_never_fractions_and_reach_both_ends(method):
    def cost(x, weight):
        assert x[0] % 1 == x[1] % 1 == 0
        return x[0] - x[1] + weight * (x[2] - 0.3) ** 2

    bounds = [(-2.5, 4), (0, 7.5), (0, 1)]
    result = psoapps.minimize(
        cost,
        bounds,
        args=(2,),
        integrality=[True, True, False],
        method=method,
        max_evals=3000,
        rng=1,
    )

    assert result.x == pytest.approx([-2, 7, 0.3], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_first_generation_of_failures_does_no_harm(method):
    calls = iter(range(10**6))

    result = psoapps.minimize(
        lambda x: np.nan if next(calls) < 400 else bowl(x),
        BOX,
        method=method,
        max_evals=5000,
        rng=1,
    )

    assert (result.success, result.nfailed) == (True, 400)
    assert result.fun < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_all_variables_fixed(method):
    result = psoapps.minimize(bowl, [(1, 1), (2, 2)], method=method, max_evals=500)

    assert (result.success, result.x.tolist(), result.fun) == (True, [1, 2], 3.625)


def test_failure_and_infeasibility_are_no_success():
    failed = psoapps.minimize(lambda x: np.inf, BOX, max_evals=100)
    infeasible = psoapps.minimize(bowl, [(0, 1)], constraints=LinearConstraint([[1]], 3), rng=1)

    assert not failed.success
    assert "NaN or infinity" in failed.message
    assert (infeasible.success, infeasible.maxcv) == (False, 2)
    assert "constraints[0] >= 3" in infeasible.message


def test_a_constraint_in_tiny_units_is_still_enforced():
    impossible = NonlinearConstraint(lambda x: 1e-8 * (x[0] - 2), 0, np.inf)

    assert psoapps.minimize(bowl, BOX, constraints=impossible, rng=1, max_evals=2000).status == 3


@pytest.mark.parametrize("lower", [1e6 + 0.5, 1e6 + 1e-4])
@pytest.mark.parametrize("equality", [False, True])
def test_a_near_miss_of_a_large_limit_is_no_success(lower, equality):
    beyond = LinearConstraint([[1e6, 0, 0]], lower, lower if equality else np.inf)

    result = psoapps.minimize(bowl, BOX, constraints=beyond, rng=1, max_evals=2000)

    assert (result.success, result.status) == (False, 3)


def test_a_set_of_constraints_with_an_equality_is_met():
    both = {NonlinearConstraint(lambda x: x @ x, 0.75, 0.75), Bounds(0, 1)}

    result = psoapps.minimize(bowl, BOX, constraints=both, rng=1, max_evals=3000)

    assert result.success
    assert result.x == pytest.approx([0.5] * 3, abs=1e-4)


@pytest.mark.parametrize("args", [None, np.array([0.1, 0.2]), np.array([[0.3]]), range(1, 2)])
def test_args_are_unpacked_as_scipy_unpacks_them(args):
    def cost(x, a=0.5, b=0.6):
        return np.sum((x[0] - a) ** 2 + (x[1] - b) ** 2)

    theirs = differential_evolution(cost, BOX[:2], args=args, rng=1, maxiter=5)

    ours = psoapps.minimize(cost, BOX[:2], args=args, rng=1, max_evals=2000)

    assert ours.x == pytest.approx(theirs.x, abs=1e-4)


def test_an_array_goes_whole_to_a_function_that_can_take_nothing_else():
    centre = np.array([0.1, 0.2, 0.3])

    result = psoapps.minimize(lambda x, c: bowl(x - c), BOX, args=centre, rng=1, max_evals=2000)

    assert result.x == pytest.approx(centre + 0.25, abs=1e-4)


@pytest.mark.parametrize("form", ["plain", "further", "starred", "result"])
def test_a_callback_gets_a_convergence_that_grows_past_1(form):
    values, seen = [], []

    def cost(x):
        values.append(1 + bowl(x))
        return values[-1]

    def note(x, convergence):
        seen.append(convergence)
        return x.shape == (3,) and convergence > 1

    callback = {
        "plain": note,
        "further": lambda x, convergence=0, verbose=False: note(x, convergence),
        "starred": lambda *given: note(*given),
        "result": lambda intermediate_result: note(
            intermediate_result.x, intermediate_result.convergence
        ),
    }[form]

    result = psoapps.minimize(cost, BOX, method="pso", callback=callback, rng=1)

    lowest = np.sort(values)[:45]
    assert (result.status, seen[0]) == (1, 0)
    assert seen[-1] == pytest.approx(0.01 * lowest.mean() / lowest.std())


def test_x0_is_evaluated_first():
    assert psoapps.minimize(bowl, BOX, x0=[0, 0.5, 1], max_evals=1).x.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("how", [{"vectorized": True}, {"workers": map}, {"workers": 2}])
def test_the_answer_does_not_depend_on_how_points_are_evaluated(how):
    task = {"bounds": BOX, "max_evals": 300, "rng": 3}

    def cost(x):
        return abs(x[0] - 0.1) + x[1] * x[2]

    assert np.array_equal(psoapps.minimize(cost, **task, **how).x, psoapps.minimize(cost, **task).x)


@pytest.mark.parametrize("by_raising", [False, True])
def test_a_callback_sees_the_best_so_far_and_may_stop_the_run(by_raising):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        assert bowl(intermediate_result.x) == intermediate_result.fun
        if len(seen) == 5 and by_raising:
            raise StopIteration
        return len(seen) == 5

    result = psoapps.minimize(bowl, BOX, callback=callback, rng=1)

    assert (result.success, result.nit, result.fun) == (False, 5, seen[-1])


@pytest.mark.parametrize("workers", [1, map])
def test_an_exception_keeps_its_type_and_gains_the_point_and_the_best_so_far(workers):
    seen = []

    def fragile(x):
        if len(seen) == 55:
            raise KeyError("mesh")
        seen.append(bowl(x))
        return seen[-1]

    with pytest.raises(KeyError, match=r"failed at x = \[") as raised:
        psoapps.minimize(fragile, BOX, method="pso", workers=workers, rng=1)

    assert raised.traceback[-1].name == "fragile"
    assert (raised.value.best_so_far.fun, raised.value.best_so_far.nfev) == (min(seen), 55)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(1, 0)]}, r"bounds\[0\]"),
        ({"bounds": [(0, 1), (0, np.nan)]}, r"bounds\[1\]"),
        ({"bounds": [(0, 1), (np.inf, None)]}, r"bounds\[1\]"),
        ({"bounds": [(0, "a")]}, "pair"),
        ({"bounds": [0, 1]}, "pair"),
        ({"x0": [0, 0]}, "2 values for 3"),
        ({"x0": [0, 0, 2]}, r"x0\[2\]"),
        ({"integrality": [1, 0]}, "each of the 3"),
        ({"constraints": {"type": "ineq"}}, "NonlinearConstraint"),
        ({"constraints": NonlinearConstraint(sum, np.inf, np.inf)}, "no value meets"),
        ({"method": "lshade"}, "Did you mean 'l-shade'"),
        ({"max_evals": 0}, "max_evals"),
    ],
)
def test_bad_arguments_are_value_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        psoapps.minimize(bowl, **{"bounds": BOX, **arguments})


@pytest.mark.parametrize("method", NAMES)
def test_ask_and_tell_follow_the_path_of_the_algorithm_alone(method):
    search = psoapps.AskTell(BOX, method=method, max_evals=503, rng=2)
    while not search.done:
        points = search.ask()
        assert np.array_equal(points, search.ask())
        search.tell([bowl(x) for x in points])

    whole = psoapps.minimize(bowl, BOX, method=method, refine=False, max_evals=503, rng=2)
    assert (search.nfev, search.fun, search.x.tolist()) == (503, whole.fun, whole.x.tolist())


def test_tell_takes_violations_and_refuses_a_wrong_count():
    search = psoapps.AskTell([(0, 2)], max_evals=3000, rng=1)
    with pytest.raises(ValueError, match="1 values were told for 40"):
        search.tell([1.0])

    while not search.done:
        x = search.ask()[:, 0]
        search.tell(x, violations=np.maximum(1 - x, 0))

    assert 1 <= search.fun < 1.001
