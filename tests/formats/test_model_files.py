import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import psoapps
from psoapps.core.paths import CONFIGS

T = np.linspace(0, 4, 9)
DECAY = {"equations": {"y": "-k * y"}, "initial": {"y": 10}, "parameters": {"k": {"start": 0.5}}}
DATA = "t,y\n" + "".join(f"{t},{10 * np.exp(-0.6 * t):.3f}\n" for t in T)


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("key", ["x''", "d2x/dt2", "d^2x/dt^2"])
@pytest.mark.parametrize("columns", [["x"], ["x'"], ["x", "x'"]])
def test_a_second_order_equation_is_written_as_such(write, key, columns):
    model = f"""
        equations:
          {key}: -k*x - c*x'
        initial: {{x: 1, x': -c/2}}
        parameters: {{k: {{bounds: [1, 9]}}, c: {{bounds: [0.1, 2]}}}}
    """
    x = np.exp(-0.3 * T) * np.cos(2 * T)
    exact = {"x": x, "x'": -0.3 * x - 2 * np.exp(-0.3 * T) * np.sin(2 * T)}
    data = {"t": T} | {name: exact[name] for name in columns}

    result = psoapps.fit(write("spring.yaml", model), data, seed=1)

    assert result.variables == pytest.approx({"k": 4.09, "c": 0.6}, rel=1e-5)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"x''": "-k * x"}, "no initial value for x'"),
        ({"x''": "-k * x", "x'": "1"}, "'x' has two equations"),
        ({"x'": "-k * x'"}, "with an equation for x''"),
    ],
)
def test_a_second_order_equation_that_is_incomplete_is_refused(equations, message):
    model = DECAY | {"equations": equations, "initial": {"x": 1}}

    with pytest.raises(ValueError, match=message):
        psoapps.fit(model, {"t": T, "x": T})


def test_names_that_other_tools_reserve_are_ordinary(cli, write):
    model = """
        equations:
          S: -beta * S * I / N
          E: beta * S * I / N - lambda * E
          I: lambda * E - gamma * I
          NO: gamma * I
        initial: {S: N - 1, E: 0, I: 1, NO: 0}
        constants: {N: 1000}
        parameters: {beta: , gamma: , lambda: }
    """

    def rates(_, y):
        infections = 1.2 * y[0] * y[2] / 1000
        return [-infections, infections - 0.5 * y[1], 0.5 * y[1] - 0.3 * y[2], 0.3 * y[2]]

    t = np.arange(0, 40.0, 2)
    y = solve_ivp(rates, (0, 40), [999, 0, 1, 0], t_eval=t, rtol=1e-10, atol=1e-10).y
    np.savetxt("data.csv", np.c_[t, y[1], y[3]], delimiter=",", header="t,E,NO")

    result = cli("fit --seed 1 --json", write("model.yaml", model), "data.csv").json

    assert result["variables"] == pytest.approx(
        {"beta": 1.2, "gamma": 0.3, "lambda": 0.5}, rel=1e-5
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("most", [100, 1e4])
def test_a_model_fits_although_most_of_its_range_blows_up(most, seed):
    model = {"equations": {"y": "k * y^2"}, "initial": {"y": 1}, "parameters": {"k": [0, most]}}

    result = psoapps.fit(model, {"t": T, "y": 1 / (1 - 0.2 * T)}, seed=seed)

    assert result.variables["k"] == pytest.approx(0.2, rel=1e-6)
    assert 0 < result.failed_evaluations < 10_000


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            {"equations": {"y": "k * log(y)"}, "initial": {"y": -1}},
            "equation for y gives NaN.*y = -1",
        ),
        ({"initial": {"y": "sqrt(-k)"}}, "initial value of y is NaN"),
        ({"observe": {"y": "log(-y - 1)"}}, "y is nan at data.csv, line 2"),
        (
            {"equations": {"y": "k"}, "initial": {"y": 0}, "loss": "log-sse"},
            "gives 0 for the 10 at data.csv, line 2",
        ),
    ],
)
def test_a_model_that_can_never_fit_ends_soon_with_the_reason(cli, write, keys, reason):
    outcome = cli("fit --seed 1 --json", write("model.yaml", DECAY | keys), write("data.csv", DATA))

    assert (outcome.code, outcome.json["objective"]) == (1, None)
    assert re.search(reason, outcome.err)
    assert outcome.json["evaluations"] < 4_000


@pytest.mark.parametrize("truth", [3e-6, 2e4])
def test_a_default_search_range_widens_when_its_edge_is_hit(truth):
    t = T / truth

    result = psoapps.fit(DECAY, {"t": t, "y": 10 * np.exp(-truth * t)}, seed=1)

    assert result.variables["k"] == pytest.approx(truth, rel=1e-6)
    assert "its range was widened" in " ".join(result.summary)


def test_counts_per_period_late_rows_replicates_and_a_fitted_start():
    t = np.repeat([7, 14, 21, 35], 2)
    weekly = 500 * (np.exp(-0.1 * (t - 7)) - np.exp(-0.1 * t))
    model = DECAY | {
        "initial": {"y": "y0"},
        "t0": 0,
        "parameters": {"k": None, "y0": None},
        "observe": {"lost": {"total": "k * y", "over": 7}},
        "loss": "sse",
    }

    result = psoapps.fit(model, {"t": t, "lost": weekly + np.tile([1, -1], 4)}, seed=1)

    assert result.variables == pytest.approx({"k": 0.1, "y0": 500}, rel=1e-5)
    assert result.objective == pytest.approx(8)


def test_a_curve_of_two_columns_matches_curve_fit():
    def rate(x, top, half, block):
        return top * x[0] / (half * (1 + x[1] / block) + x[0])

    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, (2, 30))
    y = rate(x, 5, 2, 3) + rng.normal(0, 0.05, 30)
    values, covariance = curve_fit(rate, x, y)
    model = {
        "independent": ["S", "I"],
        "observe": {"v": "top * S / (half * (1 + I / block) + S)"},
        "parameters": dict.fromkeys(["top", "half", "block"]),
    }

    result = psoapps.fit(model, {"v": y, "I": x[1], "S": x[0]}, seed=1, out="out")

    errors = [each["standard_error"] for each in result.details["uncertainty"].values()]
    assert list(result.variables.values()) == pytest.approx(values, rel=1e-5)
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    again = psoapps.simulate(model, {"S": x[0], "I": x[1]}, values=result)
    assert again["v"] == pytest.approx(rate(x, *values), rel=1e-5)


def test_vector_integer_and_fixed_parameters():
    model = {
        "observe": {"y": "base + sum(a * t^[1, n])"},
        "parameters": {
            "a": {"size": 2, "bounds": [-9, 9]},
            "n": {"bounds": [2, 6], "type": "integer"},
            "base": [1, 1],
        },
    }

    result = psoapps.fit(model, {"t": T, "y": 1 + 2 * T - 0.5 * T**3}, seed=1, out="out")

    assert result.variables == pytest.approx({"a[0]": 2, "a[1]": -0.5, "n": 3, "base": 1}, rel=1e-4)
    assert psoapps.simulate("out/model.yaml", [2])["y"] == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize(
    "name", ["hiv-decay", "hiv-trial", "outbreak", "solar-cell", "enzyme", "thermostat"]
)
def test_each_example_covers_the_values_that_its_data_were_simulated_with(name):
    model, data = (CONFIGS / "fit" / f"{name}.{suffix}" for suffix in ("yaml", "csv"))
    truth = dict(re.findall(r"(\w+) = ([\d.]*\d)", data.read_text()))

    result = psoapps.fit(model, data, seed=1)

    assert truth.keys() == result.variables.keys()
    assert all(check.agrees for check in result.checks)
    for key, value in truth.items():
        low, high = result.details["uncertainty"][key]["interval"]
        assert low < float(value) < high


def test_scipys_integrator_gives_the_same_fit(cli, write):
    files = write("model.yaml", DECAY), write("data.csv", DATA)

    ours, theirs = (
        cli(f"fit --seed 1 --json --integrator {way}", *files).json for way in ("compiled", "scipy")
    )

    assert theirs["variables"] == pytest.approx(ours["variables"], rel=1e-6)
    assert theirs["command"].startswith("psoapps fit model.yaml data.csv --integrator scipy")


def test_the_files_of_a_fit_repeat_it_and_simulate_it(cli, write):
    model = DECAY | {
        "equations": {"dy/dt": "-k * scale * y"},
        "constants": {"scale": 1},
        "data": "data.csv",
    }
    write("data.csv", DATA)

    result = cli("fit --seed 1 --set scale=2 --out first --json", write("model.yaml", model)).json

    k = result["variables"]["k"]
    assert k == pytest.approx(0.3, rel=1e-3)
    assert [float(row["fitted"]) for row in table("first/fitted.csv")] == pytest.approx(
        10 * np.exp(-2 * k * T)
    )
    assert (
        cli(result["command"].removeprefix("psoapps"), "--json").json["objective"]
        == result["objective"]
    )
    assert cli("fit first/model.yaml --json").json["variables"]["k"] == pytest.approx(k)
    for source in ("first/model.yaml", "model.yaml --from first/result.json"):
        assert cli(f"simulate {source} --times 0:1:0.1 --out run --overwrite").code == 0
        rows = table("run/simulated.csv")
        assert [row["t"] for row in rows[2:4]] == ["0.2", "0.3"]
        assert float(rows[-1]["y"]) == pytest.approx(10 * np.exp(-2 * k))


def test_dates_carry_over_from_a_fit_to_a_simulation(cli, write):
    model = DECAY | {
        "equations": {"y": "0 if t < stop else -k * y"},
        "constants": {"stop": "2020-03-03"},
    }
    data = "date,y\n2020-03-01,10\n2020-03-03,10\n2020-03-04,5\n2020-03-05,2.5\n"
    cli("fit --seed 1 --out first", write("model.yaml", model), write("data.csv", data))

    cli("simulate model.yaml --from first/result.json --times 2020-03-05:2020-03-06:1 --out run")

    last = table("run/simulated.csv")[-1]
    assert (last["t"], last["date"], float(last["y"])) == (
        "5.0",
        "2020-03-06",
        pytest.approx(1.25, rel=1e-4),
    )


def test_a_fit_never_replaces_its_own_input(cli, write):
    outcome = cli("fit --out . --overwrite", write("model.yaml", DECAY), write("data.csv", DATA))

    assert outcome.code == 2
    assert "would replace model.yaml itself" in outcome.err


def test_users_text_stays_text(cli, write):
    name = "=<b>$y$</b>"
    model = DECAY | {"title": name, "observe": {name: "y"}, "constants": {"note": name}}

    cli("fit --out out", write("model.yaml", model), write("data.csv", DATA.replace("y", name)))

    assert "<b>" not in Path("out/report.html").read_text()
    assert "=&lt;b&gt;$y$" in Path("out/figures/fit.svg").read_text()
    assert table("out/fitted.csv")[0]["variable"] == f"'{name}"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"equations": {"y": "-kk * y"}},
            r"line 3: .*unknown name 'kk'. Did you mean 'k'.*`parameters`",
        ),
        ({"initial": {}}, "no initial value for y"),
        ({"initial": {"y": 1, "z": 1}}, "unknown state 'z'"),
        ({"initial": {"y": "2 * y"}}, "uses a state"),
        ({"parameters": {"k": 0.5}}, r"or a first guess.*start: 0.5"),
        ({"parameters": {"k": {"start": -1, "scale": "log"}}}, "may be negative"),
        ({"parameters": {"k": None, "t": None}}, "'t' is defined twice"),
        ({"derived": {"rate": "k * y"}}, "one number"),
        ({"loss": "sse", "noise": {"y": "normal"}}, "has no `noise`"),
        ({"noise": {"y": "gaussian"}}, "unknown noise type"),
        ({"noise": {"z": "normal"}}, "unknown observed column 'z'"),
        ({"observe": {"y": {"total": "k"}}}, "over: PERIOD"),
        ({"independent": ["x"]}, "plain curve"),
        ({"let": {"on": "date('2020-03-01')"}}, "Date the data"),
        ({"format": 2}, "newer psoapps"),
        ({"paramters": {}}, "Did you mean 'parameters'"),
    ],
)
def test_a_mistake_in_a_model_gets_its_line_cause_and_fix(cli, write, keys, message):
    outcome = cli("fit", write("model.yaml", DECAY | keys), write("data.csv", DATA))

    assert outcome.code == 2
    assert re.match(r"error: model.yaml, line \d+", outcome.err)
    assert re.search(message, outcome.err)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--times 5:1:1", 2, "must rise"),
        ("--times 0:1e9:1", 2, "longer step"),
        ("--times -1,2", 2, "before `initial`"),
        ("--times 0:x:1", 2, "can't read 'x'"),
        ("--times 0:1:1 --set q=1", 2, "unknown setting 'q'"),
        ("--times 0:1000:1 --set k=-5", 1, r"at t = 2\d.*grows without limit"),
    ],
)
def test_a_simulation_that_cannot_be_made_says_why(cli, write, flags, code, message):
    outcome = cli(f"simulate {flags}", write("model.yaml", DECAY))

    assert outcome.code == code
    assert re.search(message, outcome.err)


def test_bad_input_is_refused_without_loading_anything_heavy(write):
    write("model.yaml", DECAY | {"loss": "log-sse"}), write("data.csv", DATA + "5,0\n")
    program = """if True:
        import sys, psoapps
        try:
            psoapps.fit("model.yaml", "data.csv")
        except psoapps.InputError:
            print({"numba", "scipy", "matplotlib", "llvmlite"} & set(sys.modules))
    """

    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_parameter_without_a_start_can_be_of_any_size_in_science():
    kelvin = np.linspace(600, 700, 9)
    model = {
        "independent": "T",
        "observe": {"k": "A * exp(-E / (8.314 * T))"},
        "parameters": {"A": None, "E": None},
        "loss": "log-sse",
    }

    result = psoapps.fit(
        model, {"T": kelvin, "k": 2e17 * np.exp(-2.5e5 / (8.314 * kelvin))}, seed=1
    )

    assert result.variables == pytest.approx({"A": 2e17, "E": 2.5e5}, rel=1e-4)


def test_python_callers_are_warned_about_their_input():
    with pytest.warns(UserWarning, match="Nothing that is measured uses spare"):
        result = psoapps.fit(
            DECAY | {"parameters": {"k": None, "spare": None}}, {"t": T, "y": 10 * 0.5**T}
        )

    assert "uses spare" in result.warnings[0]


@pytest.mark.parametrize("key", ["equations", "observe"])
def test_an_empty_section_is_no_model(key):
    with pytest.raises(psoapps.InputError, match="has no `equations`"):
        psoapps.fit({key: {}, "parameters": {"k": None}}, {"t": [0, 1], "y": [1, 2]})
