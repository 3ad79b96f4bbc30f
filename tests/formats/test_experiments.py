import math

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import psoapps
from psoapps.formats.loading import load_estimation_problem

EACH_INTEGRATOR = pytest.mark.parametrize("integrator", ["compiled", "scipy"])
ORAL = {
    "equations": {"gut": "-ka * gut", "body": "ka * gut - ke * body"},
    "initial": {"gut": 0, "body": 0},
    "constants": {"ka": 1.3, "ke": 0.17},
}
DECAY = {"equations": {"y": "-k * y"}, "initial": {"y": 0}, "constants": {"k": 0.3}}


def bateman(times, dose_times, ka, ke):
    since = np.maximum(np.subtract.outer(times, dose_times), 0)
    return (ka / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since))).sum(axis=1)


def infused(times, start, duration, k):
    """Return the amount in one compartment that is infused with a unit dose."""
    running = np.clip(times - start, 0, duration)
    return (
        -np.expm1(-k * running)
        / (k * duration)
        * np.exp(-k * np.maximum(times - start - duration, 0))
    )


@EACH_INTEGRATOR
def test_repeated_oral_doses_match_the_closed_form(integrator):
    doses = [{"time": 0, "state": "gut", "amount": 320, "every": 12, "count": 14}]
    times = np.arange(0, 240, 0.5)

    body = psoapps.simulate(ORAL | {"doses": doses}, times, integrator=integrator)["body"]

    assert body == pytest.approx(320 * bateman(times, 12 * np.arange(14), 1.3, 0.17), rel=1e-6)


@EACH_INTEGRATOR
def test_a_pulse_of_a_hundredth_is_not_stepped_over(integrator):
    model = {"equations": {"y": "100 if 50 <= t < 50.01 else 0"}, "initial": {"y": 0}}

    assert psoapps.simulate(model, [100], integrator=integrator)["y"] == pytest.approx(
        [1], rel=1e-9
    )


@given(
    st.lists(
        st.tuples(st.floats(0, 20), st.floats(0.01, 9), st.floats(0, 3)), min_size=1, max_size=4
    )
)
def test_overlapping_infusions_with_lags_add_up(infusions):
    doses = [
        {"state": "y", "amount": 5, "time": t, "duration": d, "lag": lag} for t, d, lag in infusions
    ]
    times = np.linspace(0, 40, 41)

    y = psoapps.simulate(DECAY | {"doses": doses}, times)["y"]

    assert y == pytest.approx(
        sum(5 * infused(times, t + lag, d, 0.3) for t, d, lag in infusions), abs=1e-6
    )


@EACH_INTEGRATOR
@pytest.mark.parametrize(("order", "expected"), [("before", [0, 3, 6]), ("after", [1, 4, 7])])
def test_a_sample_at_a_dose_is_on_the_stated_side_despite_rounding(order, expected, integrator):
    doses = {"state": "y", "amount": 1, "time": 0, "every": 0.1}  # 3 * 0.1 is not 0.3.
    model = DECAY | {"constants": {"k": 0}, "doses": doses, "at_dose": order}

    assert psoapps.simulate(model, [0, 0.3, 0.6], integrator=integrator)["y"].tolist() == expected


def test_doses_may_be_dated_listed_and_depend_on_the_state():
    doses = {"state": "y", "amount": "-y / 2", "time": ["2020-03-02", "2020-03-04"]}
    model = {"equations": {"y": 0}, "initial": {"y": 8}, "t0": "2020-03-01", "doses": doses}

    assert psoapps.simulate(model, "0.5:4.5:1")["y"].tolist() == [8, 4, 4, 2, 2]


@EACH_INTEGRATOR
@pytest.mark.parametrize("how", ["linear", "previous"])
def test_an_input_follows_its_column(how, integrator):
    table = {"t": [0, 1, 2.5, 4, 6], "temp": [2, None, 5, -1, None]}
    model = {
        "equations": {"y": "T - y"},
        "initial": {"y": "T"},
        "inputs": {"T": {"column": "temp", "interpolate": how}},
        "observe": {"y": "y", "seen": "T"},
    }

    def forcing(t):
        steps = [2, 5, -1][int(t >= 2.5) + int(t >= 4)]
        return np.interp(t, [0, 2.5, 4], [2, 5, -1]) if how == "linear" else steps

    def exact(end):
        kinks = [x for x in (2.5, 4) if x < end] or None
        return (
            2 * math.exp(-end)
            + quad(lambda t: forcing(t) * math.exp(t - end), 0, end, points=kinks)[0]
        )

    columns = psoapps.simulate(model, table, integrator=integrator)

    assert columns["y"] == pytest.approx(list(map(exact, table["t"])), rel=1e-6)
    assert columns["seen"] == pytest.approx(list(map(forcing, table["t"])))


@EACH_INTEGRATOR
@pytest.mark.parametrize(
    "change",
    [
        {"equations": {"y": "s * (1 - drug) - k * y"}, "steady_state": {"set": {"drug": 0}}},
        {"equations": {"y": "s * (1 - (drug if t >= 0 else 0)) - k * y"}, "steady_state": True},
    ],
)
@pytest.mark.parametrize("k", [1e-7, 0.5, 1e4])
def test_preequilibration_reaches_the_steady_state_at_any_rate(k, change, integrator):
    model = {"initial": {"y": 1}, "constants": {"s": 3 * k, "k": k, "drug": 0.9}} | change

    y = psoapps.simulate(model, np.arange(3) / k, integrator=integrator)["y"]

    assert y == pytest.approx(0.3 + 2.7 * np.exp(-np.arange(3)), rel=1e-6)


@pytest.mark.parametrize("equations", [{"x": 1, "y": 0}, {"x": "x", "y": 0}, {"x": "y", "y": "-x"}])
def test_a_steady_state_that_does_not_exist_is_reported(equations):
    model = {"equations": equations, "initial": {"x": 1, "y": 0}, "steady_state": True}

    with pytest.raises(RuntimeError, match="no steady state"):
        psoapps.simulate(model, [0, 1])


@pytest.mark.parametrize("switch", ["", " * (2 if t > 3 * lag else 1)"])
@EACH_INTEGRATOR
def test_the_gradient_through_doses_and_steady_states_matches_differences(integrator, switch):
    names = ["s", "k", "F", "lag", "D"]
    model = {
        "equations": {"x": f"s - k * x{switch}", "y": "x^2 - y"},
        "initial": {"x": 0, "y": 0},
        "steady_state": True,
        "experiments": {"by": "id"},
        "parameters": {
            name: {"per": "experiment"} if name in ("k", "lag") else {} for name in names
        },
        "doses": [
            {"state": "x", "amount": "F * amt", "lag": "lag", "duration": "D"},
            {"state": "y", "amount": "F * x", "time": 1, "lag": "2 * lag", "every": 3},
        ],
        "noise": {"y": {"sd": 1}},
    }
    data = {"id": [*"aaaabbbb"], "t": [0, 1.5, 4, 7] * 2, "amt": [2, 0, 1, 0] * 2, "y": range(8)}
    fit = load_estimation_problem(model, [data], {}, {}, integrator)
    values, steps = np.array([0.8, 0.5, 0.7, 1.1, 0.31, 0.43, 1.7]), 1e-4 * np.eye(7)

    ahead, behind = (fit.posterior(values + step, False).value for step in (steps, -steps))

    assert fit.posterior(values[None], True).gradient[0] == pytest.approx(
        (ahead - behind) / 2e-4, rel=2e-3
    )


SUBJECTS = """
equations:
  gut: -ka * gut
  body: ka * gut - CL / V * body
initial: {gut: 0, body: 0}
experiments: {by: ID}
constants: {WT: {column: WT}, ka: 1.2, V: 0.5 * WT}
parameters:
  CL: {per: experiment, bounds: [0.1, 50], scale: log}
doses: [{state: gut, amount: AMT}]
observe: {DV: body / V}
noise: lognormal
derived: {half_life: log(2) * V / CL}
"""


@pytest.fixture
def subjects(write):
    rng, lines = np.random.default_rng(1), ["ID,TIME,WT,AMT,DV"]
    clearances, doses = rng.uniform(1.5, 6, 12), 12 * np.arange(6)
    for number, clearance in enumerate(clearances, 1):
        weight, amount = rng.integers(50, 100), rng.choice([200, 300, 400])
        volume = 0.5 * weight
        troughs = (
            amount
            / volume
            * bateman(doses, doses, 1.2, clearance / volume)
            * rng.lognormal(0, 0.02, 6)
        )
        lines += [
            f"{number},{t},{'' if t else weight},{amount},{y or '.'}"
            for t, y in zip(doses, troughs, strict=True)
        ]
    return write("pk.yaml", SUBJECTS), write("pk.csv", "\n".join(lines)), clearances


def test_twelve_subjects_give_back_their_clearances_and_the_fit_runs_again(subjects, cli, tmp_path):
    model, data, clearances = subjects

    result = cli("fit --seed 1 --json --out out", model, data).json
    columns = psoapps.simulate("out/model.yaml", [60])
    again = cli("evaluate out/model.yaml --json").json

    assert list(result["variables"]) == [f"CL[{n}]" for n in range(1, 13)]
    assert list(result["variables"].values()) == pytest.approx(clearances, rel=0.02)
    assert list(result["details"]["derived"]) == [f"half_life[{n}]" for n in range(1, 13)]
    assert not result["warnings"]
    assert again["objective"] == pytest.approx(result["objective"])
    last = [float(line.split(",")[-1]) for line in (tmp_path / data).read_text().splitlines()[6::6]]
    assert columns["experiment"].tolist() == [str(n) for n in range(1, 13)]
    assert columns["DV"] == pytest.approx(last, rel=0.06)
    assert (tmp_path / "out" / "fitted.csv").read_text().startswith("experiment,t,")


def test_one_subjects_value_can_be_changed_by_a_point_but_not_by_a_setting(subjects, cli, write):
    model, data, _ = subjects
    started = SUBJECTS.replace("per: experiment", "per: experiment, start: 3")
    named = write("named.yaml", f"{started}data: {data}")

    refused = cli("fit --set CL[3]=2", model, data)
    values = cli("evaluate --json", named, write("point.yaml", "CL[3]: 2")).json["variables"]

    assert refused.code == 2
    assert "can't fix CL[3] alone" in refused.err
    assert list(values.values()) == [3, 3, 2] + [3] * 9


ARRHENIUS = {
    "equations": {"A": "-k0 * exp(-Ea / (8.314 * T)) * A"},
    "initial": {"A": 1},
    "parameters": {"k0": {"bounds": [1, 1e15], "scale": "log"}, "Ea": {"bounds": [1e4, 2e5]}},
}
TEMPERATURES = {"Run1": 300, "Run2": 315, "Run3": 330}


@pytest.mark.parametrize(
    "keys",
    [
        {
            "data": [
                {"file": "runs.xlsx", "sheet": s, "constants": {"T": T}, "where": "t > 0"}
                for s, T in TEMPERATURES.items()
            ]
        },
        {"data": "runs.xlsx", "experiments": {"by": "sheet"}, "constants": {"T": {"column": "T"}}},
        {
            "data": "runs.xlsx",
            "experiments": {
                "by": "sheet",
                "constants": {s: {"T": T} for s, T in TEMPERATURES.items()},
            },
        },
    ],
)
def test_three_sheets_at_three_temperatures_give_back_the_arrhenius_constants(keys):
    book, rng = openpyxl.Workbook(), np.random.default_rng(2)
    for name, kelvin in TEMPERATURES.items():
        sheet, rate = book.create_sheet(name), 3e8 * math.exp(-6e4 / (8.314 * kelvin))
        sheet.append(["T", "t", "A"])
        for t in range(0, 60, 4):
            sheet.append([kelvin, t, math.exp(-rate * t) + rng.normal(0, 1e-4)])
    book.save("runs.xlsx")

    result = psoapps.fit(ARRHENIUS | keys, seed=1)

    assert result.variables == pytest.approx({"k0": 3e8, "Ea": 6e4}, rel=0.01)
    assert result.details["experiments"] == list(TEMPERATURES)


def test_files_have_their_own_initial_values_and_share_a_table_of_constants(write):
    for name, first in (("a", 2), ("b", 5)):
        write(
            f"{name}.csv",
            "t,y\n" + "".join(f"{t},{first * math.exp(-0.6 * t)}\n" for t in range(5)),
        )
    write("room.csv", "scale\n2\n")
    model = {
        "equations": {"y": "-k * scale * y"},
        "initial": {"y": 2},
        "constants": {"scale": {"column": "scale"}},
        "parameters": {"k": None, "y0": None},
        "data": ["a.csv", {"file": "b.csv", "initial": {"y": "y0"}}, "room.csv"],
    }

    assert psoapps.fit(model, seed=1).variables == pytest.approx({"k": 0.3, "y0": 5}, rel=1e-5)


def test_a_plain_curve_has_parameters_per_experiment():
    x = np.tile([1.0, 2, 4, 8], 2)
    data = {"g": [*"aaaabbbb"], "x": x, "v": np.repeat([3, 7], 4) * x / (2 + x)}
    model = {
        "independent": ["x"],
        "implicit": {"v": "v * (K + x) == top * x"},
        "experiments": {"by": "g"},
        "parameters": {"K": None, "top": {"per": "experiment"}},
    }

    found = psoapps.fit(model, data, seed=1).variables

    assert found == pytest.approx({"K": 2, "top[a]": 3, "top[b]": 7}, rel=1e-5)


def test_dated_experiments_start_at_their_own_first_rows_only_if_told_so():
    days = [f"2021-0{month}-0{day}" for month in (1, 5) for day in (1, 2, 3)]
    data = {"id": [*"aaabbb"], "date": days, "y": np.exp(-0.3 * np.array([0, 1, 2] * 2))}
    model = {
        "equations": {"y": "-k * y"},
        "initial": {"y": 1},
        "parameters": {"k": None},
        "experiments": {"by": "id"},
    }

    with pytest.raises(psoapps.InputError, match="`t0: first`"):
        psoapps.fit(model, data)
    assert psoapps.fit(model | {"t0": "first"}, data, seed=1).variables["k"] == pytest.approx(0.3)


def test_a_normal_prior_gives_the_conjugate_mean_and_interval():
    values = np.array([4.2, 5.1, 4.6, 5.5])
    model = {
        "observe": {"y": "m"},
        "noise": {"y": {"sd": 1}},
        "parameters": {"m": {"bounds": [-20, 20], "prior": {"normal": [2, 0.5]}}},
    }
    mean, sd = (values.sum() + 2 / 0.25) / 8, 8**-0.5

    estimate = psoapps.fit(model, {"t": range(4), "y": values}, seed=1).details["uncertainty"]["m"]

    assert (estimate["value"], estimate["standard_error"]) == pytest.approx((mean, sd), rel=1e-5)
    assert estimate["interval"] == pytest.approx([mean - 1.96 * sd, mean + 1.96 * sd], rel=1e-3)
