import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import psoapps
from psoapps.formats.loading import load_estimation_problem

TIMES = np.array([0, 1e-3, 0.3, 1, 7.5, 40])
DATA = {"t": TIMES, "b": np.ones(6)}
CHAIN = {
    "equations": {"a": "s - p*a + r*b", "b": "p*a - (q + r)*b"},
    "initial": {"a": 100, "b": 0},
    "parameters": dict.fromkeys("pqrs"),
}


@pytest.fixture(scope="module")
def chain():
    return load_estimation_problem(CHAIN, [DATA], {}, {}).likelihood.predictor


def by_scipy(p, q, r, s):
    matrix = np.array([[-p, r, s], [p, -q - r, 0], [0, 0, 0]])
    return np.array([(expm(matrix * t) @ [100, 0, 1])[1] for t in TIMES])


@given(st.lists(st.floats(-3, 2), min_size=4, max_size=4))
def test_a_linear_model_and_its_sensitivities_are_those_of_the_matrix_exponential(chain, exponents):
    values = 10 ** np.array(exponents)

    [layers], [ending] = chain(values[None], True)

    assert ending[2] == 0  # No step was taken.
    assert layers[0, 0, 0] == pytest.approx(by_scipy(*values), rel=1e-9)
    by_logarithms = [by_scipy(*(values + 1e-20j * step)).imag * 1e20 for step in np.diag(values)]
    assert layers[0, 1:, 0] * values[:, None] == pytest.approx(np.array(by_logarithms), abs=1e-7)


def test_equal_rates_and_very_unequal_ones_keep_their_digits(chain):
    [layers], _ = chain(np.array([[2.0, 2, 0, 0], [1e12, 0.01, 0, 0]]))

    assert layers[0, 0, 0] == pytest.approx(200 * TIMES * np.exp(-2 * TIMES), rel=1e-11, abs=0)
    assert layers[1, 0, 0, 1:] == pytest.approx(100 * np.exp(-0.01 * TIMES[1:]), rel=1e-11)


def test_a_rate_that_steps_with_an_input_is_solved_exactly_between_the_steps():
    model = {
        "equations": {"y": "-u*y"},
        "initial": {"y": 1},
        "inputs": {"u": {"interpolate": "previous"}},
    }

    table = psoapps.simulate(model, {"t": [0, 1, 3, 4], "u": [1, 0.5, 2, 2]})

    assert table["y"] == pytest.approx(np.exp([0, -1, -2, -4]), rel=1e-13)


@pytest.mark.parametrize("rate", ["-p*b^2", "-p*abs(b)", "-p*t*b", "-p*(b > 0.5)"])
def test_a_model_that_is_not_linear_with_constant_rates_is_integrated(rate):
    model = {"equations": {"b": rate}, "initial": {"b": 1}, "parameters": {"p": None}}

    assert not load_estimation_problem(model, [DATA], {}, {}).simulator.routines.linear(False)


@pytest.mark.parametrize("fast", [1e9, 1e17, 1e25])
def test_a_slow_decay_is_exact_beside_any_fast_one(fast):
    model = {"equations": {"a": "-k * a", "b": f"{fast} * (a - b)"}, "initial": {"a": 1, "b": 1}}

    simulated = psoapps.simulate(model | {"parameters": {"k": {"start": 1e-9}}}, times=[1e9])

    assert simulated["b"] == pytest.approx([1 / np.e], rel=1e-5)


def test_a_linear_model_beyond_the_exponentials_reach_is_solved_by_steps():
    model = {"equations": {"a": "-k * a", "b": "-1e32 * b"}, "initial": {"a": 1, "b": 0}}

    simulated = psoapps.simulate(model | {"parameters": {"k": {"start": 1e-9}}}, times=[1e9])

    assert simulated["a"] == pytest.approx([1 / np.e], rel=1e-5)
