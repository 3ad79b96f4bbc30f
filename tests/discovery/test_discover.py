import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import psoapps
from psoapps.discovery.pool import ModelPool

HIV = {
    "C": {"1": 80, "C": -0.15, "C*V": -2e-5},
    "I": {"I": -0.55, "C*V": 2e-5},
    "V": {"I": 495, "V": -5.5, "C*V": -2e-5},
}
PREDATORS = {"x": {"x": 1.1, "x*y": -0.4}, "y": {"y": -0.4, "x*y": 0.1}}
T = np.linspace(0, 30, 120)


def table(terms, start, t=T, noise=0.0, seed=1, **solver):
    """Return the columns of a table simulated by SciPy."""

    def rates(time, y):
        scope = {"sin": np.sin, "t": time, **dict(zip(terms, y, strict=True))}
        return [sum(c * eval(term, scope) for term, c in own.items()) for own in terms.values()]

    solver = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-14} | solver
    y = solve_ivp(rates, (t[0], t[-1]), start, t_eval=t, **solver).y
    y += noise * y.std(axis=1, keepdims=True) * np.random.default_rng(seed).normal(size=y.shape)
    return {"t": t, **dict(zip(terms, y, strict=True))}


def saved(columns, name="data.csv", style="%.17g"):
    rows = np.column_stack([*columns.values()])
    np.savetxt(name, rows, style, ",", header=",".join(columns), comments="", encoding="utf-8")
    return name


def near(terms, tolerance):
    return {state: pytest.approx(own, rel=tolerance) for state, own in terms.items()}


@pytest.mark.parametrize(("style", "tolerance"), [("%.17g", 1e-4), ("%g", 0.02)])
def test_exact_hiv_data_give_all_eight_terms(cli, style, tolerance):
    data = saved(table(HIV, [100, 150, 5e4], np.arange(60.0)), style=style)

    result = cli("discover --seed 1 --json", data).json

    assert result["details"]["terms"] == near(HIV, tolerance)
    assert result["details"]["explained"]
    assert result["checks"][0]["agrees"]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_noisy_hiv_data_give_the_seven_that_can_be_seen(seed):
    result = psoapps.discover(table(HIV, [100, 150, 5e4], np.arange(60.0), 0.01, seed), seed=seed)

    assert result.details["terms"] == near(HIV | {"V": {"I": 495, "V": -5.5}}, 0.1)


def test_chaos_is_recovered_and_its_standard_errors_are_of_the_right_size():
    lorenz = {
        "x": {"x": -10, "y": 10},
        "y": {"x": 28, "y": -1, "x*z": -1},
        "z": {"z": -8 / 3, "x*y": 1},
    }

    details = psoapps.discover(
        table(lorenz, [2, 8, 12], np.linspace(0, 10, 500), 0.03), seed=1
    ).details

    assert details["terms"] == near(lorenz, 0.1)
    errors = [
        (details["terms"][s][t] - c) / details["standard_errors"][s][t]
        for s in lorenz
        for t, c in lorenz[s].items()
    ]
    assert 0.3 < np.std(errors) < 2.5


def test_a_stiff_system_over_seven_decades_of_time():
    robertson = {
        "a": {"a": -0.04, "b*c": 1e4},
        "b": {"a": 0.04, "b**2": -3e7, "b*c": -1e4},
        "c": {"b**2": 3e7},
    }
    data = table(robertson, [1, 0, 0], np.r_[0, np.geomspace(1e-4, 1e3, 120)], atol=1e-16)

    assert psoapps.discover(data, seed=1).details["terms"] == near(robertson, 1e-3)


def test_uneven_sampling_gaps_and_sizes_of_any_kind():
    rng = np.random.default_rng(0)
    runs = [table(PREDATORS, y, np.sort(rng.uniform(0, 30, 60)), 0.02) for y in ([10, 5], [3, 1])]
    for run in runs:
        for name, unit in (("x", 1e6), ("y", 1e-5)):
            run[name] = np.where(rng.random(60) < 0.2, np.nan, run[name] * unit)

    result = psoapps.discover(*runs, seed=1)

    assert result.details["terms"] == near(
        {"x": {"x": 1.1, "x*y": -4e4}, "y": {"y": -0.4, "x*y": 1e-7}}, 0.03
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-6])
def test_a_loose_solvers_error_is_not_taken_for_a_term(tolerance):
    data = table(PREDATORS, [10, 5], method="RK45", rtol=tolerance, atol=1e-8)

    assert psoapps.discover(data, seed=1).details["terms"] == near(PREDATORS, 0.02)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("truth", "start", "terms", "expected", "constants"),
    [
        (
            {"x": {"x/(0.8+x)": -1.5}},
            [10],
            ["x/(K+x)", "sin(x)", "exp(-x)"],
            {"x": {"x/(K+x)": -1.5}},
            {"K": 0.8},
        ),
        (
            {"x": {"v": 1}, "v": {"v": -0.2, "sin(x)": -4}},
            [2.5, 0],
            ["sin(x)", "cos(x)", "sin(v)"],
            None,
            {},
        ),
        (
            {"x": {"x": -1, "sin(2.7*t)": 2}},
            [1],
            ["sin(w*t)"],
            {"x": {"x": -1, "sin(w*t)": 2}},
            {"w": 2.7},
        ),
    ],
)
def test_the_users_terms_are_picked_out_from_decoys(
    truth, start, terms, expected, constants, noise
):
    result = psoapps.discover(
        table(truth, start, np.linspace(0, 10, 101), noise), terms=terms, seed=1
    )

    assert result.details["terms"] == near(expected or truth, 0.05)
    assert result.details["constants"] == pytest.approx(constants, rel=0.1)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
def test_a_term_that_only_helps_with_others_is_found_in_any_unit(unit):
    truth = {"P": {"1": 40, "P": -0.15, "P**3/(2000**3+P**3)": 900}}
    runs = [
        table(truth, [start], np.linspace(0, 40, 40), 0.01, start) for start in (100, 1500, 9000)
    ]

    result = psoapps.discover(
        [run | {"P": run["P"] * unit} for run in runs], terms=["P**3/(K**3+P**3)"], seed=1
    )

    assert list(result.details["terms"]["P"]) == ["1", "P", "P**3/(K**3+P**3)"]
    assert result.details["constants"]["K"] == pytest.approx(2000 * unit, rel=0.05)


def test_outliers_merged_runs_and_stand_in_polynomials_are_pointed_out():
    data = table(PREDATORS, [10, 5], noise=0.01)
    spiked = data | {"x": np.where(np.arange(len(T)) == 30, -999, data["x"])}
    saturating = table({"x": {"x/(0.8+x)": -1.5}}, [10], np.linspace(0, 10, 101), 0.01)

    def warnings(columns):
        return " ".join(psoapps.discover(columns, seed=1, evals=2000).warnings)

    assert "x = -999 at t = 7.56" in warnings(spiked)
    assert "--by 'site'" in warnings(data | {"site": np.resize(["a", "b"], len(T))})
    assert "--term" in warnings(saturating)
    assert not warnings(data)


def test_every_table_must_hold_every_state_in_either_order():
    both, one = GOOD, {"t": T, "x": np.cos(T)}

    for tables in ((both, one), (one, both)):
        with pytest.raises(psoapps.InputError, match="must hold every state"):
            psoapps.discover(*tables)


def test_what_the_user_knows_is_obeyed():
    data = table(PREDATORS, [10, 5], noise=0.02)

    def terms(**known):
        found = psoapps.discover(data, seed=1, degree=2, **known).details["terms"]
        return {f"{state}: {term}" for state, own in found.items() for term in own}

    assert terms(require=["y: y*x^2"]) == {"x: x", "x: x*y", "y: y", "y: x*y", "y: x**2*y"}
    assert not any(each.endswith("x*y") for each in terms(forbid=["y*x"]))
    assert len(terms(max_terms=3)) <= 3


@pytest.mark.parametrize(("rows", "states"), [(15, 2), (30, 1), (100, 2), (400, 3)])
def test_pure_noise_yields_no_model(rows, states):
    noise = 5 + np.random.default_rng(rows).normal(size=(rows, states))

    result = psoapps.discover(np.column_stack([np.arange(rows), noise]), seed=1)

    assert result.summary[0] == "No model explains the data"
    assert not result.details["explained"]


def test_a_library_without_the_true_term_says_so_first():
    pendulum = {"x": {"v": 1}, "v": {"v": -0.2, "sin(x)": -4}}

    result = psoapps.discover(table(pendulum, [3, 0], np.linspace(0, 10, 101), 0.002), seed=1)

    assert result.summary[0].startswith("No model explains the data")


def test_held_out_rows_do_not_reach_the_prediction():
    data = table(PREDATORS, [10, 5])
    data["x"][-18:] += data["x"].std()

    errors = psoapps.discover(data, degree=2, seed=1, evals=1500).details["held_out_error"]

    assert errors["x"] > 0.7
    assert errors["y"] < 1e-4


def test_the_model_goes_straight_into_fit_and_simulate(cli):
    data = table(PREDATORS, [10, 5], noise=0.01)
    saved(dict(zip(["Time (d)", "Prey count (1/m²)", "<b>=k1"], data.values(), strict=True)))

    found = cli("discover data.csv --seed 1 --out out --json").json

    assert list(found["details"]["terms"]) == ["Prey_count", "b_k1"]
    assert "<b>" not in Path("out/report.html").read_text()
    fitted = cli("fit out/model.yaml data.csv --seed 1 --json --evals 3000").json
    assert fitted["variables"] == pytest.approx(found["variables"], rel=1e-3)
    assert cli("simulate out/model.yaml --from out/result.json --times 0:30:1").code == 0
    assert (
        cli(found["command"].removeprefix("psoapps"), "--json").json["details"] == found["details"]
    )


def test_trajectories_in_one_table_and_long_form(write):
    runs = [table(PREDATORS, start, T[:40]) for start in ([10, 5], [3, 1])]
    lines = [
        f"{i},{t},{s},{run[s][row]}"
        for i, run in enumerate(runs)
        for s in "xy"
        for row, t in enumerate(run["t"])
    ]
    write("data.csv", "\n".join(["run,t,variable,value", *lines]))

    assert psoapps.discover("data.csv", by="run", seed=1).details["terms"] == near(PREDATORS, 1e-4)
    with pytest.raises(psoapps.InputError, match="--by 'run'"):
        psoapps.discover("data.csv")


def test_many_rows_are_thinned_and_that_is_said():
    result = psoapps.discover(table(PREDATORS, [10, 5], np.linspace(0, 60, 20_000), 0.02), seed=1)

    assert result.details["terms"] == near(PREDATORS, 0.01)
    assert "of the 20,000" in result.warnings[0]


@pytest.mark.parametrize("limit", ["--evals 1", "--evals 40", "--time 0.01"])
def test_a_limit_reports_the_best_model_so_far(cli, limit):
    outcome = cli(f"discover {limit} --seed 1 --json", saved(table(PREDATORS, [10, 5], noise=0.05)))

    assert outcome.code == 0
    assert outcome.json["evaluations"] <= 40
    assert outcome.json["stop"] in ("evaluations", "time")
    assert set(outcome.json["details"]["terms"]) == {"x", "y"}


def test_ctrl_c_reports_the_best_model_so_far(cli, monkeypatch):
    improve = ModelPool.improve

    def interrupted(pool, *arguments):
        if len(pool.best.support) >= 4:
            os.kill(os.getpid(), signal.SIGINT)
        improve(pool, *arguments)

    monkeypatch.setattr(ModelPool, "improve", interrupted)

    outcome = cli("discover --seed 1 --json", saved(table(PREDATORS, [10, 5], noise=0.01)))

    assert (outcome.code, outcome.json["stop"]) == (130, "interrupted")
    assert any(outcome.json["details"]["terms"].values())


GOOD = {"t": T, "x": np.sin(T), "y": np.cos(T)}


@pytest.mark.parametrize(
    ("columns", "flags", "message"),
    [
        ({k: v[:3] for k, v in GOOD.items()}, "", "too few points.*Add rows"),
        ({k: v[:10] for k, v in GOOD.items()}, "--degree 3", "too few points.*--degree 2"),
        (GOOD | {"z": 0 * T}, "", "'z' is constant.*--states 'x,y'"),
        (GOOD | {"z": np.nan * T}, "--states x,z", "'z' has values at 0 times"),
        (GOOD | {"z": np.sin(T)}, "", "'z' duplicates 'x'"),
        (GOOD | {"hours": 24 * T}, "", "second time column"),
        (GOOD, "--degree 40", "too large to search.*--degree"),
        (GOOD, "--degree two", "degree can't be 'two'"),
        (GOOD, "--term sin(q)", "depends on t or on a state"),
        (GOOD, "--term sinn(x)", "unknown function 'sinn'"),
        (GOOD, "--term sqrt(x-2)", "NaN or infinite"),
        (GOOD, "--require z:x", "unknown state 'z'"),
        (GOOD, "--forbid sin(x)", "unknown candidate term"),
        (GOOD, "--require x:y --forbid x:y", "both required and forbidden"),
        (GOOD, "--require x --max-terms 1", "fewer than the 2 required"),
        (GOOD, "--degree 0 --forbid 1", "every candidate term is forbidden"),
        (GOOD, "--term top*x/(K+x)", "top only sets its size"),
        (GOOD, "--term sin(x),cos(x)", "repeat the flag"),
        (GOOD, "--require y:log(x+0.5)", "NaN or infinite"),
        (GOOD, "--time t", "--time-column t"),
        (GOOD, "--set K=1", "unknown setting 'K'"),
        (GOOD, "--states x,w", "unknown column 'w'"),
    ],
)
def test_bad_input_says_what_to_change(cli, columns, flags, message):
    outcome = cli(f"discover {flags}", saved(columns))

    assert outcome.code == 2
    assert re.search(message, outcome.err)
    assert not Path("results").exists()


@pytest.mark.parametrize("later", [0, 3])
@pytest.mark.parametrize("together", [False, True])
def test_a_fit_of_the_model_gives_each_trajectory_its_own_start(cli, write, later, together):
    runs = [table(PREDATORS, start, T[:60], noise=0.01) for start in ([10, 5], [3, 1])]
    lines = [
        [
            f"{t + later * i},{x},{y}" + (f",{i}" if together else "")
            for t, x, y in zip(*run.values(), strict=True)
        ]
        for i, run in enumerate(runs)
    ]
    if together:
        data, by = write("both.csv", "\n".join(["t,x,y,run", *lines[0], *lines[1]])), "--by run"
    else:
        files = (write(f"{i}.csv", "\n".join(["t,x,y", *own])) for i, own in enumerate(lines))
        data, by = " ".join(files), ""
    found = cli(f"discover {data} {by} --seed 1 --out out --json").json["variables"]

    fitted = cli(f"fit out/model.yaml {data} --seed 1 --json --evals 3000").json["variables"]

    assert [fitted[f"k{i}"] for i in "1234"] == pytest.approx(
        [found[f"k{i}"] for i in "1234"], rel=0.02
    )
    assert [fitted["x_0[0]"], fitted["x_0[1]"]] == pytest.approx([10, 3], rel=0.03)
    assert psoapps.simulate("out/model.yaml", [0, 1])["x"][0] == pytest.approx(10, rel=0.03)
