import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import lambertw

import psoapps
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.scipy_simulators import ReferenceSimulator, ScipySimulator
from psoapps.ode.simulator import Simulator
from psoapps.ode.solvers import outcomes

EVERY_SIMULATOR = pytest.mark.parametrize("kind", [Simulator, ScipySimulator, ReferenceSimulator])


def predict(equations, initial, values, times, kind=Simulator, sensitivities=False, **more):
    """Return the states as (layer, state, time), and how the run ended."""
    keys = {"equations": equations, "initial": dict(zip(equations, initial, strict=True)), **more}
    file = ModelFile.read(keys | {"parameters": dict.fromkeys(values)})
    model = ModelBuilder(file, TimeAxis(), {}).model
    query = Query(tuple(model.state_symbols), Rows.at(np.array(times, dtype=float)))
    [answer], [ending] = Predictor(kind(model), [query])(
        np.array([[*values.values()]], float), sensitivities
    )
    return answer[0], ending


def test_van_der_pol_with_mu_1000_agrees_with_radau_in_few_steps():
    def van_der_pol(_, y):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    t = np.linspace(0, 3000, 50)
    expected = solve_ivp(van_der_pol, (0, 3000), [2, 0], "Radau", t, rtol=1e-9, atol=1e-12).y

    [states], ending = predict({"x": "v", "v": "mu * (1 - x^2) * v - x"}, [2, 0], {"mu": 1000}, t)

    np.testing.assert_allclose(states, expected, rtol=1e-5, atol=1e-10)
    assert ending[2] < 5_000  # The explicit method alone would need millions.


def test_robertson_matches_the_published_values():
    """The values at t = 1e11 are from the IVP test set of Mazzia and Magherini."""
    equations = {"x": "-a*x + c*y*z", "y": "a*x - c*y*z - b*y^2", "z": "b*y^2"}

    [states], _ = predict(equations, [1, 0, 0], {"a": 0.04, "b": 3e7, "c": 1e4}, [1e11])

    assert states[:, 0] == pytest.approx([2.083340149701e-8, 8.333360770335e-14, 1], rel=1e-4)


@given(st.lists(st.floats(-2, 6), min_size=3, max_size=3))
def test_a_linear_system_of_any_stiffness_has_the_exponentials_values_and_sensitivities(decades):
    def exact(a, b, c):
        matrix = np.array([[-a, b, 0], [a, -b - c, 0], [0, c, 0]])
        return np.array([expm(matrix * t)[:, 0] for t in times]).T

    times, rates = np.geomspace(1e-3, 20, 12), 10.0 ** np.array(decades)
    equations = {"x": "b*y - a*x", "y": "a*x - (b + c)*y", "z": "c*y"}

    layers, _ = predict(
        equations, [1, 0, 0], dict(zip("abc", rates, strict=True)), times, sensitivities=True
    )

    np.testing.assert_allclose(layers[0], exact(*rates), atol=1e-6)
    for layer, rate, axis in zip(layers[1:], rates, np.eye(3), strict=True):
        by_log = (exact(*rates * (1 + 1e-3 * axis)) - exact(*rates * (1 - 1e-3 * axis))) / 2e-3
        np.testing.assert_allclose(layer * rate, by_log, atol=2e-5)


@EVERY_SIMULATOR
@pytest.mark.parametrize(
    ("rate", "steady"),
    [
        ("k / (1 + exp(500 - t)) - y", 2),
        ("k * (1 + tanh(t / 2 - 300)) - y", 4),
        ("k * t^12 / (1e48 + t^12) - y", 2),
        ("k * exp(-(t - 5000)^2)", 2 * np.sqrt(np.pi)),
        ("k * exp(-(10 * log((t + 1) / 5000))^2) / (t + 1)", 0.2 * np.sqrt(np.pi)),
        ("k + exp(-t) * sin(t) - y", 2),
        ("k + 1 / (1 + t) - y", 2),
    ],
)
def test_a_steady_state_waits_for_a_smooth_input(kind, rate, steady):
    [states], _ = predict({"y": rate}, [0], {"k": 2}, [np.inf], kind)

    assert states[0, 0] == pytest.approx(steady, rel=1e-5)


@EVERY_SIMULATOR
@pytest.mark.parametrize(
    ("rate", "start", "exact"),
    [
        ("q - (2 if y > 5 else 0)", 1, lambda t: np.minimum(1 + 0.8 * t, 5)),
        ("q - 2 * (y - 5 >= 0)", 5, lambda t: 5 + 0 * t),
        ("q - 2 * sign(y)", 3, lambda t: np.maximum(3 - 1.2 * t, 0)),
        ("q if y < 0 else -2", 0, lambda t: 0 * t),
        ("q - (2 if y > 2 + sin(t) / 2 else 0)", 2, lambda t: 2 + np.sin(t) / 2),
        ("q if y < 2 else sqrt(y - 2) * 0 - 1", 1, lambda t: np.minimum(1 + 0.8 * t, 2)),
        ("q - 2 * floor(y / 5)", 1, lambda t: np.minimum(1 + 0.8 * t, 5)),
        ("q - 2 * round(y / 10)", 1, lambda t: np.minimum(1 + 0.8 * t, 5)),
        ("q - 2 * ceil(y / 5 - 1)", 1, lambda t: np.minimum(1 + 0.8 * t, 5)),
        ("q - 2 * y / abs(y)", 3, lambda t: np.maximum(3 - 1.2 * t, 0)),
        ("q - (2 if y > 5 and t > 1 else 0)", 1, lambda t: np.minimum(1 + 0.8 * t, 5)),
        # It rests on the threshold until t = 8, when the inflow turns negative.
        ("q - t / 10 - (2 if y > 1 else 0)", 1, lambda t: 1 - np.maximum(t - 8, 0) ** 2 / 20),
        ("q + (2 if y > 5 else 0)", 1, lambda t: 1 + 0.8 * t + 2 * np.maximum(t - 5, 0)),
    ],
)
def test_a_state_slides_along_a_threshold_that_both_sides_push_it_to(kind, rate, start, exact):
    t = np.linspace(0, 12, 26)

    [states], _ = predict({"y": rate}, [start], {"q": 0.8}, t, kind)

    assert states[0] == pytest.approx(exact(t), abs=2e-5)


@EVERY_SIMULATOR
def test_thermostats_use_just_the_heat_that_is_lost(kind):
    equations = {
        "a": "(5 if a < 20 else 0) - k * a",
        "b": "(9 if b < 10 else 0) - k * b + k * (a - 20)",
        "used": "0 if 20 <= a else 5",
    }

    [states], _ = predict(equations, [20, 10, 0], {"k": 0.1}, [2020, 2050], kind, t0=2000)

    assert states == pytest.approx(np.array([[20, 20], [10, 10], [40, 100]]), rel=1e-5)


@EVERY_SIMULATOR
def test_dry_friction_stops_an_oscillator_where_the_spring_is_too_weak(kind):
    """Each half swing loses 2 F of its amplitude, from 1 by way of -0.7 and 0.4 to -0.1."""
    equations = {"x": "v", "v": "-x - F * sign(v)"}

    [states], _ = predict(equations, [1, 0], {"F": 0.15}, [np.pi, 2 * np.pi, 50, np.inf], kind)

    assert states[0] == pytest.approx([-0.7, 0.4, -0.1, -0.1], abs=1e-5)


def test_a_fit_finds_the_threshold_that_a_state_sticks_at():
    t = np.arange(13.0)
    model = {
        "equations": {"y": "q - (2 if y > top else 0)"},
        "initial": {"y": 1},
        "parameters": {"q": {"bounds": [0.1, 1.9]}, "top": {"bounds": [2, 20]}},
    }

    result = psoapps.fit(model, {"t": t, "y": np.minimum(1 + 0.7 * t, 6)}, seed=1)

    assert result.variables == pytest.approx({"q": 0.7, "top": 6}, rel=1e-4)


def test_sensitivities_are_right_at_a_steady_state():
    t = np.array([1, 5, 40.0])

    layers, _ = predict({"y": "s - k * y"}, [2], {"s": 6, "k": 3}, t, sensitivities=True)

    assert layers[1, 0] == pytest.approx((1 - np.exp(-3 * t)) / 3, rel=1e-5)


@EVERY_SIMULATOR
@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("100 if 50 <= t < 50.01 else 0", 1),
        ("1 if t % 24 < 0.5 else 0", 2.5),
        ("floor(t / 40)", 80),
        ("1 if cos(pi * t / 5) > cos(0.1 * pi) else 0", 10),
        ("1 if t^2 > 9801 else 0", 1),
        ("exp(-((t - 70) / 0.5)^2)", 0.5 * np.sqrt(np.pi)),
    ],
)
def test_no_pulse_or_switch_is_stepped_over(kind, rate, total):
    [states], _ = predict({"y": f"k * ({rate})"}, [0], {"k": 1}, [100], kind)

    assert states[0, 0] == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize("condition", ["t > lag", "clock > lag"])
def test_a_switch_that_a_parameter_moves_has_a_sensitivity(condition):
    equations = {"clock": 1, "y": f"k if {condition} else 0"}

    layers, _ = predict(equations, [0, 0], {"k": 3, "lag": 2}, [5], sensitivities=True)

    assert layers[:, 1, 0] == pytest.approx([9, 3, -3], rel=1e-4)


@EVERY_SIMULATOR
def test_a_tank_drains_to_empty_and_stays_so(kind):
    t = np.linspace(0, 5, 11)

    [states], _ = predict({"h": "-k * sqrt(h)"}, [1], {"k": 1}, t, kind)

    assert states[0] == pytest.approx(np.maximum(1 - t / 2, 0) ** 2, abs=1e-6)


@EVERY_SIMULATOR
def test_a_state_that_truly_turns_negative_under_a_root_fails(kind):
    [states], ending = predict({"x": "-k", "y": "sqrt(x)"}, [1, 0], {"k": 1}, [0.5, 2], kind)

    assert ending[0] != outcomes.DONE
    assert np.isnan(states[:, 1]).all()


@pytest.mark.parametrize(
    ("rate", "outcome", "max_steps"),
    [
        ("k * y^2", (outcomes.STUCK, outcomes.BLOWN_UP), 3_000),
        ("1000 * k * y", (outcomes.BLOWN_UP,), 3_000),
        ("log(-k * y)", (outcomes.UNDEFINED,), 0),
        ("sin(1e7 * k * t)", (outcomes.OUT_OF_STEPS,), 21_000),
    ],
)
def test_a_hopeless_candidate_fails_within_a_bounded_number_of_steps(rate, outcome, max_steps):
    [states], ending = predict({"y": rate}, [1], {"k": 1}, [5])

    assert ending[0] in outcome
    assert ending[2] <= max_steps
    assert np.isnan(states).all()


@given(st.floats(-3, 0.8), st.floats(0.001, 1), st.floats(-12, -4))
def test_an_implicit_diode_matches_lamberts_function(v, series, decades):
    dark, thermal_voltage = 10**decades, 0.03
    model = {
        "independent": "V",
        "implicit": {"I": f"I == 2 - {dark} * (exp((V + I * {series}) / {thermal_voltage}) - 1)"},
    }
    argument = np.log(dark * series / thermal_voltage) + (v + series * (2 + dark)) / thermal_voltage

    [current] = psoapps.simulate(model, [v])["I"]

    expected = 2 + dark - thermal_voltage / series * lambertw(np.exp(argument)).real
    assert current == pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_a_pole_is_not_taken_for_a_root():
    with pytest.raises(RuntimeError, match="no solution"):
        psoapps.simulate({"independent": "x", "implicit": {"y": "1 / (y - x) == 0"}}, [1.3])
