"""`auto` on the user's own constrained functions. Each optimum comes from an independent source."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, isotonic_regression

import psoapps


def tube(size, with_jac=False, **settings):
    """Size a cantilever, and return the result with the least weight, which has a closed form."""
    flexure = np.diff(np.arange(size + 1.0) ** 3) * 125 / size**3
    deflection = {"type": "ineq", "fun": lambda x: 1 - flexure @ x**-3}
    if with_jac:
        deflection["jac"], settings["jac"] = lambda x: 3 * flexure * x**-4, np.ones_like
    result = psoapps.minimize(np.sum, [(0.01, 20)] * size, constraints=deflection, **settings)
    return result, (flexure**0.25).sum() ** (4 / 3)


@pytest.mark.parametrize(
    ("size", "with_jac", "most"), [(12, False, 5_000), (70, False, 60_000), (600, True, 20_000)]
)
def test_a_design_with_one_minimum_ends_when_all_descents_have_found_it(size, with_jac, most):
    result, least = tube(size, with_jac, rng=1)

    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert result.nfev < most
    assert "restarts agreed" in result.message


def test_a_budget_too_small_to_confirm_a_large_design_goes_to_finding_it():
    result, least = tube(100, max_evals=10_000, rng=1)

    assert result.fun == pytest.approx(least, rel=1e-3)
    assert (result.success, result.message) == (True, "The budget was spent.")


def test_hundreds_of_sparse_constraints_are_met_exactly_beside_a_fixed_variable():
    size = 600
    ground = np.linspace(8, 2, size) + np.random.default_rng(0).normal(0, 0.5, size)
    falls = sparse.diags_array([1.0, -1.0], offsets=[1, 2], shape=(size - 1, size + 1)).tocsr()
    given = falls.copy()

    result = psoapps.minimize(
        lambda x: ((x[1:] - ground) ** 2).sum(),
        [(3, 3)] + [(0, 12)] * size,
        jac=lambda x: np.append(0, 2 * (x[1:] - ground)),
        constraints=LinearConstraint(falls, lb=0),
        rng=1,
    )

    assert result.success
    assert result.x[1:] == pytest.approx(isotonic_regression(ground, increasing=False).x, abs=1e-4)
    assert (falls != given).nnz == 0


@pytest.mark.parametrize("seed", range(5))
def test_a_second_minimum_in_one_variable_of_many_is_not_missed(seed):
    def two_wells(x):  # The deeper well has the smaller basin.
        return min((x[0] - 0.3) ** 2, 20 * (x[0] - 0.9) ** 2 - 0.1) + ((x[1:] - 1) ** 2).sum()

    room = LinearConstraint(np.append(0, np.ones(15)), ub=7.5)
    result = psoapps.minimize(two_wells, [(0, 1)] * 16, constraints=room, rng=seed)

    assert result.fun == pytest.approx(15 / 4 - 0.1)


def test_descents_that_end_on_a_plateau_do_not_end_the_run():
    def pit(x):
        return min(1.0, ((x - 0.8) ** 2).sum() / 0.08**2)

    result = psoapps.minimize(
        pit, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], ub=1.9), rng=3
    )

    assert result.fun == pytest.approx(0, abs=1e-9)


def test_a_large_design_with_no_feasible_point_is_no_success():
    impossible = LinearConstraint(np.ones(150), lb=151)

    result = psoapps.minimize(
        np.sum, [(0, 1)] * 150, jac=np.ones_like, constraints=impossible, max_evals=3_000, rng=1
    )

    assert (result.success, result.status) == (False, 3)
    assert result.maxcv == pytest.approx(1)


def test_descents_leave_a_large_rugged_design_enough_of_the_budget():
    centre = np.linspace(-3, 3, 70)

    def rastrigin(x):
        return ((x.T - centre) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x.T - centre)))).sum(axis=-1)

    balance = LinearConstraint(np.ones(70), 0, 0)
    result = psoapps.minimize(
        rastrigin, [(-5, 5)] * 70, constraints=balance, vectorized=True, rng=1
    )

    assert result.x == pytest.approx(centre, abs=1e-4)
