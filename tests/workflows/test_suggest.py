"""Campaigns: the table of runs, `suggest`, `solve --data` and `AskTell(method="auto")`."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import psoapps
from psoapps import AskTell, InputError, Problem

SQUARE = {"a": (0, 1), "b": (0, 1)}
OVEN = """
variables:
  heat: {bounds: [100, 200], unit: C}
  trays: {bounds: [1, 4], type: integer}
  flour: {choices: [rye, wheat]}
measured: [rise]
maximize: rise
"""
RUNS = """run,Heat (C),trays,flour,rise,notes
1,120,1,rye,3.5,
2,180,2,wheat,6.1,good
3,150,4,rye,4.2,
4,200,3,wheat,failed,burnt
5,110,3,wheat,4.4,
6,160,1,wheat,6.6,
7,190,1,rye,4.9,
8,140,2,rye,,
"""


def campaign(problem, experiment, batches, count=4):
    table = {name: [] for name in psoapps.suggest(problem).suggested}
    for _ in range(batches):
        new = psoapps.suggest(problem, table, count=count).suggested
        for cells in zip(*new.values(), strict=True):
            row = {name: x for name, x in zip(new, cells, strict=True) if x is not None}
            row |= experiment(**row)
            for name, column in table.items():
                column.append(row[name])
    return table, psoapps.suggest(problem, table)


def test_the_command_keeps_the_table_and_its_columns(cli, write):
    outcome = cli("suggest --count 3 --out o --json", write("p.yaml", OVEN), write("r.csv", RUNS))

    assert outcome.code == 0
    assert Path("r.csv").read_text() == RUNS
    header, *rows = csv.reader(Path("o/suggested.csv").read_text().splitlines())
    assert header == RUNS.splitlines()[0].split(",")
    assert len({tuple(row) for row in rows}) == 3
    for run, heat, trays, flour, *rest in rows:
        assert [run, *rest] == [""] * 3
        assert (100 <= float(heat) <= 200, trays in "1234", flour in ("rye", "wheat")) == (
            True,
        ) * 3
    assert outcome.json["variables"] == {"heat": 160, "trays": 1, "flour": "wheat"}
    assert outcome.json["details"]["runs"] == {"finished": 7, "failed": 1, "under_way": 1}
    assert psoapps.load("o").suggested == psoapps.suggest("p.yaml", "r.csv", count=3).suggested


@pytest.mark.parametrize("rows", ["", "1,,,,\n2,,,,\n"])
def test_a_table_with_no_runs_yet_gives_the_order_of_the_columns(write, rows):
    table = write("r.csv", "run,flour,rise,trays,heat\n" + rows)

    suggested = psoapps.suggest(write("p.yaml", OVEN), table).suggested

    assert list(suggested) == ["run", "flour", "rise", "trays", "heat"]


def test_a_file_of_one_line_is_not_taken_for_an_empty_table(write):
    with pytest.raises(InputError, match="there is no column for 'heat'"):
        psoapps.suggest(write("p.yaml", OVEN), write("r.csv", "See the other file"))


def test_suggested_runs_can_be_read_back_as_runs_under_way(cli, write):
    assert cli("suggest --out o --count 8", write("p.yaml", OVEN)).code == 0
    assert cli("suggest p.yaml o/suggested.csv --out o --overwrite").code == 2
    first, second = psoapps.load("o"), psoapps.suggest("p.yaml", "o/suggested.csv")

    assert second.details["runs"]["under_way"] == 8
    assert pdist(np.c_[first.suggested["heat"] + second.suggested["heat"]]).min() > 1


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_first_runs_cover_each_range(seed):
    problem = Problem(variables=SQUARE, measured=["y"], minimize="y")
    new = psoapps.suggest(problem, count=10, seed=seed).suggested

    assert max(np.diff([0, *sorted(new[name]), 1]).max() for name in "ab") < 0.27


def test_a_campaign_finds_an_optimum_on_a_measured_limit():
    problem = Problem(variables=SQUARE, measured=["y", "c"], minimize="y", constraints=["c <= 0.5"])
    _, last = campaign(problem, lambda a, b: {"y": -a - b, "c": a**2 + b**2}, 6)

    assert last.feasible
    assert last.objective == pytest.approx(-1, abs=0.01)
    assert last.details["outlook"]["verdict"] == "unlikely"


def test_a_campaign_keeps_away_from_runs_that_fail():
    def experiment(a, b):
        return {"y": "failed" if a > 0.6 else (a - 1) ** 2 + (b - 0.3) ** 2}

    table, last = campaign(Problem(variables=SQUARE, measured=["y"], minimize="y"), experiment, 7)

    assert last.objective < 0.22
    assert np.median(table["a"][-12:]) < 0.63  # It closes in on the edge, from both sides.


def test_a_mixture_s_runs_all_sum_to_one():
    problem = Problem(
        variables=dict.fromkeys("abc", (0, 1)),
        measured=["y"],
        minimize="y",
        constraints=["a + b + c == 1"],
    )
    table, last = campaign(problem, lambda a, b, c: {"y": (a - 0.5) ** 2 + (b - 0.2) ** 2}, 4)

    assert np.sum([table[name] for name in "abc"], axis=0) == pytest.approx(1, abs=1e-6)
    assert last.objective < 2e-3


def test_two_objectives_get_a_front_and_an_idle_variable_no_effect():
    problem = Problem(
        variables=SQUARE | {"idle": (0, 1)}, measured=["f", "g"], minimize={"f1": "f", "f2": "g"}
    )
    _, last = campaign(problem, lambda a, b, idle: {"f": a + b**2, "g": (1 - a) ** 2 + b**2}, 5)

    front = last.details["best_runs"]
    assert len(front) >= 8
    assert np.ptp([each["a"] for each in front]) > 0.8
    assert np.median([each["b"] for each in front]) < 0.15
    shares = np.array([1 / 12, 4 / 45, 0])  # These are the variances of a and of b squared.
    assert list(last.details["effects"]["f"].values()) == pytest.approx(
        shares / shares.sum(), abs=0.04
    )


def test_a_small_set_of_choices_runs_out_without_a_repeat():
    variables = {key: {"bounds": (0, 2), "type": "integer"} for key in "ab"}
    problem = Problem(variables=variables, measured=["y"], minimize="y")
    table, last = campaign(problem, lambda a, b: {"y": a - b}, 3)

    assert sorted(zip(table["a"], table["b"], strict=True)) == list(product(range(3), repeat=2))
    assert last.summary[0].startswith("No run is left")


def test_a_lucky_reading_is_not_the_best_run_of_a_noisy_campaign():
    rng = np.random.default_rng(1)
    x = np.repeat(np.linspace(0, 1, 9), 5)
    y = 4 * (x - 0.5) ** 2 + 0.1 * rng.normal(size=len(x))
    y[10] = y.min() - 0.05
    problem = Problem(variables={"x": (0, 1)}, measured=["y"], minimize="y", noisy=True)
    result = psoapps.suggest(problem, {"x": x, "y": y})

    assert result.variables == {"x": 0.5}
    assert result.objective == pytest.approx(0, abs=0.08)


def test_a_run_outside_the_bounds_is_used_and_noted_but_not_the_best(write):
    write("p.yaml", OVEN)
    result = psoapps.suggest("p.yaml", write("r.csv", RUNS + "9,230,2,wheat,9.9,\n"))

    assert "line 10, column 'Heat (C)': 230 is outside" in result.warnings[0]
    assert result.objective == 6.6
    assert result.suggested != psoapps.suggest("p.yaml", write("r.csv", RUNS)).suggested


@pytest.mark.parametrize(
    "text",
    [
        RUNS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "\ufeffBakery trials\n\n" + RUNS + "9,,,,,\n10,,,,,\n",
        RUNS.replace("failed", "NaN"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(write, text):
    plain = psoapps.suggest(write("p.yaml", OVEN), write("plain.csv", RUNS))
    assert psoapps.suggest("p.yaml", write("r.csv", text)).suggested == plain.suggested


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trays", "racks", "line 1: there is no column for 'trays'"),
        ("4,rye", "4,spelt", "line 4, column 'flour': .*'spelt'"),
        ("150,", ",", r"line 4, column 'Heat \(C\)': the value is missing"),
        ("4.2", "high", "line 4, column 'rise': can't read 'high'"),
    ],
)
def test_a_fault_in_the_table_is_named_with_its_cell(write, old, new, message):
    with pytest.raises(InputError, match=message):
        psoapps.suggest(write("p.yaml", OVEN), write("r.csv", RUNS.replace(old, new)))


def test_solve_and_suggest_point_to_each_other(write):
    with pytest.raises(InputError, match="psoapps suggest"):
        psoapps.solve(write("p.yaml", OVEN))
    with pytest.raises(InputError, match="psoapps solve"):
        psoapps.suggest("spring")


@pytest.mark.parametrize("noisy", [False, True])
def test_solve_starts_from_past_runs_and_does_not_pay_for_them(write, noisy):
    calls = []

    def model(a, b):
        calls.append((a, b))
        return {"y": (a - 0.3) ** 2 + (b - 0.8) ** 2, "extra": a}

    problem = Problem(variables=SQUARE, python=model, minimize="y", expensive=True, noisy=noisy)
    past = list(product([0, 0.4, 0.6, 1.2], [0, 0.4, 0.7, 1]))
    write("r.csv", "a,b,y\n" + "".join(f"{a},{b},{model(a, b)['y']}\n" for a, b in past))
    assert psoapps.suggest(problem, "r.csv").objective == pytest.approx(0.02, abs=5e-3)
    assert len(calls) == 16  # `suggest` calls no code.
    calls.clear()

    result = psoapps.solve(problem, data="r.csv", evals=8, seed=1, out="o")

    assert len(calls) == result.evaluations == 8
    assert result.objective < 2e-3
    assert result.command.endswith("--data r.csv")
    assert psoapps.solve(problem, out="o", resume=True).variables == result.variables
    assert len(calls) == 8


def test_past_runs_start_a_search_of_formulas():
    problem = Problem(variables=SQUARE, minimize="-exp(-1e7 * ((a - 0.3)^2 + (b - 0.8)^2))")
    past = {"a": [0.1, 0.3001], "b": [0.5, 0.8001]}
    assert psoapps.solve(problem, data=past, seed=1, evals=3000).objective == pytest.approx(-1)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_ask_tell_s_auto_finds_a_constrained_optimum_in_few_evaluations(noise):
    rng = np.random.default_rng(0)
    search = AskTell([(-2, 2)] * 2, max_evals=30, method="auto", x0=[1, 2], rng=1, noisy=noise > 0)
    assert search.ask()[0].tolist() == [1, 2]
    while not search.done:
        x = search.ask()
        search.tell((x**2).sum(axis=1) + noise * rng.normal(size=len(x)), 1 - x.sum(axis=1))

    assert search.nfev == 30
    assert search.feasible
    assert search.fun == pytest.approx(0.5, abs=0.03)
    assert search.x == pytest.approx([0.5, 0.5], abs=0.12)


def test_extreme_numbers_in_a_table_break_nothing():
    variables = {"a": {"bounds": (1e-3, 1), "scale": "log"}, "b": (0, 1)}
    runs = {"a": np.linspace(0, 1, 8), "b": np.linspace(1, 0, 8) ** 2, "y": [*range(7), 1e300]}
    result = psoapps.suggest(Problem(variables=variables, measured=["y"], minimize="y"), runs)

    assert result.objective == 1
    assert len(result.suggested["a"]) == 4


def test_a_table_that_can_teach_nothing_is_not_taken_for_knowledge():
    a, b = np.random.default_rng(0).random((2, 14))
    flat = Problem(variables=SQUARE, measured=["y"], maximize="y")
    result = psoapps.suggest(flat, {"a": a, "b": b, "y": 0 * a})
    assert result.details["outlook"]["verdict"] == "too early"
    assert "No output has varied yet" in " ".join(result.summary)

    rules = {"exact": "z == 1", "known": "a == b"}
    both = Problem(variables=SQUARE, measured=["y", "z"], maximize="y", constraints=rules)
    text = " ".join(psoapps.suggest(both, {"a": a, "b": b, "y": a, "z": [None] * 14}).summary)
    assert "Too few of them have every output" in text
    assert "so exact may rule out every run" in text


def test_an_exhausted_campaign_is_not_told_to_go_on():
    problem = Problem(variables={"a": {"choices": [1, 2, 3]}}, measured=["y"], maximize="y")
    text = " ".join(psoapps.suggest(problem, {"a": [1, 2, 3], "y": [1, 2, "failed"]}).summary)

    assert text.startswith("No run is left")
    assert "Go on" not in text


@pytest.mark.parametrize("noise", [0, 0.1])
def test_noise_is_noticed_without_the_key_or_a_replicate(noise):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 30))
    runs = {"a": a, "b": b, "y": np.sin(3 * a) + b + noise * rng.normal(size=30)}
    result = psoapps.suggest(Problem(variables=SQUARE, measured=["y"], maximize="y"), runs)

    assert ("add `noisy: true`" in " ".join(result.summary)) == bool(noise)


def test_a_model_that_is_sure_still_spreads_its_batch():
    a, b = np.random.default_rng(0).random((2, 25))
    problem = Problem(variables=SQUARE, measured=["y"], minimize="y")
    new = psoapps.suggest(problem, {"a": a, "b": b, "y": (a - 0.4) ** 2 + b**2}, count=6).suggested
    assert pdist(np.c_[new["a"], new["b"]]).min() > 0.004
