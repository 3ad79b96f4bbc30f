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
