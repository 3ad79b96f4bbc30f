import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import psoapps

T = np.linspace(0, 4, 10)
NOISE = np.random.default_rng(3).normal(size=10)
DECAY = {"t": T, "y": 10 * np.exp(-0.6 * T) + 0.2 * NOISE}
LINE = {"observe": {"y": "a + b * t"}, "parameters": {"a": [-50, 50], "b": [-50, 50]}}


def decay(rate, parameters, **more):
    return {
        "equations": {"y": f"-({rate}) * y"},
        "initial": {"y": 10},
        "parameters": parameters,
        **more,
    }


def test_a_straight_line_gets_students_intervals_and_band():
    y = 1 + 2 * T + NOISE
    line, quantile = stats.linregress(T, y), stats.t.ppf(0.975, 8)

    result = psoapps.fit(
        LINE | {"derived": {"at_3": "a + 3 * b"}}, {"t": T, "y": y}, seed=1, out="out"
    )

    def error_at(t):
        return line.stderr * np.sqrt(np.var(T) + (t - T.mean()) ** 2)

    expected = {
        "a": (line.intercept, line.intercept_stderr),
        "b": (line.slope, line.stderr),
        "at_3": (line.intercept + 3 * line.slope, error_at(3)),
    }
    for name, (value, error) in expected.items():
        found = result.details["uncertainty"][name]
        assert found["standard_error"] == pytest.approx(error, rel=1e-6)
        assert found["interval"] == pytest.approx(
            value + quantile * error * np.array([-1, 1]), abs=2e-3 * error
        )
    assert result.details["correlations"]["a"]["b"] == pytest.approx(
        -T.mean() / np.sqrt(np.mean(T**2))
    )
    for row in csv.DictReader(Path("out/curves.csv").read_text().splitlines()):
        width = float(row["high"]) - float(row["low"])
        assert width == pytest.approx(2 * quantile * error_at(float(row["t"])), rel=0.02)


def test_the_headline_credits_a_prior_that_fixes_what_the_data_leave_open():
    model = decay("a * b", {"a": None, "b": {"prior": {"lognormal": [2, 0.1]}}})

    headline = psoapps.fit(model, DECAY, seed=1).summary[0]

    assert headline.endswith("the data and priors determine them all")


def test_known_errors_get_normal_intervals():
    model = {"observe": {"y": "a"}, "parameters": {"a": [-9, 9]}, "noise": {"y": {"sd": 2}}}

    found = psoapps.fit(model, {"t": T, "y": NOISE}, seed=1).details["uncertainty"]["a"]

    assert found["interval"] == pytest.approx(
        stats.norm.interval(0.95, NOISE.mean(), 2 / 10**0.5), abs=2e-3
    )


def test_an_asymmetric_interval_matches_a_profile_traced_by_scipy():
    y = 10 * np.exp(-1.5 * T) + 0.5 * NOISE

    def squares(k):
        shape = np.exp(-k * T)
        return y @ y - (y @ shape) ** 2 / (shape @ shape)

    best = minimize_scalar(squares, (0.5, 3))
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, 8) / 8)
    ends = [brentq(lambda k: squares(k) - limit, best.x, far) for far in (0.01, 50)]
    model = decay("k", {"k": None, "y0": None}, derived={"life": "1 / k"}) | {
        "initial": {"y": "y0"}
    }

    found = psoapps.fit(model, {"t": T, "y": y}, seed=1).details["uncertainty"]

    assert found["k"]["interval"] == pytest.approx(ends, rel=3e-3)
    assert found["life"]["interval"] == pytest.approx([1 / ends[1], 1 / ends[0]], rel=3e-3)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (None, None),
        ({"bounds": [1e-3, 1e3], "scale": "log"}, {"bounds": [0.5, 2], "scale": "log"}),
        ([0, 100], [0, 10]),
        ([0.01, 100], [1, 2]),
    ],
)
def test_of_a_product_only_the_product_is_identifiable_whatever_the_bounds(a, b, seed):
    result = psoapps.fit(decay("a * b", {"a": a, "b": b}, derived={"k": "a * b"}), DECAY, seed=seed)

    found = result.details["uncertainty"]
    assert [found[name]["identifiable"] for name in "abk"] == [False, False, True]
    assert found["a"]["standard_error"] is None
    assert found["a"]["interval"] == [None, None]
    alone = psoapps.fit(decay("k", {"k": None}), DECAY, seed=1).details["uncertainty"]["k"]
    assert found["k"]["interval"] == pytest.approx(alone["interval"], rel=0.01)
    assert "The data fix only a * b" in " ".join(result.summary)


def test_a_sum_and_an_unused_parameter_are_told_apart():
    result = psoapps.fit(decay("a + b", {"a": [0, 5], "b": [0, 5], "spare": [0, 1]}), DECAY, seed=1)

    assert "The data fix only a + b" in " ".join(result.summary)
    assert result.details["uncertainty"]["spare"]["identifiable"] is False


def test_a_parameter_on_its_bound_is_named_and_has_no_standard_error():
    model = decay("k", {"k": [0.01, 0.5], "y0": None}) | {"initial": {"y": "y0"}}

    result = psoapps.fit(model, DECAY, seed=1)

    assert result.details["uncertainty"]["y0"]["identifiable"]
    found = result.details["uncertainty"]["k"]
    assert (result.variables["k"], found["at_bound"], found["standard_error"]) == (0.5, True, None)
    assert found["interval"][1] is None
    assert "k sits on its upper bound" in " ".join(result.summary)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("starts", "expected"), [((3, 0.1), (2, 0.3)), ((0.1, 3), (0.3, 2))])
def test_an_equally_good_optimum_is_reported_and_the_start_chooses_between_them(
    starts, expected, seed
):
    model = {
        "equations": {"gut": "-ka * gut", "y": "ka * gut / V - ke * y"},
        "initial": {"gut": 10, "y": 0},
        "parameters": {"ka": {"start": starts[0]}, "ke": {"start": starts[1]}, "V": None},
    }
    y = 20 / 1.7 * (np.exp(-0.3 * T) - np.exp(-2 * T)) + 0.01 * NOISE

    result = psoapps.fit(model, {"t": T, "y": y}, seed=seed)

    [twin] = result.details["other_optima"]
    assert (result.variables["ka"], result.variables["ke"]) == pytest.approx(expected, rel=0.02)
    assert (twin["variables"]["ke"], twin["variables"]["ka"]) == pytest.approx(expected, rel=0.02)


def test_a_search_that_was_cut_short_gives_no_verdict():
    result = psoapps.fit(decay("k", {"k": None}), DECAY, seed=1, evals=3)

    assert result.evaluations == 3
    assert result.details["uncertainty"]["k"]["identifiable"] is None
    assert "unfinished" in result.summary[0]


def test_no_more_values_than_parameters_determine_nothing():
    result = psoapps.fit(LINE, {"t": [0, 1], "y": [1.5, 2.5]}, seed=1)

    assert result.variables == pytest.approx({"a": 1.5, "b": 1}, rel=1e-4)
    assert not any(each["identifiable"] for each in result.details["uncertainty"].values())


CASES = """alpha_pinene baccam_p4 bellman_no boarding_school eyam focus_d gas_oil lynx_hare
    lynx_hare_log marine methanol nist_boxbod nist_rat42 perelson_hiv theophylline_s1"""


@pytest.mark.parametrize("name", CASES.split())
def test_public_cases_reach_their_verified_loss_and_errors(shared, name):
    folder = shared("ode") / name
    case = json.loads((folder / "case.json").read_text())
    keys = ("equations", "initial", "t0", "constants", "parameters", "observe", "loss")

    result = psoapps.fit({key: case[key] for key in keys}, folder / "data.csv", seed=1)

    found, verified = result.details["uncertainty"], case["verified"]
    assert result.objective == pytest.approx(verified["loss"], rel=1e-5)
    assert all(check.agrees for check in result.checks)
    assert bool(result.details["other_optima"]) == (name == "theophylline_s1")
    if name == "baccam_p4":
        assert not any(each["identifiable"] for each in found.values())
    else:
        for key, error in verified["standard_errors"].items():
            assert found[key]["standard_error"] == (error and pytest.approx(error, rel=0.002))


def test_a_rhythm_is_preferred_to_its_aliases_and_an_alias_is_called_one():
    t = np.arange(0, 72, 2.0)
    data = {"t": t, "y": 3 * np.cos(2 * np.pi * t / 24) + np.resize(0.2 * NOISE, len(t))}

    def fit(bounds):
        parameters = {"a": [0, 9], "period": {"bounds": bounds, "scale": "log"}}
        return psoapps.fit(
            {"observe": {"y": "a * cos(2 * pi * t / period)"}, "parameters": parameters},
            data,
            seed=1,
        )

    free, forced = fit([0.5, 100]), fit([1.5, 2])

    assert (free.variables["period"], forced.variables["period"]) == pytest.approx(
        (24, 24 / 13), rel=0.01
    )
    assert ["alias" in " ".join(each.warnings) for each in (free, forced)] == [False, True]


def test_a_discrete_parameter_is_not_called_poorly_determined():
    t = np.arange(12.0)
    parameters = {"k": {"start": 1}, "n": {"bounds": [1, 5], "type": "integer"}}
    y = 3 * np.exp(-t / 5) + np.random.default_rng(0).normal(0, 0.02, len(t))

    result = psoapps.fit(
        {"observe": {"y": "n * exp(-k * t)"}, "parameters": parameters}, {"t": t, "y": y}, seed=1
    )

    assert result.variables["n"] == 3
    assert result.summary[0].endswith("there is no verdict on 1 parameter")
