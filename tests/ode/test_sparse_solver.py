"""The sparse factors and the layout of sensitivities, against NumPy's dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psoapps.ode.solvers.linear import Sparsity, factor, solve_both, solve_real
from psoapps.symbolic import layout


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.floats(0, 1), st.integers(0, 2**32))
def test_both_systems_are_solved_for_any_pattern(n, density, seed):
    rng = np.random.default_rng(seed)
    jacobian = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    at = Sparsity.of([np.flatnonzero(row) for row in jacobian])
    lu, shifts = np.zeros((len(at.columns), 3)), (9.0, 7 + 5j)
    factor(*shifts, np.append(jacobian[jacobian != 0], 0), at, lu, np.zeros((n, 3)))
    x, u, v = rng.normal(size=(3, n))
    real, pair = (
        np.linalg.solve(s * np.eye(n) - jacobian, b)
        for s, b in zip(shifts, (x, u + 1j * v), strict=True)
    )

    solve_real(at, lu, alone := x.copy(), None)
    solve_both(at, lu, x, u, v)

    assert alone == pytest.approx(real)
    assert x == pytest.approx(real)
    assert u + 1j * v == pytest.approx(pair)


def test_a_state_that_all_others_touch_is_eliminated_last():
    star = [range(30), *([0, i] for i in range(1, 30))]
    assert len(Sparsity.of(star).columns) == 3 * 30 - 2  # Nothing is filled in.


@settings(deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(0, 30))
def test_every_derivative_has_a_place_of_its_own(count, columns):
    places = layout.layers(count, columns)
    assert len(np.unique(places)) == count * (1 + columns)
    assert places.max() < layout.width(count, columns)
