import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psoapps
from psoapps.formats.loading import load_estimation_problem

EACH_KIND = pytest.mark.parametrize("how", ["linear", "previous"])
KNOTS, LEVELS = np.array([-3, -1.5, 0, 2, 3.5, 6]), np.array([1, 4, 2, 5, -1, 3.0])
TIMES = np.arange(0.13, 10, 0.5)
ROWS = {"t": [*KNOTS, *TIMES], "flow": [*LEVELS, *[None] * len(TIMES)]}


def process(how, lag, **keys):
    """Return a first-order process with a dead time, which starts at rest."""
    return {
        "equations": {"y": "(gain * u - y) / T"},
        "initial": {"y": "gain * u"},
        "t0": 0,
        "inputs": {"u": {"column": "flow", "interpolate": how, "lag": lag}},
    } | keys


def response(how, times, lag, gain=2, time_constant=1.5, knots=KNOTS, levels=LEVELS):
    """Return the input and the output, as sums of ramps or of steps."""
    if how == "linear":
        sizes = np.diff(np.r_[0, np.diff(levels) / np.diff(knots), 0])
        u = np.interp(times - lag, knots, levels)
        first = np.interp(-lag, knots, levels)
    else:
        sizes = np.diff(levels, prepend=levels[0])
        u, first = (levels[0] + np.greater_equal.outer(t - lag, knots) @ sizes for t in (times, 0))
        sizes = sizes * (knots + lag > 0)
    since = np.maximum(np.subtract.outer(times, np.maximum(knots + lag, 0)), 0)
    rise = -np.expm1(-since / time_constant)
    return u, gain * (first + (since - time_constant * rise if how == "linear" else rise) @ sizes)


@EACH_KIND
@pytest.mark.parametrize("fitted", [False, True])
@settings(max_examples=10)
@given(st.floats(0.01, 12).filter(lambda lag: lag not in -KNOTS))
def test_a_lagged_input_gives_the_closed_form(write, how, fitted, lag):
    rows = write("u.csv", "t,flow,y\n" + "".join(f"{t},{u},\n" for t, u in np.c_[KNOTS, LEVELS]))
    model = process(how, "2 * half", data=rows, observe={"y": "y", "seen": "u"})
    model["constants"] = {"gain": 2, "T": 1.5} | ({} if fitted else {"half": lag / 2})
    model["parameters"] = {"half": {"start": lag / 2}} if fitted else None

    found = psoapps.simulate(model, TIMES)

    u, y = response(how, TIMES, lag)
    assert found["seen"] == pytest.approx(u, abs=1e-6)
    assert found["y"] == pytest.approx(y, abs=1e-6)


@EACH_KIND
@pytest.mark.parametrize("integrator", ["compiled", "scipy"])
@pytest.mark.parametrize("start", [{}, {"steady_state": True, "initial": {"y": 0}}])
def test_the_gradient_by_the_lag_is_that_of_the_closed_form(how, integrator, start):
    model = process(how, "lag", **start, observe={"z": "y + u"}, noise={"z": {"sd": 1}})
    model["parameters"] = dict.fromkeys(["lag", "gain", "T"])
    data = ROWS | {"z": [None] * len(KNOTS) + [0] * len(TIMES)}
    fit = load_estimation_problem(model, [data], {}, {}, integrator)

    def objective(values):
        return np.sum(np.add(*response(how, TIMES, *values)) ** 2) / 2

    for values in np.array([[0.7, 2, 1.5], [2.2, 1, 0.4], [3.9, 3, 2]]):
        steps = 1e-6 * np.eye(3)
        expected = [(objective(values + h) - objective(values - h)) / 2e-6 for h in steps]
        assert fit.posterior(values[None], True).gradient[0] == pytest.approx(expected, rel=1e-4)


@EACH_KIND
def test_a_fit_recovers_the_lag_from_its_bounds(how):
    y = response(how, TIMES, 2.3)[1] + np.random.default_rng(1).normal(0, 0.01, len(TIMES))
    bounds = {"lag": [0, 8], "gain": [0.1, 10], "T": [0.1, 10]}

    result = psoapps.fit(
        process(how, "lag", parameters=bounds), ROWS | {"y": [None] * len(KNOTS) + [*y]}, seed=1
    )

    assert result.variables == pytest.approx({"lag": 2.3, "gain": 2, "T": 1.5}, rel=0.02)
    assert all(check.agrees for check in result.checks)


def test_each_experiment_and_input_has_its_own_lag_beside_that_of_a_dose():
    model = {
        "equations": {"a": "u", "b": "w", "c": 1},
        "initial": {"a": 0, "b": 0, "c": 0},
        "experiments": {"by": "id"},
        "constants": {"length": {"column": "length"}},
        "parameters": {"speed": {"start": 2}},
        "inputs": {
            "u": {"column": "valve", "interpolate": "previous", "lag": "length / speed"},
            "w": {"column": "valve", "interpolate": "previous", "lag": "length"},
        },
        "doses": {"state": "c", "amount": "-c", "time": 1, "lag": "speed"},
    }
    table = {"id": [*"pppqqq"], "length": [2] * 3 + [3] * 3, "t": [0, 1, 9] * 2}

    found = psoapps.simulate(model, table | {"valve": [0, 1, 1] * 2})

    assert np.array([found[name][2::3] for name in "abc"]).ravel() == pytest.approx(
        [7, 6.5, 6, 5, 6, 6]
    )


@pytest.mark.parametrize(
    ("lag", "parameter", "message"),
    [
        (-1, {"start": 1}, "the lag is -1"),
        ("p", {"start": 1, "bounds": [-2, 2]}, "the lag may be -2"),
        ("1 / 0", {"start": 1}, "the lag is inf"),
        ("y", {"start": 1}, "changes in time"),
        ("t / 2", {"start": 1}, "changes in time"),
        ("p - 2", {"start": 1}, "the lag may be -1"),
    ],
)
def test_an_impossible_lag_gives_no_result(lag, parameter, message):
    model = process("linear", lag, constants={"gain": 1, "T": 1}, parameters={"p": parameter})

    with pytest.raises(psoapps.InputError, match=message):
        psoapps.simulate(model, {"t": [0, 1], "flow": [0, 1]})


def test_a_fit_fails_the_points_at_which_a_formula_makes_the_lag_negative():
    model = process("linear", "p - 2", constants={"gain": 1, "T": 1}, parameters={"p": [0, 5]})
    fit = load_estimation_problem(model, [{"t": [0, 1], "flow": [0, 1], "y": [0, 1]}], {}, {})

    assert np.isfinite(fit.posterior(np.array([[1.9], [2.0]]), False).value).tolist() == [0, 1]
