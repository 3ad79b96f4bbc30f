"""Discovery with inputs, hidden states, known physics and test data. SciPy makes the data."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import psoapps
from psoapps import InputError
from psoapps.discovery.drive import Drive
from psoapps.discovery.options import LibraryOptions
from psoapps.discovery.recordings import Recordings
from psoapps.inputs.series.source import ReadOptions

T = np.linspace(0, 20, 401)
U = 1 + np.sin(0.7 * T) / 2 + np.sin(1.9 * T + 1) / 3
SPRING = {"x": {"v": 1}, "v": {"x": -2, "v": -0.3, "u": 1}}
PREY = {"x": {"x": 1, "x*y": -0.5}, "y": {"y": -0.8, "x*y": 0.4}}
SIR = {"S": {"S*I": -0.9}, "I": {"S*I": 0.9, "I": -0.3}, "R": {"I": 0.3}}


def record(terms, start, u=None, t=T, noise=0.01, seed=1, hide="", held=False):
    def rates(time, y):
        names = dict(zip(terms, y, strict=True)) | {"sqrt": np.sqrt, "sin": np.sin}
        if u is not None:
            names["u"] = u[np.searchsorted(t, time, "right") - 1] if held else np.interp(time, t, u)
        return [sum(x * eval(term, names) for term, x in own.items()) for own in terms.values()]

    step = np.inf if u is None else t[1] - t[0]
    paths = solve_ivp(rates, t[[0, -1]], start, "LSODA", t, rtol=1e-9, atol=1e-11, max_step=step).y
    paths += (
        noise
        * paths.std(axis=1, keepdims=True)
        * np.random.default_rng(seed).normal(size=paths.shape)
    )
    columns = {name: path for name, path in zip(terms, paths, strict=True) if name not in hide}
    return {"t": t, **columns} | ({} if u is None else {"u": u})


def saved(name, columns):
    np.savetxt(
        name,
        np.column_stack(list(columns.values())),
        "%.9g",
        ",",
        header=",".join(columns),
        comments="",
    )
    return name


def near(terms, tolerance=0.03):
    return {state: pytest.approx(own, rel=tolerance) for state, own in terms.items()}


@given(
    st.lists(st.tuples(st.integers(0, 50), st.floats(-9, 9)), min_size=1, unique_by=lambda p: p[0])
)
def test_an_input_is_interpolated_as_numpy_does(points):
    times, values = np.array(sorted(points), float).T
    at = np.linspace(-5, 55, 200)
    drive = Drive.of(times, values[:, None], [False])
    assert drive.at(at)[:, 0] == pytest.approx(np.interp(at, times, values), abs=1e-9)


def test_a_driven_system_is_found_tested_and_written_with_its_input(cli):
    other = record(SPRING, [0, 1], U[::-1], seed=2)
    files = saved("a.csv", record(SPRING, [1, 0], U)), "--test", saved("b.csv", other)
    result = cli("discover --inputs u --seed 1 --out o --json", *files).json

    assert result["details"]["terms"] == near(SPRING)
    assert result["details"]["explained"]
    assert result["checks"][0]["agrees"]
    for state in SPRING:
        assert result["details"]["test_rmse"][state] == pytest.approx(
            0.01 * other[state].std(), rel=0.3
        )
    again = psoapps.simulate("o/model.yaml", "a.csv")
    assert again["x"] == pytest.approx(record(SPRING, [1, 0], U, noise=0)["x"], abs=0.01)
    assert psoapps.fit("o/model.yaml", "a.csv", seed=1, evals=300).feasible


def test_doses_that_are_held_and_listed_on_their_own_rows():
    tank, u = {"x": {"x": -0.5, "u": 2}}, 1.0 * (T // 2 % 3 == 1)
    columns = record(tank, [1], u, held=True, noise=0.005)
    columns["u"] = np.where(np.diff(u, prepend=-1) != 0, u, np.nan)
    columns["x"][::7] = np.nan
    result = psoapps.discover(columns, inputs="u:previous", seed=1)

    assert result.details["terms"] == near(tank)
    assert result.checks[0].agrees


def test_a_hidden_state_is_said_to_be_missing_and_then_found():
    seen, longer = record(PREY, [4, 1], hide="y"), record(PREY, [4, 1], t=2 * T, seed=2, hide="y")
    without = psoapps.discover(seen, degree=2, seed=1)
    assert not without.details["explained"]
    assert "A state seems to be missing" in " ".join(without.warnings)

    result = psoapps.discover(seen, degree=2, hidden=1, test=longer, seed=1, out="o")

    assert (result.details["explained"], result.details["hidden"]) == (True, ["h1"])
    assert result.details["test_rmse"]["x"] < 0.02 * seen["x"].std()
    assert 1 in [abs(x) for term, x in result.details["terms"]["x"].items() if "h1" in term]
    exact = record(PREY, [4, 1], t=2 * T, noise=0)["x"]
    assert result.simulate(2 * T)["x"] == pytest.approx(exact, abs=0.05)
    assert "not what h1 stands for" in Path("o/report.html").read_text(encoding="utf-8")


def test_workers_find_the_same_hidden_model():
    seen = record(SPRING, [1, 0], U, hide="v")
    keys = {"inputs": "u", "hidden": 1, "degree": 1, "seed": 1}
    alone, spread = (psoapps.discover(seen, workers=count, **keys) for count in (1, 2))

    assert alone.details["explained"]
    assert spread.details["terms"] == near(alone.details["terms"], 1e-6)


def test_a_hidden_state_that_is_not_needed_is_not_used():
    result = psoapps.discover(record(PREY, [4, 1]), hidden=1, seed=1)
    assert (result.details["terms"], result.details["hidden"]) == (near(PREY), [])


def test_a_model_that_misses_the_held_out_rows_explains_nothing(shared):
    flu = shared("series", "cases") / "flu.csv"
    assert not psoapps.discover(flu, seed=1).details["explained"]


def test_an_error_that_was_not_computed_is_null(cli):
    columns = record(PREY, [4, 1])
    columns["y"][300:] = np.nan
    errors = cli("discover --seed 1 --json", saved("a.csv", columns)).json["details"][
        "held_out_error"
    ]

    assert errors["y"] is None
    assert errors["x"] < 0.02


def test_a_ring_of_many_species_is_found_exactly():
    def neighbours(k):
        return "x{}*x{}".format(*sorted([k, (k + 1) % 6]))

    ring = {f"x{k}": {f"x{k}": 1, f"x{k}**2": -1, neighbours(k): -1.2} for k in range(6)}
    starts = np.random.default_rng(0).uniform(0.2, 1, (2, 6))
    data = [record(ring, start, t=np.linspace(0, 15, 150)) for start in starts]
    assert psoapps.discover(data, degree=2, seed=1, workers=2).details["terms"] == near(ring, 0.1)


def test_only_the_terms_that_a_known_part_lacks_are_found():
    known = {
        "equations": {"x": "growth * x", "y": "change * y"},
        "parameters": {"growth": None, "change": [-3, 3]},
    }
    result = psoapps.discover(record(PREY, [4, 1]), known=known, seed=1, out="o")

    assert result.details["terms"] == near({"x": {"x*y": -0.5}, "y": {"x*y": 0.4}})
    assert result.details["constants"] == pytest.approx({"growth": 1, "change": -0.8}, rel=0.02)
    assert result.checks[0].agrees
    assert yaml.safe_load(Path("o/model.yaml").read_text())["equations"]["x"].startswith("(growth")


def test_what_the_search_ignores_of_a_known_part_is_named():
    known = {
        "equations": {"x": "r * x"},
        "parameters": {"r": {"prior": "normal(3, 1)"}},
        "constraints": ["r >= 2"],
    }
    data = Recordings([record(PREY, [4, 1])], ReadOptions(), [], None)

    [(_, _, [warning])] = LibraryOptions(degree=1, known=known).libraries(data)

    assert "ignores the known part's `constraints`, `prior` of r" in warning


@pytest.mark.parametrize(
    ("states", "flags", "message"),
    [(201, {}, "over 200 states and inputs"), (38, {"families": "trig"}, "4,370 coefficients")],
)
def test_too_large_a_library_is_refused(states, flags, message):
    values = np.random.default_rng(0).random((len(T), states))

    with pytest.raises(InputError, match=message):
        psoapps.discover(np.column_stack([T, values]), **flags)


def test_too_many_trajectories_are_refused():
    with pytest.raises(InputError, match="over 2,000 trajectories"):
        psoapps.discover(dict.fromkeys(["t", "x", "run"], range(2_001)), by="run")


def test_a_known_part_may_have_a_state_that_was_not_measured():
    known = {
        "reactions": [{"equation": "S + I -> 2 I", "k": "beta"}],
        "initial": {"S": 1, "I": 0.01},
        "parameters": {"beta": {"start": 1}},
    }
    data = [record(SIR, start, hide="S") for start in ([1, 0.01, 0], [0.8, 0.1, 0.7])]
    result = psoapps.discover(data, known=known, families="mass-action", seed=1)

    assert result.details["terms"] == near({"I": {"I": -0.3}, "R": {"I": 0.3}, "S": {}}, 0.05)
    assert result.details["constants"]["beta"] == pytest.approx(0.9, rel=0.05)
    assert result.checks[0].agrees


def test_a_conserved_total_is_conserved_exactly():
    data = [record(SIR, start, noise=0.03) for start in ([1, 0.01, 0], [0.6, 0.1, 0.7])]
    terms = psoapps.discover(data, conserve="S+I+R", degree=2, seed=1).details["terms"]

    assert terms == near(SIR)
    assert terms["S"]["S*I"] == pytest.approx(-terms["I"]["S*I"], rel=1e-12)
    assert terms["R"]["I"] == pytest.approx(-terms["I"]["I"], rel=1e-12)


def test_no_term_can_take_a_non_negative_state_below_zero():
    drained = {"x": {"1": -0.02, "x": -0.1}}
    data = record(drained, [5])
    assert psoapps.discover(data, degree=2, seed=1).details["terms"]["x"]["1"] < 0
    assert (
        psoapps.discover(data, degree=2, non_negative=True, seed=1)
        .details["terms"]["x"]
        .get("1", 0)
        >= 0
    )


@pytest.mark.parametrize(
    ("family", "terms", "start"),
    [
        ("roots", {"x": {"u": 1, "sqrt(x)": -0.6}}, [0.2]),
        ("trig", {"x": {"v": 1}, "v": {"u": 0.3, "sin(x)": -2}}, [2.2, 0]),
        ("saturation", {"x": {"u": 1, "x/(K_x+x)": -2}}, [4]),
    ],
)
def test_a_family_offers_its_terms(family, terms, start):
    true = {
        state: {t.replace("K_x", "0.7"): x for t, x in own.items()} for state, own in terms.items()
    }
    result = psoapps.discover(record(true, start, U), inputs="u", families=family, degree=2, seed=1)
    assert result.details["terms"] == near(terms, 0.05)


def test_readings_at_a_sensor_s_limit_count_as_at_least_that():
    tank = {"x": {"x": -0.5, "u": 2}}
    columns = record(tank, [1], U)
    columns["x"] = np.minimum(columns["x"], 4.8)
    result = psoapps.discover(columns, inputs="u", seed=1)

    assert result.details["terms"] == near(tank)
    assert "runs into 4.8" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"u": 0 * T + 2}, {}, "'u' is useless, since it is constant"),
        ({"u": "x"}, {}, "'u' is useless, since it copies 'x'"),
        ({}, {"inputs": "pump"}, "unknown column 'pump'"),
        ({}, {"inputs": "u:prevous"}, "Did you mean 'previous'"),
        ({"prey": np.sin(3 * T)}, {"terms": ["2*pray"]}, "Did you mean 'prey'"),
        ({}, {"hidden": 4}, "4 hidden states are too many, since"),
        ({}, {"test": {"t": T, "x": T, "u": T}}, "unknown column 'v'"),
        ({}, {"test": {"t": T, "x": T, "v": T}}, "unknown column 'u'"),
        ({}, {"families": "trigonometry"}, "trig"),
        ({}, {"conserve": "x+w"}, "unknown state 'w'"),
        ({}, {"known": {"equations": {"x": "v"}, "observe": {"x": ["x"]}}}, "one state as it is"),
        ({}, {"known": {"equations": {"x": "z", "z": "-x"}, "observe": {"v": "z"}}}, "not as z"),
        ({}, {"terms": "x/(K+x)", "settings": {"K": []}}, "Give a value, or LOW:HIGH"),
        ({}, {"known": {"equations": {"a": "-a"}}}, "none of its states is among the data's"),
    ],
)
def test_bad_input_is_named(change, keys, message):
    columns = {"t": T, "x": np.sin(T), "v": np.cos(2 * T), "u": U}
    columns |= {k: 3 * columns[x] + 1 if isinstance(x, str) else x for k, x in change.items()}
    with pytest.raises(InputError, match=message):
        psoapps.discover(columns, **{"inputs": "u"} | keys)


def test_a_consensus_model_claims_no_evidence_for_its_terms():
    seen = record(SPRING, [1, 0], U, hide="v")
    result = psoapps.discover(seen, inputs="u", degree=2, seed=1, out="o")

    page = result.report.read_text(encoding="utf-8")
    assert "Others fit these data better" in page
    assert "Score lost" not in page
    assert "Score behind" not in page


def test_a_search_that_is_cut_short_keeps_its_gain_and_says_why():
    seen = record(SPRING, [1, 0], U, hide="v")
    result = psoapps.discover(seen, inputs="u", hidden=1, evals=400, seed=1)

    assert result.details["error"]["x"] < 0.9 * seen["x"].std()
    assert "cut short by --evals" in " ".join(result.summary)


def test_a_column_that_is_only_partly_numbers_is_not_dropped_in_silence():
    columns = record({"x": {"x": -0.3}}, [5])
    columns["v"] = [f"({k})" if k % 4 else str(k) for k in range(len(T))]
    assert "'v' has some numbers" in psoapps.discover(columns, seed=1).warnings[0]
