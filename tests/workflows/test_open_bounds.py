"""Variables with open bounds. Each right answer is worked out by hand."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import psoapps
from psoapps.algorithms import ALGORITHMS

POSITIVE, FREE = (0, math.inf), (-math.inf, math.inf)
SIZES = [1e-3, 5, 1e7]
STAND_IN = re.compile(r"e\+?1[34]\d\b")


def solved(bounds, seed=1, search=None, **keys):
    problem = psoapps.Problem(variables={"x": bounds, "y": bounds}, **keys)
    return psoapps.solve(problem, seed=seed, **search or {})


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("start", [{}, {"start": 1}])
@pytest.mark.parametrize("search", [{}, {"algorithm": "pso", "evals": 5000}])
def test_optima_of_any_size_are_found(size, start, search):
    positive, free = ({"bounds": bounds, **start} for bounds in (POSITIVE, FREE))
    cases = [
        (solved(positive, 1, search, minimize=f"x/{size} + {size}/x + (y - 2)^2"), [size, 2]),
        (solved(free, 2, search, minimize=f"(x + {size})^2 + (y - {size})^2"), [-size, size]),
        (solved(positive, 3, search, minimize="x+y", constraints=[f"x*y >= {size}^2"]), [size] * 2),
        (
            solved(free, 4, search, minimize="x^2 + y^2", constraints=[f"x + 2*y == 5*{size}"]),
            [size, 2 * size],
        ),
    ]
    for result, right in cases:
        assert result.feasible
        assert result.stop in ("converged", "evaluations")
        assert list(result.variables.values()) == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize(
    ("definition", "objective", "right"),
    [
        ({"bounds": POSITIVE}, "(x - 123456.3)^2 + y", [123456, 0]),
        ({"bounds": FREE, "start": -2}, "(x + 12.3)^2 + (y - 5e7)^2", [-12, 5e7]),
        ({"bounds": (-math.inf, 4.5)}, "(x + 4321.6)^2 - y", [-4322, 4]),
        ({"bounds": (1, math.inf), "step": 4}, "(x - 7778)^2 + y", [7777, 1]),
        ({"bounds": (1, math.inf), "scale": "log"}, "x + 1e8 / x + y", [1e4, 1]),
    ],
)
def test_whole_numbers_may_have_open_ends(definition, objective, right):
    result = solved(definition | {"type": "integer"}, search={"evals": 20_000}, minimize=objective)
    assert list(result.variables.values()) == right


def test_a_whole_number_that_runs_away_is_unbounded():
    variables = {"n": {"bounds": FREE, "type": "integer", "size": 2}}
    problem = psoapps.Problem(variables=variables, minimize=lambda n: n[0] + np.cbrt(n[1]) ** 2)
    result = psoapps.solve(problem, seed=1)
    assert result.stop == "unbounded"
    assert "n[0] falls without limit" in result.summary[0]


def test_code_gets_no_vast_count_unless_the_objective_leads_there():
    seen = []

    def cost(x):
        seen.append(x[0])
        return abs(x[0] - 7.2)

    assert psoapps.minimize(cost, [(0.5, None)], integrality=True, rng=1).x == 7
    assert 1 <= min(seen) <= max(seen) < 1e5
    assert not (np.array(seen) % 1).any()


def test_open_ranges_mix_with_log_scales_and_integers():
    variables = {
        "x": {"bounds": (1e-6, math.inf), "scale": "log"},
        "y": (-math.inf, -2),
        "n": {"bounds": (0, 9), "type": "integer"},
    }
    objective = "x/1e7 + 1e7/x + (y/100 + n)^2 + (n - 3)^2"
    result = psoapps.solve(psoapps.Problem(variables=variables, minimize=objective), seed=1)
    assert result.variables == pytest.approx({"x": 1e7, "y": -300, "n": 3}, rel=1e-4)


@pytest.mark.parametrize("search", [{}, {"algorithm": "pso", "evals": 20000}])
@pytest.mark.parametrize(
    ("bounds", "objective", "constraints", "words"),
    [
        (FREE, "x + (y - 1)^2", [], "x falls without limit"),
        (POSITIVE, "(y - 1)^2 - log(x)", [], "x grows without limit"),
        (FREE, "y^2 - exp(x)", [], "without limit"),
        (POSITIVE, "(y - 1)^2 - x / (1 + x)", [], "x grows without limit"),
        (POSITIVE, "log(x) + (y - 1)^2", [], "x nears 0"),
        (FREE, "(x - 0.37*y - 1)^2 - 0.01*x", [], "y grows without limit"),
        (POSITIVE, "-x - y", ["x - y <= 1", "y - x <= 1"], "y grows without limit"),
        (POSITIVE, "-x - y", ["x == 0.37*y + 1.1"], "y grows without limit"),
    ],
)
def test_an_objective_without_a_best_value_is_unbounded(
    bounds, objective, constraints, words, search
):
    result = solved(bounds, 1, search, minimize=objective, constraints=constraints)
    assert result.stop == "unbounded"
    assert result.summary[0].startswith("Unbounded")
    assert words in result.summary[0]
    assert "evidence" not in " ".join(result.summary)


@pytest.mark.parametrize(
    ("objective", "constraints", "least"),
    [
        ("(x - 5)^2 + 0*y", [], 0),
        ("max(0, 1e4 - x)^2 + (y - 5)^2", [], 0),
        ("x/1e18 + 1e18/x + y", [], 2),
        ("-x - y", ["x == y", "x <= 1e18"], -2e18),
        ("x + y", [], 0),
    ],
)
def test_flat_or_far_minima_are_not_taken_for_unbounded(objective, constraints, least):
    result = solved(POSITIVE, 1, {"evals": 20000}, minimize=objective, constraints=constraints)
    assert result.stop != "unbounded"
    assert result.objective == pytest.approx(least, rel=1e-6, abs=1e-9)


def test_no_stand_in_for_infinity_is_shown_or_stored(cli, write):
    text = "variables: {x: [0, .inf], y: [-.inf, .inf], z: [-.inf, 4]}\n"
    write("p.yaml", text + "minimize: x + (y - 3)^2 - z\nconstraints: {low: y <= 2}")
    run, shown = cli("solve p.yaml --seed 1 --out o --json"), cli("show p.yaml")
    assert run.json["variables"] == pytest.approx({"x": 0, "y": 2, "z": 4})
    gains = {each["name"]: each["gain"] for each in run.json["details"]["binding"]}
    assert gains == pytest.approx({"low": 1 - 0.98**2, "x": 0.01, "z": 0.04}, rel=1e-3)
    for words in ("0 or more", "any number", "4 or less"):
        assert words in shown.out
        assert words in Path("o/report.html").read_text()
    files = (Path("o", name).read_text() for name in ("report.html", "result.json", "history.csv"))
    assert not STAND_IN.search(" ".join([run.err, shown.out, *files]))

    assert psoapps.evaluate("p.yaml", {"x": 1e9, "y": -7, "z": -1e9}).objective == 2e9 + 100
    outside = psoapps.evaluate("p.yaml", {"x": -0.5, "y": 0, "z": 0})
    assert not outside.feasible
    assert outside.constraints["bounds of x"].margin == -0.5


def test_unbounded_is_no_success_in_a_command_a_folder_or_a_study(cli, write):
    write("up.yaml", "variables: {x: [0, .inf]}\nmaximize: x")
    write("far.yaml", "variables: {x: [0, .inf]}\nminimize: x/1e7 + 1e7/x")
    assert cli("solve up.yaml --seed 1 --out o").code == 1
    loaded = psoapps.load("o")
    assert (loaded.stop, loaded.summary[0][:9]) == ("unbounded", "Unbounded")

    write("s.yaml", "problems: [up.yaml, far.yaml]\nalgorithms: [pso]\nruns: 2\nevals: 3000")
    study = cli("study s.yaml --out s --json").json
    assert any("2 runs on up.yaml found the objective" in text for text in study["warnings"])
    assert study["details"]["summary"][1]["mean"] == pytest.approx(2)


def test_a_front_reaches_beyond_the_first_window():
    objectives = {"a": "(x/1e5 - 1)^2", "b": "(x/1e5 - 3)^2"}
    problem = psoapps.Problem(variables={"x": FREE}, minimize=objectives)
    front = np.sort([row["x"] for row in psoapps.solve(problem, seed=1, evals=5000).front])
    assert front[[0, -1]] == pytest.approx([1e5, 3e5], rel=1e-2)
    assert np.diff(front).max() < 2e4

    endless = psoapps.Problem(variables={"x": FREE}, minimize={"a": "x", "b": "-x"})
    assert psoapps.solve(endless, seed=1, evals=5000).stop == "unbounded"


def test_surrogates_widen_their_window():
    problem = psoapps.Problem(
        variables={"x": {"bounds": POSITIVE, "start": 1}},
        minimize=lambda x: (x / 4e4 - 1) ** 2,
        expensive=True,
    )
    assert psoapps.solve(problem, seed=1).variables["x"] == pytest.approx(4e4, rel=1e-2)


@pytest.mark.parametrize(
    "bounds", [[(0, None), (None, None)], [POSITIVE, FREE], Bounds([0, -np.inf], np.inf)]
)
def test_minimize_takes_none_or_infinity(bounds):
    def distance(x):
        return (x[0] - 1e7) ** 2 + (x[1] + 1e7) ** 2

    result = psoapps.minimize(distance, bounds, constraints=LinearConstraint([1, 1], 2e6), rng=1)
    assert result.success
    assert result.x == pytest.approx([1.1e7, -0.9e7], rel=1e-6)

    endless = psoapps.minimize(lambda x: x[0] + x[1], bounds, rng=1)
    assert (endless.success, endless.status) == (False, 5)
    assert "x[1] falls without limit" in endless.message


def test_an_overflow_far_out_is_only_a_failed_point():
    def objective(x):
        return math.exp(x) - 2 * x

    result = psoapps.minimize(lambda x: objective(x[0]), [FREE], rng=1)
    assert result.x == pytest.approx([math.log(2)], rel=1e-5)
    problem = psoapps.Problem(variables={"x": FREE}, minimize=objective)
    assert psoapps.solve(problem, seed=1).variables["x"] == pytest.approx(math.log(2), rel=1e-5)
    with pytest.raises(OverflowError):
        psoapps.minimize(lambda x: objective(x[0]), [(0, 1e4)], rng=1)


def asked(function, bounds, **arguments):
    search = psoapps.AskTell(bounds, rng=1, **arguments)
    while not search.done:
        search.tell([function(x) for x in search.ask()])
    return search


@pytest.mark.parametrize("method", sorted(set(ALGORITHMS.entries) - {"mopso"}))
def test_every_algorithm_alone_finds_each_variables_size(method):
    def misses(x):
        assert x[0] >= 0
        return ((x / [1e-3, 5, -1e7] - 1) ** 2).sum()

    search = asked(misses, [POSITIVE, FREE, FREE], method=method, max_evals=3000)
    assert not search.unbounded
    assert search.nfev == 3000
    assert search.x == pytest.approx([1e-3, 5, -1e7], rel=0.9)


def test_ask_and_tell_converges_or_ends_unbounded():
    for size in SIZES:
        search = asked(lambda x, c=size: ((x / c - 1) ** 2).sum(), [FREE] * 3, max_evals=10000)
        assert search.x == pytest.approx([size] * 3, rel=1e-3)
    endless = asked(lambda x: -x[0], [POSITIVE], max_evals=5000)
    assert endless.unbounded
    assert endless.nfev < 5000
