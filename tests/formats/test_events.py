import html
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import psoapps
from psoapps.formats.loading import load_estimation_problem

EACH_INTEGRATOR = pytest.mark.parametrize("integrator", ["compiled", "scipy"])
TIMES = np.arange(0.21, 45, 1.5)
BATH = {
    "equations": {"T": "power * heater - 0.04 * (T - 20)"},
    "initial": {"T": 20, "heater": 1},
    "events": [
        {"when": "T >= high", "set": {"heater": 0}},
        {"when": "T <= high - 12", "set": {"heater": 1}},
    ],
    "observe": {"T": "T"},
}


def bath(times, power=5, high=80):
    """Return the temperature, as one exponential for each position of the switch."""
    start, first, heater, temperatures = 0, 20, 1, np.zeros(len(times))
    while start < times[-1]:
        goal, limit = 20 + 25 * power * heater, high if heater else high - 12
        later = times >= start
        temperatures[later] = goal + (first - goal) * np.exp(-0.04 * (times[later] - start))
        start, first, heater = (
            start + 25 * np.log((first - goal) / (limit - goal)),
            limit,
            1 - heater,
        )
    return temperatures


def counter(*events, **keys):
    """Return a clock x, with two states that only the events change."""
    model = {"equations": {"x": 1}, "initial": {"x": 0, "a": 1, "b": 2}, "events": list(events)}
    return model | keys


@EACH_INTEGRATOR
@pytest.mark.parametrize("heater", [{}, {"heater": 0}])
def test_a_thermostat_gives_the_closed_form(heater, integrator):
    model = BATH | {"equations": BATH["equations"] | heater, "constants": {"power": 5, "high": 80}}

    found = psoapps.simulate(model, TIMES, integrator=integrator)

    assert found["T"] == pytest.approx(bath(TIMES), rel=1e-6)
    assert set(found["heater"]) == {0, 1}


@settings(max_examples=10)
@given(st.floats(0.5, 20), st.floats(0.5, 0.95))
def test_a_ball_bounces_to_ever_lower_heights(height, kept):
    model = {
        "equations": {"x''": -9.81},
        "initial": {"x": height, "x'": 0},
        "events": {"when": "x <= 0", "set": {"x'": f"-{kept} * x'"}},
    }
    fall, shares = np.sqrt(2 * height / 9.81), kept ** np.arange(1, 9)
    peaks = fall * (1 + 2 * shares.cumsum() - shares)

    assert psoapps.simulate(model, peaks)["x"] == pytest.approx(height * shares**2, rel=1e-5)


@EACH_INTEGRATOR
def test_a_neuron_fires_when_scipy_says(integrator):
    model = {
        "equations": {"v": "2 + sin(t) - v - w", "w": "-w / 4"},
        "initial": {"v": 0, "w": 0},
        "let": {"excited": "v > 1"},
        "events": {"spike": {"when": "excited", "set": {"v": 0, "w": "w + v / 5"}}},
    }

    def rates(t, y):
        return [2 + np.sin(t) - y[0] - y[1], -y[1] / 4]

    def spike(t, y):
        return y[0] - 1

    spike.terminal, spike.direction = True, 1
    t, y, expected = 0, [0, 0], np.zeros(len(TIMES))
    while t < 45:
        run = solve_ivp(
            rates, [t, 45], y, events=spike, dense_output=True, rtol=1e-10, atol=1e-12, max_step=0.1
        )
        expected[t <= TIMES] = run.sol(TIMES)[0, t <= TIMES]
        t, y = run.t[-1], [0, run.y[1, -1] + 0.2]

    found = psoapps.simulate(model, TIMES, integrator=integrator)

    assert found["v"] == pytest.approx(expected, abs=1e-5)


@EACH_INTEGRATOR
@pytest.mark.parametrize(
    ("when", "count"),
    [
        ("t == 5", 1),
        ("5 == t", 1),
        ("t == 2.5 or t == 5", 2),
        ("t == 5 and x > 6", 0),
        ("t == 5 and x > 4", 1),
        ("floor(x) == 3 and b == 2", 1),
        ("t % 2.4 < 1 and t > 1", 4),
        ("t > 5", 1),
        ("not t < 5", 1),
        ("3 < t < 3.001", 1),
        ("t % 3 >= 2", 3),
        ("sin(10 * t) > 0.5 and t < 2", 4),
    ],
)
def test_a_condition_fires_each_time_that_it_turns_true(when, count, integrator):
    model = counter({"when": when, "set": {"a": "a + 1"}})

    assert psoapps.simulate(model, [10], integrator=integrator)["a"] == [1 + count]


@EACH_INTEGRATOR
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([{"set": {"a": "b", "b": "a"}}], [2, 1]),
        ([{"set": {"a": "x", "b": "t"}, "delay": "b"}], [5, 5]),
        ([{"set": {"a": "a + 1"}}, {"set": {"a": "a * 10"}}], [20, 2]),
        (
            [{"set": {"a": "a + 1"}, "priority": 1}, {"set": {"a": "a * 10"}, "priority": 2}],
            [11, 2],
        ),
        ([{"set": {"a": 7}}, {"when": "a > 5", "set": {"b": "x"}}], [7, 3]),
        ([{"when": "x < 3", "set": {"a": 7}, "at_start": True}], [7, 2]),
        ([{"when": "t == 0", "set": {"a": 7}, "at_start": True}], [7, 2]),
        ([{"when": "x < 3", "set": {"a": 7}, "at_start": False}], [1, 2]),
    ],
)
def test_events_take_effect_in_the_documented_order(events, expected, integrator):
    model = counter(*({"when": "x >= 3"} | each for each in events))

    found = psoapps.simulate(model, [10], integrator=integrator)

    assert [found["a"][0], found["b"][0]] == pytest.approx(expected)


def test_events_fire_on_the_way_to_a_steady_state_while_the_clock_stands():
    events = {"when": "x > 0.5", "set": {"a": 3}}, {"when": "t == 5", "set": {"b": 4}}

    found = psoapps.simulate(counter(*events, equations={"x": "a - x"}, steady_state=True), [0, 5])

    assert [*found["x"], *found["b"]] == pytest.approx([3, 3, 2, 4])


def test_a_condition_that_holds_at_the_start_is_warned_of_if_that_matters(write, cli):
    hot = BATH | {"initial": {"T": 90, "heater": 1}, "parameters": {"power": {"start": 5}}}
    model = write("hot.json", hot | {"constants": {"high": 80}})

    with pytest.warns(UserWarning, match="T >= high does not fire at the start.*`at_start: true`"):
        psoapps.simulate(model, [1])
    with warnings.catch_warnings(action="error"):
        psoapps.simulate(model, [1], settings={"high": 110})
    simulated = cli("simulate --times 1 --json", model)
    evaluated = cli(
        "evaluate --json",
        write(
            "m.json",
            hot | {"constants": {"high": 80}, "data": write("T.csv", "t,T\n0,90\n1,93\n2,94")},
        ),
    )

    for each in (simulated, evaluated):
        assert any("does not fire" in warning for warning in each.json["warnings"])


@EACH_INTEGRATOR
def test_a_dose_sets_off_an_event_in_its_own_experiment_and_a_total_counts_the_effect(integrator):
    model = {
        "reactions": [{"equation": "y ->", "k": "pump"}],
        "initial": {"y": 0, "pump": 0},
        "experiments": {"by": "id"},
        "doses": {"state": "y", "amount": "amt"},
        "events": [{"when": "y > 2", "set": {"pump": 1}}, {"when": "y < 1", "set": {"pump": 0}}],
        "observe": {"running": {"total": "pump", "over": 9}},
    }
    table = {"id": [*"aaabbb"], "t": [0, 1, 9] * 2, "amt": [1.5, 3, 0, 1.5, 0.2, 0]}

    found = psoapps.simulate(model, table, integrator=integrator)

    assert found["y"][2::3] == pytest.approx([1, 1.7])
    assert found["running"][2::3] == pytest.approx([np.log(4.5), 0])


@EACH_INTEGRATOR
def test_the_gradient_across_events_doses_and_lags_matches_differences(integrator):
    model = {
        "equations": {"x": "u * on - k * x", "y": "x - y"},
        "initial": {"x": 0, "y": 0, "on": 1},
        "experiments": {"by": "id"},
        "parameters": dict.fromkeys(["k", "kept", "wait", "lag", "end"])
        | {"top": {"per": "experiment"}},
        "inputs": {"u": {"lag": "lag"}},
        "doses": {"state": "x", "amount": "k", "time": 4.4, "lag": "lag"},
        "events": [
            {"when": "x >= top", "set": {"x": "kept * x", "y": "y + t / 10"}},
            {"when": "y > top", "set": {"on": "on * kept"}, "delay": "wait"},
            {"when": "t == end", "set": {"on": 2}},
        ],
        "observe": {"y": "y", "z": {"total": "x * on", "over": 1}},
        "noise": {"sd": 1},
    }
    data = {"id": [*"aaaaabbbbb"], "t": [1, 2.5, 4, 6, 8] * 2, "u": [2, 3, 1, 2, 2] * 2}
    data |= {"y": range(10), "z": range(10)}
    fit = load_estimation_problem(model | {"t0": 0}, [data], {}, {}, integrator)
    values, steps = np.array([0.5, 0.6, 0.45, 0.3, 6.3, 1.7, 2.1]), 1e-4 * np.eye(7)

    ahead, behind = (fit.posterior(values + step, False).value for step in (steps, -steps))

    assert fit.posterior(values[None], True).gradient[0] == pytest.approx(
        (ahead - behind) / 2e-4, rel=2e-3
    )


def test_a_threshold_is_fitted_from_its_bounds_reported_and_saved():
    model = BATH | {"parameters": {"power": [3, 10], "high": [50, 90]}, "t0": 0}
    measured = bath(TIMES) + np.random.default_rng(1).normal(0, 0.1, len(TIMES))

    result = psoapps.fit(model, {"t": TIMES, "T": measured}, seed=1, out="out")

    assert result.variables == pytest.approx({"power": 5, "high": 80}, rel=0.005)
    assert psoapps.simulate("out/model.yaml", TIMES)["T"] == pytest.approx(measured, abs=0.4)
    assert "T <= high - 12" in html.unescape(Path("out/report.html").read_text(encoding="utf-8"))


def test_a_threshold_varies_between_subjects():
    rng, times = np.random.default_rng(1), np.array([1.0, 2, 6, 7])
    tops = rng.lognormal(np.log(4), 0.1, 12)
    x = np.minimum.outer(tops, times) + rng.normal(0, 0.02, (12, 4))
    model = {
        "reactions": [{"equation": "-> x", "k": "valve"}],
        "initial": {"x": 0, "valve": 1},
        "events": {"when": "x >= top", "set": {"valve": 0}},
        "t0": 0,
        "experiments": {"by": "id"},
        "parameters": {"top": {"start": 3, "random": "lognormal"}},
    }
    data = {"id": np.repeat(range(12), 4), "t": np.tile(times, 12), "x": x.ravel()}

    result = psoapps.fit(model, data, seed=1)

    assert result.variables["top"] == pytest.approx(np.exp(np.log(tops).mean()), rel=0.005)
    assert result.details["population"]["sd"]["top"] == pytest.approx(np.log(tops).std(), rel=0.05)


@EACH_INTEGRATOR
@pytest.mark.parametrize(
    "events",
    [
        [{"when": "x > 1 and a > 0", "set": {"a": -1}}, {"when": "a < 0", "set": {"a": 1}}],
        [{"when": "x >= a", "set": {"a": "a + 1e-12"}}],
    ],
)
def test_events_that_fire_without_end_are_named(events, integrator):
    model = counter(*(each | {"name": "chatter"} for each in events), solver={"steps": 1000})

    with pytest.raises(RuntimeError, match="chatter"):
        psoapps.simulate(model, [10], integrator=integrator)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"aa": 0}}, "when x > 1 sets an unknown state 'aa'. Did you mean 'a'"),
        ({"set": {"c": 0}}, "move it from `constants` to `initial`"),
        ({"set": {"p": 0}}, "`p: p_0`"),
        ({"set": "a = 0"}, "needs a condition and some new values"),
        ({"set": {}}, "needs a condition and some new values"),
        ({"set": {"a": "nothing"}}, "unknown name 'nothing'"),
        ({"when": None}, "needs a condition"),
        *(({"when": each}, "must be a condition") for each in (5, "c", "x - 1")),
        *(({"when": each}, "changes smoothly") for each in ("x == 1", "a > 0 and t % 2.4 == 0")),
        ({"when": "t = 5"}, "== to compare"),
        ({"delay": "-c"}, "`delay` of -1"),
        ({"at_start": 2}, "true or false"),
        ({"then": 2}, "unknown key 'then'"),
    ],
)
def test_a_faulty_event_is_refused(event, message):
    keys = {"constants": {"c": 1}, "parameters": {"p": {"start": 1}}}

    with pytest.raises(psoapps.InputError, match=message):
        psoapps.simulate(counter({"when": "x > 1", "set": {"a": 0}} | event, **keys), [1])
