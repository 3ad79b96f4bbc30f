import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import curve_fit

import psoapps
from psoapps.inference.conditioning import information_root

OPEN = {"bounds": [-math.inf, math.inf]}
NOISE = np.random.default_rng(0).normal(size=150)
UNIT = np.linspace(0, 1, 150)


def fit_curve(formula, parameters, x, y, **options):
    model = {"independent": "x", "observe": {"y": formula}, "parameters": parameters, "loss": "sse"}
    return psoapps.fit(model, {"x": x, "y": y}, seed=1, **options)


def squares_from(function, x, y, truth):
    found, _ = curve_fit(function, x, y, truth, x_scale="jac", method="trf")
    return float(((function(x, *found) - y) ** 2).sum())


def says(result, words):
    return any(words in line for line in result.summary)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("sine", 1.8396),
        ("narrow-peak", 265.097),
        ("two-peaks", 391.033),
        ("step-in-unix-time", 312.342),
        ("growth-by-year", 81.285),
    ],
)
def test_reported_curves_reach_their_optimum(shared, name, loss):
    model = shared("curves", under="cases") / f"{name}.yaml"

    result = psoapps.fit(model, model.with_suffix(".csv"), seed=2)

    assert result.objective == pytest.approx(loss, rel=3e-5)


@settings(max_examples=5)
@given(st.floats(-3, 6), st.floats(0, 4), st.floats(-4, 5), st.floats(0.1, 0.9))
def test_a_narrow_peak_is_found_at_any_place_and_scale(span, offset, height, place):
    def peak(x, c, a, m, s):
        return c + a * np.exp(-(((x - m) / s) ** 2))

    x = 10**span * (10**offset + UNIT)
    truth = [10**height, 10**height, x[0] + place * 10**span, 0.02 * 10**span]
    y = peak(x, *truth) + 0.03 * 10**height * NOISE

    result = fit_curve("c + a*exp(-((x - m)/s)^2)", dict.fromkeys("cams"), x, y)

    assert result.objective <= squares_from(peak, x, y, truth) * (1 + 1e-6)


def test_a_wave_is_found_from_a_start_in_another_basin():
    def wave(x, a, w, p):
        return a * np.sin(w * x + p)

    x = 90 * UNIT
    y = wave(x, 2, 1.9, 1) + 0.1 * NOISE
    starts = {"a": {"start": 1}, "w": {"start": 1.3}, "p": {"start": 2}}

    result = fit_curve("a*sin(w*x + p)", starts, x, y)

    assert result["w"] == pytest.approx(1.9, abs=0.01)
    assert result.objective == pytest.approx(squares_from(wave, x, y, [2, 1.9, 1]), rel=1e-6)


def test_the_slowest_alias_within_the_bounds_is_reported():
    y = np.sin(1000 * UNIT) + 0.1 * NOISE  # The rows resolve frequencies up to 468.

    assert fit_curve("sin(w*x)", {"w": [940, 1400]}, UNIT, y)["w"] == pytest.approx(1000, abs=1)
    assert fit_curve("sin(w*x)", {"w": {"start": 5e4}}, UNIT, y)["w"] == pytest.approx(63.8, abs=1)


def test_a_start_in_the_right_basin_is_enough_for_a_small_budget():
    y = np.sin(61 * UNIT) + 0.1 * NOISE

    result = fit_curve("sin(w*x)", {"w": {"start": 60}}, UNIT, y, evals=30)

    assert result["w"] == pytest.approx(61, abs=0.1)


def test_a_line_in_unix_time_has_the_standard_errors_of_regression():
    x = 1.7e9 + 600 * UNIT
    y = 20 - 0.002 * (x - 1.7e9) + 0.05 * NOISE
    line = stats.linregress(x, y)

    table = fit_curve("a + b*x", {"a": OPEN, "b": {"start": -1}}, x, y).parameters

    assert table["estimate"] == pytest.approx([line.intercept, line.slope], rel=1e-6)
    assert table["standard_error"] == pytest.approx([line.intercept_stderr, line.stderr], rel=1e-4)


@pytest.mark.parametrize("given", [OPEN, {"start": 0}, {"start": -1}, {"bounds": [-math.inf, 0]}])
def test_a_parameter_may_be_negative_by_its_bounds_or_its_start(given):
    y = -400 + 3 * UNIT + 0.1 * NOISE

    result = fit_curve("a + b*x", {"a": given, "b": None}, UNIT, y)

    assert [result["b"], result["a"]] == pytest.approx(np.polyfit(UNIT, y, 1), rel=1e-7)


def test_the_headline_says_when_a_negative_value_fits_far_better():
    y = -4 + 9 * UNIT + 0.1 * NOISE

    result = fit_curve("a + b*x", {"a": None, "b": None}, UNIT, y)

    assert f"fits far better with a = {np.polyfit(UNIT, y, 1)[1]:.4g}" in result.summary[0]
    assert says(result, "`bounds: [-.inf, .inf]`")
    assert not says(result, "strong evidence")


@pytest.mark.parametrize(("centre", "needed"), [(0.3, ["a"]), (-0.2, ["a", "m"])])
def test_a_weak_dip_is_not_passed_off_as_a_peak(centre, needed):
    x = UNIT - 0.5
    y = 1 - 0.1 * np.exp(-(((x - centre) / 0.03) ** 2)) + 0.02 * NOISE

    result = fit_curve("c + a*exp(-((x - m)/s)^2)", dict.fromkeys("cams"), x, y)

    assert re.findall(r"(\w) = -", result.summary[0]) == needed
    assert not says(result, "strong evidence")


@pytest.mark.parametrize("rate", [0.3, -0.2])
def test_fast_change_by_year_has_the_errors_of_a_fit_to_centred_years(rate):
    x = 1995 + 15 * UNIT
    y = np.exp(rate * (x - 2000)) + 0.05 * NOISE
    (_, k), covariance = curve_fit(lambda x, a, k: a * np.exp(k * x), x - 2000, y, [1, rate])

    table = fit_curve("a*exp(k*x)", {"a": None, "k": OPEN}, x, y).parameters

    assert table["estimate"][1] == pytest.approx(k, rel=1e-6)
    assert table["standard_error"][1] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-3)
    assert table["high"][1] - k == pytest.approx(1.976 * covariance[1, 1] ** 0.5, rel=0.03)


def test_a_fit_that_floating_point_numbers_cannot_hold_says_so():
    x = 2000 + 10 * UNIT

    result = fit_curve("a*exp(k*x)", dict.fromkeys("ak"), x, np.exp(0.6 * (x - 2000)) + NOISE)

    assert "a ran out of floating-point range" in result.summary[0]
    assert not says(result, "strong evidence")


def test_a_phase_far_from_the_data_leaves_the_frequency_its_whole_interval():
    x = 6000 + 30 * UNIT
    y = np.sin(2 * x + 0.5) + 0.1 * NOISE
    _, covariance = curve_fit(lambda x, w, p: np.sin(w * x + p), x - 6000, y, [2, 12000.5])

    result = fit_curve("sin(w*x + p)", {"w": {"start": 2}, "p": None}, x, y)

    table = result.parameters
    width = 2 * 1.976 * covariance[0, 0] ** 0.5
    assert table["high"][0] - table["low"][0] == pytest.approx(width, rel=0.03)
    assert 0 <= result["p"] <= 2 * np.pi


def test_a_curve_of_time_takes_its_scales_from_the_data_too():
    t = 1.7e12 + 1e6 * UNIT
    y = 5 + 2 / (1 + np.exp(-(UNIT - 0.4) / 0.02)) + 0.05 * NOISE
    parameters = {"a": None, "b": None, "c": {"start": 0}, "w": {"start": 1}}
    model = {"observe": {"y": "a + b/(1 + exp(-(t - c)/w))"}, "parameters": parameters}

    result = psoapps.fit(model, {"t": t, "y": y}, seed=1)

    assert result["c"] - 1.7e12 == pytest.approx(4e5, rel=0.01)


def test_restarts_that_end_on_a_plateau_are_no_evidence():
    y = 1 + 5 * np.exp(-(((UNIT - 0.5) / 0.05) ** 2)) + 0.1 * NOISE
    beside_the_data = {"c": None, "a": [0, 10], "m": [50, 60], "s": [0.01, 0.1]}

    result = fit_curve("c + a*exp(-((x - m)/s)^2)", beside_the_data, UNIT, y)

    assert (result.stop, result.agreement.agreeing) == ("stalled", 0)
    assert "stalled on a plateau" in result.summary[0]


def test_a_fit_that_ran_out_of_budget_does_not_blame_the_model():
    y = np.sin(61 * UNIT) + np.sin(17 * UNIT) + 0.1 * NOISE

    result = fit_curve("a*sin(w*x) + b*sin(v*x)", dict.fromkeys("awbv"), UNIT, y, evals=40)

    assert says(result, "budget")
    assert not says(result, "The model may be missing")


def test_the_root_of_the_information_keeps_digits_that_its_square_has_lost():
    jacobian = np.column_stack([np.ones(150), 1e9 + UNIT])

    def in_basis(basis):
        return (jacobian @ basis).mT @ (jacobian @ basis)

    [root] = information_root((jacobian.T @ jacobian)[None], in_basis)

    slope_variance = (np.linalg.inv(root)[1] ** 2).sum()
    assert slope_variance == pytest.approx(1 / (150 * UNIT.var()), rel=1e-4)


def test_starts_that_are_far_off_do_not_keep_an_ode_from_its_fit():
    t = np.arange(1, 13.0)
    model = {
        "equations": {"y": "-cl/v*y"},
        "initial": {"y": "100/v"},
        "t0": 0,
        "parameters": {"cl": {"start": 5e4}, "v": {"start": 1e-3}},
        "noise": "proportional",
    }

    result = psoapps.fit(model, {"t": t, "y": 5 * np.exp(-0.1 * t + 0.01 * NOISE[:12])}, seed=1)

    assert result.variables == pytest.approx({"cl": 2, "v": 20}, rel=0.03)
