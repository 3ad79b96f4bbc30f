import math
from pathlib import Path

import numpy as np
import pytest

import psoapps

FILE = """
variables: {x: {bounds: [0, 4]}, n: {bounds: [1, 3], type: integer}}
constants: {shift: 1.5}
python: model.py:analyse
minimize: cost
"""


def write(body, folder=Path()):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(body)
    (folder / "p.yaml").write_text(FILE)


def test_python_outputs_feed_expressions_and_prints_stay_off_standard_output(cli):
    write(
        "import os\nprint('loading')\n"
        "def analyse(x, shift, n):\n"
        "    os.write(1, b'working')\n"
        "    return {'cost': (x - shift) ** 2 + n, 'status': 'ok'}\n",
        Path("elsewhere"),
    )

    outcome = cli("solve elsewhere/p.yaml --set shift=2.5 --evals 600 --seed 1 --json")

    assert outcome.json["variables"] == pytest.approx({"x": 2.5, "n": 1}, abs=1e-5)
    assert "loading" in outcome.err


def test_code_gets_natural_types_and_may_change_them():
    def analyse(n, sizes, alloy, bars, weights, count):
        assert (type(n), type(count), alloy in ("steel", "brass")) == (int, int, True)
        assert weights.tolist() == [1.0, 2.0]
        cost = sizes @ weights + n + alloy.price + bars.A.sum() + bars[0]["A"]
        sizes[:], weights[:] = 99, 99
        return {"cost": cost, "doubled": [cost, 2 * cost]}

    problem = psoapps.Problem(
        variables={
            "n": {"bounds": (2, 5), "type": "integer"},
            "sizes": {"bounds": (1, 2), "size": 2},
            "alloy": {"choices": {"brass": {"price": 7}, "steel": {"price": 4}}},
            "bars": {"size": 2, "choices": {"a": {"A": 1}, "b": {"A": 2}}},
        },
        constants={"weights": np.array([1.0, 2.0]), "count": 3},
        python=analyse,
        minimize="cost",
        constraints={"enough": "doubled >= 0"},
    )

    result = psoapps.solve(problem, seed=1, evals=3000)

    assert result.objective == 3 + 2 + 4 + 2 + 1
    assert list(result.constraints) == ["enough[0]", "enough[1]"]


@pytest.mark.parametrize("budget", [40, 300, 2000])
def test_a_stated_budget_covers_every_call_and_none_leaves_the_bounds(budget):
    seen = []

    def cost(x, y):
        seen.append((x, y))
        return x + (y - 3) ** 2

    problem = psoapps.Problem(
        variables={"x": (1, 2), "y": (0, 2)}, minimize=cost, constraints=["x * y >= 2.5"]
    )

    result = psoapps.solve(problem, evals=budget, seed=1)

    assert len(seen) == result.evaluations + result.check_evaluations <= budget
    assert all(1 <= x <= 2 and 0 <= y <= 2 for x, y in seen)


RAISES = """
import itertools
calls = itertools.count(1)
def analyse(x, n):
    if next(calls) == {}:
        return 1 / 0
    return {{"cost": x + n}}
"""


def test_code_that_raises_gives_its_traceback_and_the_point_and_keeps_the_best(cli):
    write(RAISES.format(26))

    outcome = cli("solve p.yaml --seed 1 --out out --json")

    assert outcome.code == 1
    assert 'model.py", line 6, in analyse' in outcome.err
    assert "ZeroDivisionError" in outcome.err
    assert "failed at x = " in outcome.err
    result = outcome.json
    assert (result["stop"], result["evaluations"]) == ("failed", 24)
    assert result["objective"] == sum(result["variables"].values())
    assert "ZeroDivisionError" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("call", [1, 26])
def test_in_python_the_exception_itself_is_raised(call):
    write(RAISES.format(call))

    with pytest.raises(ZeroDivisionError, match="failed at x = ") as raised:
        psoapps.solve("p.yaml", seed=1)

    assert (raised.value.best_so_far is None) == (call == 1)


@pytest.mark.parametrize(
    "failure", ["None", "float('nan')", "{'cost': float('inf')}", "{'cost': (-1) ** 0.5}"]
)
def test_failed_points_are_counted_and_skipped(cli, failure):
    write(f"def analyse(x, n):\n    return {{'cost': x + n}} if x <= 0.4 else {failure}")

    result = cli("solve p.yaml --seed 1 --evals 2000 --json").json

    assert result["objective"] == 1
    assert result["failed_evaluations"] > 0


@pytest.mark.parametrize(
    ("body", "code", "message"),
    [
        ("def analyse(x): return None", 1, "at all of 200 points"),
        ("def analyse(x): return x", 2, "Return a dict"),
        ("def analyse(x): return {'costs': x}", 2, "Did you mean 'costs'"),
        ("def analyse(x): return {'cost': x, 'n': 1}", 2, "defined twice"),
        ("def analyse(shfit): return {}", 2, "Did you mean 'shift'"),
        ("def analyze(x): return {}", 2, "Did you mean 'analyze'"),
        ("\nimport absent_module", 2, "model.py, line 2: loading it raised ModuleNotFoundError"),
        ("def analyse(x:", 2, "model.py, line 1: loading it raised SyntaxError"),
        (
            "def analyse(x): return {'cost': x} if x > 1 else {'cots': x}",
            1,
            "gave nothing for 'cost'",
        ),
    ],
)
def test_faulty_code_gets_a_clear_message(cli, body, code, message):
    write(body)

    outcome = cli("solve p.yaml --seed 1")

    assert outcome.code == code
    assert message in outcome.err


def test_functions_serve_as_formulas_in_a_problem_built_by_hand():
    problem = psoapps.Problem(
        variables={"r": (1, 10), "h": (1, 30)},
        constants={"volume": 330},
        let={"holds": lambda r, h: math.pi * r * r * h},
        minimize=lambda r, h: 2 * math.pi * r * (r + h),
        constraints={"full": "holds >= volume"},
    )

    result = psoapps.solve(problem, settings={"volume": 500}, seed=1)

    radius = (500 / (2 * math.pi)) ** (1 / 3)
    assert result.variables == pytest.approx({"r": radius, "h": 2 * radius}, rel=1e-5)


def test_large_whole_constants_do_not_overflow():
    problem = psoapps.Problem(
        variables={"x": (1, 1)},
        constants={"E": [210_000_000_000]},
        minimize=lambda E: (E * E).sum(),
    )

    assert psoapps.solve(problem).objective == pytest.approx(4.41e22)


def test_a_mistake_in_a_problem_built_by_hand_names_its_argument():
    with pytest.raises(psoapps.InputError, match=r"variables\['x'\]: .*reversed"):
        psoapps.solve(psoapps.Problem(variables={"x": (2, 1)}, minimize="x"))


@pytest.mark.parametrize("function", [math.hypot, math.cos, lambda x, /: x])
def test_a_function_that_takes_no_names_is_refused(function):
    with pytest.raises(psoapps.InputError, match="doesn't take its arguments by name"):
        psoapps.solve(psoapps.Problem(variables={"x": (0, 1)}, minimize=function))
