"""The arguments of `minimize` that come from SciPy's local solvers, and `seed` and `maxiter`."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import psoapps
from psoapps.core.problem import Constraint, Problem
from psoapps.core.space import Space
from psoapps.core.structure import Gradients, Outputs, Structure
from psoapps.core.variables import Variable
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.local_model import LocalModel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOX = [(-2, 2)] * 3


def counted(function):
    def counting(*arguments):
        counting.calls += 1
        return function(*arguments)

    counting.calls = 0
    return counting


@pytest.mark.parametrize("known", [(True, True), (True, False), (False, True), (False, False)])
def test_a_local_model_scales_exact_derivatives_as_it_does_differences(known):
    def evaluate(x):
        return Outputs(x[:, 0] ** 2 * x[:, 1] * x[:, 2], x[:, :1] * np.sin(x[:, 1:2]))

    def gradients(x):
        objective = np.array([2 * x[0] * x[1] * x[2], x[0] ** 2 * x[2], np.nan])
        slacks = np.array([[np.sin(x[1]), x[0] * np.cos(x[1]), np.nan]])
        return Gradients(objective if known[0] else None, slacks if known[1] else None)

    def jacobian(structure):
        space = Space([Variable("a", 0.1, 50, log=True), Variable("b", 0, 3), Variable("c", 2, 2)])
        fields = {"evaluate": evaluate, "maximize": True, "constraints": (Constraint("c"),)}
        problem = Problem(name="", title="", space=space, structure=structure, **fields)
        evaluator = Evaluator(problem, Budget())
        model = LocalModel(evaluator, np.array([1.0, 1.0, 2.0]))
        return np.vstack(model.jacobian(model.origin)), evaluator.spent

    exact, spent = jacobian(Structure(gradients=gradients))

    assert exact == pytest.approx(jacobian(Structure())[0], rel=1e-6)
    assert spent == (2 if all(known) else 4)


@pytest.mark.parametrize("together", [False, True])
def test_a_gradient_is_used_and_counted_as_scipy_counts_it(together):
    fun = counted(lambda x, k: (k * rosen(x), k * rosen_der(x)) if together else k * rosen(x))
    jac = together or counted(lambda x, k: k * rosen_der(x))

    result = psoapps.minimize(fun, [(-2, 2)] * 30, args=(3,), jac=jac, seed=1, max_evals=20_000)

    assert result.fun < 1e-12
    assert result.nfev == fun.calls
    assert result.njev > 0 if together else result.njev == jac.calls


@pytest.mark.parametrize(
    "wrong",
    [lambda x: -rosen_der(x), np.zeros_like, lambda x: rosen_der(x) + np.array([0, 0.5, 0])],
)
def test_a_wrong_gradient_is_named_and_does_not_spoil_the_answer(wrong):
    with pytest.warns(RuntimeWarning, match="jac of the objective disagrees"):
        result = psoapps.minimize(rosen, BOX, jac=wrong, seed=1)

    assert result.x == pytest.approx(np.ones(3), abs=1e-5)
    assert "disagrees" in result.message


def test_a_wrong_jacobian_of_a_constraint_is_named():
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x[::-1]}

    with pytest.warns(RuntimeWarning, match="jac of the constraints disagrees"):
        result = psoapps.minimize(lambda x: x @ [1, 2, 2], BOX, constraints=ball, seed=1)

    assert result.fun == pytest.approx(-3)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: np.abs(x - 0.3).sum(), lambda x: np.sign(x - 0.3)),
        (lambda x: np.float32(1 + x @ x), lambda x: 2 * x),
        (lambda x: 1e9 + x @ x, lambda x: 2 * x),
    ],
)
def test_kinks_and_rounding_do_not_discredit_a_gradient(fun, jac):
    assert "disagrees" not in psoapps.minimize(fun, BOX, jac=jac, seed=1, max_evals=5_000).message


@pytest.mark.parametrize("jac", [None, False, "3-point", rosen_der])
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x @ x, "args": (1.5,)},
        [
            {"type": "EQ", "fun": lambda x: x.sum() - 1, "jac": np.ones_like},
            {"type": "ineq", "fun": lambda x: x[1:] - 0.1, "jac": lambda x: np.eye(3)[1:]},
        ],
        [
            NonlinearConstraint(lambda x: x @ x, 0.1, 1.5, jac=lambda x: 2 * x),
            LinearConstraint(sparse.csr_array([[1.0, -1, 0]]), 0.25, 3),
        ],
    ],
)
def test_constraints_mean_what_they_mean_to_slsqp(constraints, jac):
    task = {"bounds": [(0, 2)] * 3, "constraints": constraints}
    theirs = optimize.minimize(rosen, np.full(3, 0.5), method="SLSQP", tol=1e-12, **task)

    ours = psoapps.minimize(rosen, jac=jac, seed=1, **task)

    assert ours.success
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-6)


def test_maxiter_allows_the_evaluations_of_differential_evolution():
    theirs = optimize.differential_evolution(rosen, BOX, maxiter=4, polish=False, rng=1)

    ours = psoapps.minimize(rosen, BOX, maxiter=4, rng=1)

    assert all(ours[key] == theirs[key] for key in ("nfev", "nit", "success", "message"))
    assert psoapps.minimize(rosen, BOX, maxiter=4, max_evals=20, rng=1).nfev == 20
    assert psoapps.minimize(rosen, BOX, maxiter=1_000, rng=1).success


def test_seed_is_the_older_name_of_rng():
    def x(**seeding):
        return psoapps.minimize(rosen, BOX, method="pso", max_evals=50, **seeding).x.tolist()

    assert x(seed=4) == x(rng=4) != x(seed=5)
    assert x(seed=np.random.RandomState(1)) == x(seed=np.random.RandomState(1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jac": "exact"}, "jac can't be 'exact'"),
        ({"jac": True}, "return the value and the gradient"),
        ({"jac": lambda x: x[:2]}, "2 values for 3 variables"),
        ({"constraints": {"type": "<=", "fun": sum}}, "'ineq' for fun"),
        ({"constraints": {"type": "eq", "fun": sum, "jacobian": sum}}, "jacobian"),
        ({"constraints": {"type": "eq", "fun": sum, "jac": lambda x: np.eye(3)}}, r"not \(1, 3\)"),
        ({"seed": 1, "rng": 1}, "just one"),
        ({"seed": -1}, "seed can't be -1"),
        ({"maxiter": -1}, "maxiter"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(psoapps.InputError, match=message):
        psoapps.minimize(rosen, BOX, **arguments)
