"""Fits with many parameters: the search, its workers, closed forms, and profiles in parts."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import psoapps
from psoapps.engine.budget import Budget, Stopped
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference import experiment_blocks
from psoapps.inference.analysis import analyse_fit, with_second_simulation
from psoapps.inference.curves import Curves
from psoapps.inference.uncertainty import OptimumAnalysis
from psoapps.ode.scipy_simulators import ReferenceSimulator

TRUTH = {"a": 2, "k1": 1.5, "k2": 0.6, "k3": 0.25, "m": 0.8, "s1": 3, "s2": 40, "b": 5, "c": 0.4}
CASCADE = {
    "equations": {"x": "-k1*x", "y": "k1*x - k2*y/(m + y)", "z": "k2*y/(m + y) - k3*z"},
    "initial": {"x": "a", "y": 0, "z": "c"},
    "observe": {"first": "s1*x", "second": "y", "third": "s2*z + b"},
    "parameters": {name: {"bounds": [1e-3, 1e3]} for name in TRUTH},
}
TIMES, SDS = np.linspace(0, 12, 25), np.array([0.03, 0.01, 0.2])


def cascade(values):
    a, k1, k2, k3, m, s1, s2, b, c = values

    def rates(_, s):
        flux = k2 * s[1] / (m + s[1])
        return [-k1 * s[0], k1 * s[0] - flux, flux - k3 * s[2]]

    x, y, z = solve_ivp(rates, (0, 12), [a, 0, c], t_eval=TIMES, rtol=1e-10, atol=1e-12).y
    return np.array([s1 * x, y, s2 * z + b])


MEASURED = cascade(TRUTH.values()) + SDS[:, None] * np.random.default_rng(1).normal(size=(3, 25))
DATA = {"t": TIMES, **dict(zip(CASCADE["observe"], MEASURED, strict=True))}
KNOWN_NOISE = CASCADE | {
    "noise": {name: {"sd": sd} for name, sd in zip(CASCADE["observe"], SDS.tolist(), strict=True)}
}


def loaded(model, data):
    return load_estimation_problem(model, [data], {}, {})


@pytest.fixture(scope="module")
def alone():
    return psoapps.fit(KNOWN_NOISE, DATA, seed=1)


def test_a_large_fit_finds_the_optimum_that_scipy_finds_from_the_truth(alone):
    def residuals(values):
        return ((cascade(values) - MEASURED) / SDS[:, None]).ravel()

    best = least_squares(residuals, list(TRUTH.values()), diff_step=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))

    assert alone.stop == "converged"
    assert list(alone.variables.values()) == pytest.approx(best.x, rel=1e-3)
    assert alone.parameters["standard_error"] == pytest.approx(errors, rel=0.01)
    widths = alone.parameters["high"] - alone.parameters["low"]
    assert widths == pytest.approx(2 * 1.96 * errors, rel=0.05)


def test_workers_change_nothing_in_a_large_fit(alone):
    spread = psoapps.fit(KNOWN_NOISE, DATA, seed=1, workers=2)
    for name in ("variables", "evaluations", "history", "stages", "agreement", "details"):
        assert getattr(spread, name) == getattr(alone, name)


@pytest.mark.parametrize("share", [0.001, 0.4])
def test_workers_keep_to_a_budget_of_evaluations_as_one_process_does(alone, share):
    asked = {"seed": 1, "evals": int(share * alone.evaluations)}
    one = psoapps.fit(KNOWN_NOISE, DATA, **asked)
    with ThreadPoolExecutor(2) as executor:
        several = psoapps.fit(KNOWN_NOISE, DATA, workers=executor, **asked)
    assert one.evaluations == several.evaluations == asked["evals"]
    assert one.variables == several.variables


def test_scales_offsets_and_sds_take_their_closed_forms():
    noise = {"first": {"sd": "sd"}, "second": {"sd": 0.01}, "third": {"sd": 0.2}}
    parameters = CASCADE["parameters"] | {"sd": {"bounds": [1e-4, 1e4]}}
    fit = loaded(CASCADE | {"noise": noise, "parameters": parameters}, DATA)
    far_off = TRUTH | {"s1": 500, "s2": 0.1, "b": 70, "sd": 90}
    x, _, z = cascade((TRUTH | {"s1": 1, "s2": 1, "b": 0}).values())
    s1 = x @ MEASURED[0] / (x @ x)
    s2, b = np.polyfit(z, MEASURED[2], 1)
    sd = np.sqrt(np.mean((MEASURED[0] - s1 * x) ** 2))

    start = fit.space.encode(np.array([list(far_off.values())]))
    points, _ = fit.problem().structure.rough.with_best_outputs(fit.space, start)

    expected = far_off | {"s1": s1, "s2": s2, "b": b, "sd": sd}
    assert fit.space.decode(points)[0] == pytest.approx(list(expected.values()), rel=2e-3)


def subjects(count):
    """Return a fit with two parameters for each subject and a shared one, and its true point."""
    rng, t = np.random.default_rng(2), np.tile(np.linspace(0, 6, 8), count)
    own = np.exp(rng.normal([2, -0.5], 0.2, (count, 2)))
    size, rate = own.repeat(8, axis=0).T
    y = size * np.exp(-rate * t) + 1.5 + rng.normal(0, 0.15, len(t))
    each = {"bounds": [0.01, 100], "per": "experiment"}
    model = {
        "equations": {"x": "-k*x"},
        "initial": {"x": "a"},
        "observe": {"y": "x + base"},
        "experiments": {"by": "id"},
        "parameters": {"a": each, "k": each, "base": {"bounds": [0.01, 100]}},
    }
    fit = loaded(model, {"id": np.arange(count).repeat(8), "t": t, "y": y})
    truth = {
        f"{name}[{i}]": x for i, row in enumerate(own) for name, x in zip("ak", row, strict=True)
    }
    return fit, fit.space.encode(np.array([[truth.get(name, 1.5) for name in fit.space.names]]))[0]


def intervals(fit, point):
    found = OptimumAnalysis(fit, Curves(fit), point).run(Budget(), [], may_improve=True)
    assert found.finished
    return np.array([each.interval for each in found.estimates])


def test_profiles_by_experiment_match_those_of_the_whole_fit(monkeypatch):
    fit, point = subjects(30)
    assert experiment_blocks.ExperimentBlocks.of(fit, point)
    by_blocks = intervals(fit, point)
    monkeypatch.setattr(experiment_blocks, "_LEAST_BLOCKS", 1_000)
    exact = intervals(fit, point)
    assert (np.abs(by_blocks - exact) < 0.01 * np.ptp(exact, axis=1, keepdims=True)).all()


def test_profiles_of_many_parameters_need_little_memory():
    fit, point = subjects(100)
    tracemalloc.start()
    found = intervals(fit, point)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found).all()
    assert peak < 8 * 2 * len(point) ** 3  # That is one Hessian for each branch.


def test_a_check_that_is_cut_short_says_how_much_it_covered(monkeypatch):
    fit, point = subjects(10)
    solve, calls = ReferenceSimulator.solve, iter(range(3))

    def three_times(*arguments):
        if next(calls, None) is None:
            raise Stopped("time")
        return solve(*arguments)

    monkeypatch.setattr(ReferenceSimulator, "solve", three_times)
    unchecked = analyse_fit(fit, fit.space.decode(point[None])[0], [])
    analysis, _ = with_second_simulation(unchecked, fit, seconds=60)
    assert analysis.unchecked_experiments == 7
    assert analysis.checks[0].method.endswith("in 3 of 10 experiments")


def test_the_check_does_not_trust_the_compiled_rates(monkeypatch):
    fit, values = loaded(KNOWN_NOISE, DATA), np.array([list(TRUTH.values())], dtype=float)
    reference = ReferenceSimulator(fit.model)
    wrong = [0, reference.routines._compile(fit.model.rates[::-1])]
    monkeypatch.setattr(reference.routines, "dynamics", lambda _: wrong)
    found = fit.likelihood.predictor.with_simulator(reference)(values).arrays
    assert np.array([each[0, 0, 0] for each in found]) == pytest.approx(
        cascade(values[0]), abs=1e-7
    )


def test_workers_that_run_out_of_time_hand_in_what_they_have():
    with ThreadPoolExecutor(1) as executor:
        result = psoapps.fit(KNOWN_NOISE, DATA, seed=1, time=0.3, target=-1e9, workers=executor)
    assert result.stop == "time"
    assert np.isfinite(result.objective)
