"""Predictions against closed forms: Student's bands, profile intervals and scenarios."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import psoapps
from psoapps.core import capacity
from psoapps.core.result import updated
from psoapps.engine.budget import Budget, Stopped
from psoapps.inference.forecast.bands import _tails
from psoapps.inference.population import draws

RNG = np.random.default_rng(3)
X, AHEAD = np.linspace(0, 5, 9), np.array([0.5, 2.5, 5.0, 9.0])
FREE = {"bounds": [-np.inf, np.inf]}
T = np.array([0.5, 1, 2, 3, 4, 6, 8])
DOSED = {
    "equations": {"x": "-k * x"},
    "initial": {"x": 0},
    "doses": [{"state": "x", "amount": "size", "time": 0, "every": 10}],
    "constants": {"size": 10},
    "parameters": {"k": {"bounds": [0.01, 5]}},
    "derived": {"half_life": "log(2) / k"},
}
DECAY = {"t": T, "x": 10 * np.exp(-0.3 * T) + RNG.normal(0, 0.3, len(T))}


def rows(table, **wanted):
    chosen = np.all([table[name] == value for name, value in wanted.items()], axis=0)
    return {name: column[chosen] for name, column in table.items()}


@pytest.fixture(scope="module")
def dosed():
    return psoapps.fit(DOSED, DECAY, seed=1)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("sd", [None, 0.4])
def test_the_bands_of_a_linear_model_are_students(degree, sd):
    y = np.polyval([0.1, -0.5, 2, 1][-degree - 1 :], X) + RNG.normal(0, 0.4, len(X))
    model = {
        "independent": "x",
        "observe": {"y": " + ".join(f"c{i} * x^{i}" for i in range(degree + 1))},
        "parameters": {f"c{i}": FREE for i in range(degree + 1)},
        **({"noise": {"y": {"sd": sd}}} if sd else {}),
    }
    design, new = np.vander(X, degree + 1), np.vander(AHEAD, degree + 1)
    coefficients, [squares], *_ = np.linalg.lstsq(design, y)
    dof = len(X) - degree - 1
    unit = 1.959964 * sd if sd else stats.t.ppf(0.975, dof) * np.sqrt(squares / dof)
    leverage = np.einsum("ij,jk,ik->i", new, np.linalg.inv(design.T @ design), new)

    found = psoapps.predict(psoapps.fit(model, {"x": X, "y": y}, seed=1), AHEAD).predicted

    assert list(found)[:4] == ["scenario", "experiment", "x", "variable"]
    assert found["estimate"] == pytest.approx(new @ coefficients, abs=1e-5)
    for prefix, half in (("", unit * leverage**0.5), ("new_", unit * (1 + leverage) ** 0.5)):
        assert found[f"{prefix}high"] - found["estimate"] == pytest.approx(half, rel=0.015)
        assert found["estimate"] - found[f"{prefix}low"] == pytest.approx(half, rel=0.015)


@pytest.mark.parametrize("count", [3, 5])
def test_a_parameter_that_an_equality_fixes_does_not_widen_the_band_of_a_new_value(count):
    x = X[:count]
    y = 1 + 2 * x + np.random.default_rng(count).normal(0, 0.1, count)
    model = {
        "independent": "x",
        "observe": {"y": "a + (b + c) * x"},
        "parameters": dict.fromkeys("abc", FREE),
        "constraints": ["b == c"],
    }
    _, [squares], *_ = np.linalg.lstsq(np.vander(x, 2), y)
    half = stats.t.ppf(0.975, count - 2) * np.sqrt(squares / (count - 2) * (1 + 1 / count))

    found = psoapps.predict(psoapps.fit(model, {"x": x, "y": y}, seed=1), [x.mean()]).predicted

    assert found["new_high"] - found["estimate"] == pytest.approx([half], rel=0.015)


def test_a_far_forecast_has_its_profile_interval_and_not_a_symmetric_one():
    t = np.arange(6.0)
    y = 2 * np.exp(0.4 * t) + np.random.default_rng(1).normal(0, 2, 6)
    model = {
        "observe": {"y": "a * exp(r * t)"},
        "noise": {"y": {"sd": 2}},
        "parameters": {"a": {}, "r": {}},
    }
    fit = psoapps.fit(model, {"t": t, "y": y}, seed=1)

    def chi2(log_forecast):
        def at(r):
            return np.sum((np.exp(log_forecast + r * (t - 15)) - y) ** 2) / 4

        return minimize_scalar(at, bounds=(0, 1.5), method="bounded", options={"xatol": 1e-9}).fun

    found = psoapps.predict(fit, [15]).predicted
    centre = np.log(found["estimate"][0])
    ends = [
        brentq(lambda g: chi2(g) - chi2(centre) - 3.8415, centre, centre + far) for far in (-4, 6)
    ]
    assert [found["low"][0], found["high"][0]] == pytest.approx(np.exp(ends), rel=0.03)
    assert found["high"][0] > 5 * found["estimate"][0]


def test_what_depends_on_an_undetermined_parameter_is_open_and_the_rest_is_not():
    model = {
        "equations": {"x": "-k * x"},
        "initial": {"x": "x0"},
        "t0": 0,
        "observe": {"y": "gain * x"},
        "parameters": {"k": {}, "x0": {}, "gain": {}},
    }
    result = psoapps.predict(psoapps.fit(model, {"t": T, "y": DECAY["x"]}, seed=1), [1, 9])

    hidden, seen = (rows(result.predicted, variable=name) for name in "xy")
    assert np.isnan([hidden["low"], hidden["high"]]).all()
    assert (seen["low"] < seen["estimate"]).all()
    assert (seen["high"] < 2 * seen["estimate"]).all()
    assert result.details["open"] == ["x"]
    assert any("x0 and gain" in each for each in result.warnings)


def test_new_counts_lie_in_the_poisson_band_when_the_mean_is_sure():
    counts = np.random.default_rng(2).poisson(20, 4000)
    model = {"observe": {"n": "rate + 0 * t"}, "noise": "poisson", "parameters": {"rate": {}}}
    found = psoapps.predict(
        psoapps.fit(model, {"t": np.arange(4000), "n": counts}, seed=1), [1]
    ).predicted
    assert (found["new_low"][0], found["new_high"][0]) == stats.poisson.interval(
        0.95, counts.mean()
    )


def exact(k, t, doses):
    return sum(amount * np.exp(-k * (t - time)) * (t > time) for time, amount in doses)


SCENARIOS = {
    "double": ({"set": {"size": 20}}, [(0, 20), (10, 20), (20, 20)]),
    "double later": ({"from": 15, "set": {"size": "2 * size"}}, [(0, 10), (10, 10), (20, 20)]),
    "stop": ({"from": 15, "doses": []}, [(0, 10), (10, 10)]),
    "miss one": (
        {"from": 5, "doses": {"state": "x", "amount": 10, "time": 20}},
        [(0, 10), (20, 10)],
    ),
    "switch": ({"doses": {"state": "x", "amount": 3, "time": 12}}, [(0, 10), (10, 10), (12, 3)]),
    "top up": ({"from": 7, "set": {"x": "x + 4"}}, [(0, 10), (7, 4), (10, 10), (20, 10)]),
    "by event": (
        {"events": {"when": "t > 22", "set": {"x": "x + 1"}}},
        [(0, 10), (10, 10), (20, 10), (22, 1)],
    ),
}


def test_scenarios_and_their_differences_follow_the_closed_form(dosed):
    t, base = np.array([3.0, 13, 19, 27]), [(0, 10), (10, 10), (20, 10)]
    [k], [low], [high] = (dosed.parameters[key] for key in ("estimate", "low", "high"))
    scenarios = {name: keys for name, (keys, _) in SCENARIOS.items()}

    result = psoapps.predict(dosed, t, scenarios=scenarios, variables="x")

    for name, (_, doses) in SCENARIOS.items():
        found, change = (
            rows(each, scenario=name) for each in (result.predicted, result.differences)
        )
        assert found["estimate"] == pytest.approx(exact(k, t, doses), rel=1e-6)
        assert found["low"] == pytest.approx(exact(high, t, doses), rel=0.01)
        spanned = [exact(x, t, doses) - exact(x, t, base) for x in np.linspace(low, high, 9)]
        assert change["low"] == pytest.approx(np.min(spanned, axis=0), rel=0.01, abs=1e-6)
        assert change["high"] == pytest.approx(np.max(spanned, axis=0), rel=0.01, abs=1e-6)


def test_a_parameter_changes_from_its_time_on_with_what_is_derived_from_it(dosed):
    k = dosed["k"]
    found = psoapps.predict(
        dosed, [2, 8], scenarios={"slow": {"from": 4, "set": {"k": "k / 2"}}}
    ).predicted
    x, half_life = (
        rows(found, scenario="slow", variable=name)["estimate"] for name in ("x", "half_life")
    )
    assert x == pytest.approx(10 * np.exp([-2 * k, -6 * k]))
    assert half_life == pytest.approx(np.log(2) / k * np.array([1, 2]))


def test_peaks_their_times_and_totals_have_intervals():
    model = {"observe": {"y": "10 * t * exp(-k * t)"}, "parameters": {"k": {}}}
    fit = psoapps.fit(
        model, {"t": T, "y": 10 * T * np.exp(-0.4 * T) + RNG.normal(0, 0.5, 7)}, seed=1
    )
    k = np.array([fit.parameters[key][0] for key in ("estimate", "high", "low")])
    expected = {
        "peak": 10 / (np.e * k),
        "peak_time": 1 / k,
        "total": 10 / k**2 * (1 - np.exp(-30 * k) * (1 + 30 * k)),
    }

    summaries = psoapps.predict(fit, [0, 30]).details["summaries"]

    assert len(summaries) == 3
    for each in summaries:
        assert [each["estimate"], *each["interval"]] == pytest.approx(
            expected[each["summary"]], rel=5e-3
        )


def test_an_input_is_changed_by_a_scenario_and_named_past_its_end():
    model = {
        "equations": {"x": "u - k * x"},
        "initial": {"x": 0},
        "inputs": ["u"],
        "parameters": {"k": {}},
    }
    t = np.arange(9.0)
    fit = psoapps.fit(
        model,
        {"t": t, "u": 2 + 0 * t, "x": 4 * (1 - np.exp(-t / 2)) + RNG.normal(0, 0.05, 9)},
        seed=1,
    )
    k = fit["k"]

    result = psoapps.predict(fit, [12], scenarios={"off": {"from": 10, "inputs": {"u": 0}}})

    expected = 2 / k * (1 - np.exp(-10 * k)) * np.exp(-2 * k)
    assert rows(result.predicted, scenario="off")["estimate"] == pytest.approx([expected])
    assert "past the end of the input 'u', at 8" in result.warnings[0]


def test_posterior_samples_give_quantiles_and_failed_ones_are_counted():
    model = {"equations": {"x": "r * x^2"}, "initial": {"x": 1}, "t0": 0, "parameters": {"r": {}}}
    fit = psoapps.fit(model, {"t": T, "x": 1 / (1 - 0.05 * T) + RNG.normal(0, 0.01, 7)}, seed=1)
    r = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), 0.05, 0.003)
    sampling = {"sampling": {"converged": True}}

    result = psoapps.predict(
        updated(fit, samples={"r": r}, details=fit.details | sampling), [5, 18.5], seed=1
    )

    ends = 1 / (1 - 5 * np.quantile(r, [0.025, 0.975]))
    assert [result.predicted[key][0] for key in ("low", "high")] == pytest.approx(ends, rel=1e-3)
    assert np.isnan(result.predicted["high"][1])
    assert result.details["failed_samples"] == (r * 18.5 > 1).sum()
    assert f"failed at {(r * 18.5 > 1).sum()} of 1,000 samples" in result.warnings[0]


@pytest.mark.parametrize("count", [39, 78, 1000])
def test_a_band_from_few_samples_is_not_too_narrow(count):
    low, high = _tails(np.random.default_rng(0).random((count, 1000)))

    assert np.mean(high - low) == pytest.approx(0.95, abs=0.004)


def test_more_samples_than_a_posterior_may_have_are_refused(dosed):
    samples = {"k": np.full(capacity.POSTERIOR_SAMPLES.most + 1, 0.3)}
    fit = updated(dosed, samples=samples, details=dosed.details | {"sampling": {"converged": True}})

    with pytest.raises(psoapps.InputError, match="over 100,000 samples of a posterior"):
        psoapps.predict(fit, [5])


@pytest.fixture(scope="module")
def parallel_lines():
    """A population whose slope is said to vary, but does not."""
    rng, x = np.random.default_rng(0), np.arange(4.0)
    y = rng.normal(5, 1, (12, 1)) + 2 * x + rng.normal(0, 0.1, (12, 1)) * [1, -1, -1, 1]
    model = {
        "independent": "x",
        "experiments": {"by": "id"},
        "observe": {"y": "a + b * x"},
        "parameters": {"a": {"random": "lognormal"}, "b": {"random": "lognormal"}},
    }
    data = {"id": np.arange(12).repeat(4), "x": np.tile(x, 12), "y": y.ravel()}
    return psoapps.fit(model, data, seed=1)


def test_an_sd_without_a_standard_error_leaves_the_bands_closed(parallel_lines):
    found = psoapps.predict(parallel_lines, [2], seed=1).predicted

    assert parallel_lines.details["population"]["uncertainty"]["b"]["standard_error"] is None
    assert ((found["low"] < found["estimate"]) & (found["estimate"] < found["high"])).all()


def test_the_draws_of_known_subjects_end_with_the_time(parallel_lines, monkeypatch):
    def time_is_up(_):
        raise Stopped("time")

    monkeypatch.setattr(Budget, "check_clock", time_is_up)

    details = psoapps.predict(parallel_lines, [2], seed=1).details

    assert (details["samples"], details["finished"]) == (20, False)


def test_a_large_population_gets_fewer_draws(parallel_lines, monkeypatch):
    monkeypatch.setattr(draws, "_MOST_NUMBERS", 1_000 * 12 * 3)  # Draws, subjects and parameters.

    details = psoapps.predict(parallel_lines, [2], seed=1).details

    assert (details["samples"], details["finished"]) == (1_000, True)


def test_a_known_subject_has_its_conditional_band_and_a_new_one_the_populations():
    rng, count = np.random.default_rng(4), 150
    y = rng.normal(10, 2, count).repeat(3) + rng.normal(0, 1, 3 * count)
    model = {
        "experiments": {"by": "id"},
        "observe": {"y": "m + 0 * t"},
        "parameters": {"m": {"bounds": [-50, 50], "random": "normal"}},
    }
    fit = psoapps.fit(
        model, {"id": np.arange(count).repeat(3), "t": np.tile([0, 1, 2], count), "y": y}, seed=1
    )
    between, within = fit.details["population"]["sd"]["m"], fit.details["noise"]["y"]["sd"]
    variance = 1 / (1 / between**2 + 3 / within**2)
    mean = variance * (fit["m"] / between**2 + y[:3].sum() / within**2)

    for new, centre, spread in ((False, mean, variance), (True, fit["m"], between**2)):
        found = psoapps.predict(fit, [5], experiments="0", new_subject=new, seed=1).predicted
        assert found["estimate"] == pytest.approx([centre], rel=1e-3)
        assert found["high"] - found["low"] == pytest.approx([3.92 * spread**0.5], rel=0.06)
        assert found["new_high"] - found["new_low"] == pytest.approx(
            [3.92 * (spread + within**2) ** 0.5], rel=0.06
        )


@pytest.fixture
def stored(write):
    write("model.yaml", json.dumps(DOSED))
    write("data.csv", "t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(*DECAY.values(), strict=True)))
    return psoapps.fit("model.yaml", "data.csv", seed=1, out="fit")


def test_the_command_writes_the_tables_and_a_report(stored, cli, write):
    write("what-if.yaml", "<b>stop: {from: 5, doses: []}")
    done = cli("predict fit --times 0:20:5 --scenarios what-if.yaml --out next --json")
    folder = stored.report.parents[1] / "next"
    header = "scenario,experiment,t,variable,estimate,low,high,new_low,new_high"
    assert (done.code, done.json["details"]["basis"]) == (0, "likelihood")
    assert (folder / "predicted.csv").read_text(encoding="utf-8-sig").splitlines()[0] == header
    assert "<b>stop" not in (folder / "report.html").read_text(encoding="utf-8")
    assert psoapps.load(folder).predicted["estimate"] == pytest.approx(
        psoapps.predict(stored, "0:20:5", scenarios="what-if.yaml").predicted["estimate"]
    )


def test_a_fit_to_data_in_memory_predicts_from_its_folder(dosed, write):
    dosed.save("fit")
    found, expected = (psoapps.predict(each, [1, 12]).predicted for each in ("fit", dosed))
    assert found["high"] == pytest.approx(expected["high"], rel=1e-3)


def test_data_that_have_moved_are_named_and_can_be_given_again(stored):
    shutil.move("data.csv", "moved.csv")
    with pytest.raises(psoapps.InputError, match=r"moved from .*data\.csv.*--data"):
        psoapps.predict("fit", [1])
    found = psoapps.predict("fit", [1], data="moved.csv", variables="x").predicted
    assert found["estimate"] == pytest.approx([10 * np.exp(-stored["k"])])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("data.csv", "\n3.0,", "\n3.0,1", r"changed.*data\.csv, line 5"),
        ("data.csv", "\n3.0,", "\n9,1\n3.0,", "had 7 values, and has 8"),
        ("data.csv", "\n3.0,", "\n3.9,", "the model or its data have changed"),
        ("fit/model.yaml", "size: 10", "size: 11", "the model or its data have changed"),
    ],
)
def test_a_change_since_the_fit_is_named(stored, file, old, new, message):
    path = stored.report.parents[1] / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(psoapps.InputError, match=message):
        psoapps.predict("fit", [1])


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"a": {}}, "'a' changes nothing"),
        ({"a": {"from": 3}}, "'a' changes nothing"),
        ({"a": {"set": {"sise": 1}}}, "'sise'.*'size'"),
        ({"a": {"from": 1, "set": {"k": "2 * kk"}}}, "'kk'"),
        ({"a": {"set": {"x": 1}}}, "'x' is a state"),
        ({"a": {"inputs": {"u": 1}}}, "unknown input 'u'"),
        ({"a": {"doses": {"state": "y", "amount": 1, "time": 1}}}, "unknown state 'y'"),
        ({"a": {"from": 5, "doses": {"state": "x", "amount": 1, "time": 1}}}, "before `from`"),
        ({"set": {"size": 1}}, "needs a name"),
        ({"baseline": {"set": {"size": 1}}}, "Choose another name"),
    ],
)
def test_a_scenario_that_names_nothing_is_refused(dosed, scenarios, message):
    with pytest.raises(psoapps.InputError, match=message):
        psoapps.predict(dosed, [1], scenarios=scenarios)


def test_a_peak_at_a_jump_is_not_overshot_and_one_at_the_end_is_marked(dosed):
    scenario = {"slow": {"from": 4.03, "set": {"k": "k / 2"}}}
    found = psoapps.predict(dosed, [1, 9], scenarios=scenario, variables="half_life")
    [peak] = [
        s for s in found.details["summaries"] if (s["scenario"], s["summary"]) == ("slow", "peak")
    ]
    assert peak["estimate"] == pytest.approx(2 * np.log(2) / dosed["k"])
    rising = psoapps.predict(dosed, [1, 9], settings={"size": -1}, variables="x")
    assert rising.details["summaries"][0]["at_the_end"]


def summary(result, kind, scenario="baseline"):
    return next(
        s for s in result.details["summaries"] if (s["summary"], s["scenario"]) == (kind, scenario)
    )


def test_peaks_and_totals_hold_over_a_long_range_with_many_doses(dosed):
    k, once = dosed["k"], {"once": {"from": 1, "doses": []}}
    result = psoapps.predict(dosed, [0, 2005], scenarios=once, variables="x")
    starts = np.arange(0, 2005, 10)
    total = 10 / k * np.sum(1 - np.exp(-k * (2005 - starts)))
    assert summary(result, "total")["estimate"] == pytest.approx(total, rel=3e-3)
    assert summary(result, "peak")["estimate"] == pytest.approx(
        10 / (1 - np.exp(-10 * k)), rel=1e-4
    )
    assert summary(result, "total", "once")["estimate"] == pytest.approx(10 / k, rel=3e-3)


def test_the_total_of_counts_per_period_is_their_sum():
    model = {
        "equations": {"x": "r * x"},
        "initial": {"x": 5},
        "t0": 0,
        "observe": {"n": {"total": "x", "over": 1}},
        "parameters": {"r": {}},
    }
    fit = psoapps.fit(model, {"t": [1, 2, 3, 4], "n": [6, 8, 11, 14]}, seed=1)
    result = psoapps.predict(fit, "0:9:1", variables="n")
    assert summary(result, "total")["estimate"] == pytest.approx(
        np.nansum(result.predicted["estimate"])
    )


def test_a_jump_in_a_scenario_opens_no_band(dosed):
    refill = {"refill": {"events": {"when": "x < 3", "set": {"x": 10}}}}
    assert psoapps.predict(dosed, [3.7, 4, 5, 8], scenarios=refill).details["open"] == []


def test_a_constant_that_is_made_of_others_changes_from_its_time_on():
    model = DOSED | {"constants": {"size": "dose * W", "dose": 5, "W": {"column": "W"}}}
    fit = psoapps.fit(model, DECAY | {"W": 2 + 0 * T}, seed=1)
    scenarios = {
        "own": {"from": 5, "set": {"size": "3 * size"}},
        "part": {"from": 5, "set": {"dose": 15}},
    }
    found = psoapps.predict(fit, [12], scenarios=scenarios, variables="x").predicted
    assert found["estimate"][1:] == pytest.approx([exact(fit["k"], 12, [(0, 10), (10, 30)])] * 2)


def test_an_estimate_on_a_bound_and_a_scenario_without_effect_are_named():
    fit = psoapps.fit(DOSED | {"parameters": {"k": {"bounds": [0.01, 0.25]}}}, DECAY, seed=1)
    result = psoapps.predict(fit, [3], scenarios={"late": {"from": 50, "set": {"k": 1}}})
    assert "k rests on a bound" in result.warnings[0]
    assert "'late' changes nothing" in result.warnings[1]


def test_an_sbml_parameter_keeps_its_own_value_until_a_scenario_changes_it(repository, write):
    text = (repository / "configs" / "petab" / "conversion.xml").read_text(encoding="utf-8")
    write("model.xml", text.replace('id="k2"', 'id="k2" value="0.6"'))
    model = {
        "sbml": "model.xml",
        "constants": {"A": 1},
        "parameters": {"k1": {"bounds": [0.01, 10]}},
        "observe": {"y": "B"},
    }
    fit = psoapps.fit(model, {"t": [0.5, 1, 2, 4], "y": [0.3, 0.45, 0.55, 0.57]}, seed=1)
    stop = {"one way": {"from": 3, "set": {"k2": 0}}}
    before, after, changed_before, changed_after = psoapps.predict(
        fit, [2, 9], scenarios=stop, variables="y"
    ).predicted["estimate"]
    assert changed_before == pytest.approx(before)
    assert changed_after > 1.1 * after
