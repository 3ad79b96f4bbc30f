"""A report claims only what was done: a second call, a whole list, a search that converged."""

import re
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.engine.auto import Auto

AGAIN = "worked out a second time"


def report(folder="o"):
    return " ".join(Path(folder, "report.html").read_text().split())


def rig(scatter, **keys):
    calls, rng = [], np.random.default_rng(0)

    def strength(a, b):
        calls.append((a, b))
        return {"strength": np.sqrt(a * b) + scatter * rng.normal()}

    keys = {"minimize": "a + b", "constraints": {"strong": "strength >= 5.25"}} | keys
    return psoapps.Problem(variables={"a": (1, 10), "b": (1, 10)}, python=strength, **keys), calls


@pytest.mark.parametrize("goal", ["a + b", {"a2": "a", "b2": "b"}])
def test_a_slow_simulator_is_run_once_more_and_its_scatter_is_found(goal):
    problem, calls = rig(0.2, expensive=True, minimize=goal)
    for resume in (False, True):
        result = psoapps.solve(problem, seed=1, evals=14, out="o", resume=resume)
        assert len(calls) == len(set(calls)) + 1 == 14
        assert any(text.startswith("The outputs scatter") for text in result.warnings)


def test_an_answer_from_the_journal_is_not_said_to_be_recomputed():
    result = psoapps.solve(rig(0.2, expensive=True)[0], seed=1, evals=2, out="o")
    assert "stored outputs" in result.checks[0].method
    assert "not simulated a second time" in report()
    assert not re.search(f"{AGAIN}|ecomputed|evaluated again", report())


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"constraints": {"slack": "strength >= -5"}},  # It holds whatever the scatter.
        {"minimize": "(a - 3)^2 + strength", "constraints": None},
    ],
)
def test_outputs_that_differ_on_a_second_call_are_said_to_scatter(keys, seed):
    problem, calls = rig(0.2, **keys)
    result = psoapps.solve(problem, seed=seed, evals=1500)
    assert calls.count(tuple(result.variables.values())) >= 2
    assert len(calls) <= 1500
    assert result.summary[0].startswith("Not confirmed")
    assert any(text.startswith("The outputs scatter") for text in result.warnings)
    assert "strong evidence" not in " ".join(result.summary)


def test_a_front_that_scatters_says_so():
    problem, _ = rig(0.2, minimize={"cost": "a + b"}, maximize={"s": "strength"}, constraints=None)
    warnings = psoapps.solve(problem, seed=1, evals=1000).warnings
    assert any(text.startswith("The outputs scatter") for text in warnings)


def test_steady_outputs_are_confirmed():
    result = psoapps.solve(rig(0)[0], seed=1, evals=3000, out="o")
    assert result.objective == pytest.approx(10.5)
    assert not result.warnings
    assert AGAIN in report()


def test_a_program_is_really_run_again_where_the_answer_is_its_first_point(write):
    write("rig.py", "import random\ndef rig(a):\n    return {'y': random.random()}")
    keys = "python: rig.py:rig\nminimize: y\ntimeout: 60\nexpensive: false"
    result = psoapps.solve(write("p.yaml", "variables: {a: [2, 2]}\n" + keys), seed=1)
    assert any(text.startswith("The outputs scatter") for text in result.warnings)


DECAY = """
data: d.csv
t0: 0
experiments: {by: ID}
parameters: {k: {start: 1}}
equations: {"x'": -k * x, "lost'": k * x}
initial: {x: 1, lost: 0}
observe: {y: x}
"""


def decays(write, count):
    rng = np.random.default_rng(0)
    rows = [(i, t, np.exp(-t / 2) + rng.normal(0, 0.01)) for i in range(count) for t in (1, 2, 3)]
    write("d.csv", "ID,t,y\n" + "\n".join(f"{i},{t},{y}" for i, t, y in rows))
    return write("m.yaml", DECAY)


@pytest.mark.parametrize("count", [46, 60])
def test_figures_say_how_many_experiments_they_leave_out(cli, write, count):
    psoapps.fit(decays(write, count), seed=1, out="o")
    assert f"Only 24 of the {count} experiments are drawn" in report()
    assert f"Only 6 of the {count} experiments are drawn" in report()
    [section] = psoapps.load("o").presenter.explanation.sections
    assert section.blocks[0].caption == f"Only 24 of the {count} experiments are drawn."

    assert cli("compare m.yaml --seed 1 --out c", write("n.yaml", DECAY)).code == 0
    assert f"Only 24 of the {count} experiments are drawn" in report("c")


def test_a_stalled_search_is_never_passed_off_as_converged(cli, write, monkeypatch):
    run = Auto.run

    def stalling(auto):
        run(auto)
        auto.stalled = True

    monkeypatch.setattr(Auto, "run", stalling)
    result = psoapps.minimize(lambda x: x @ x, [(-1, 1)], rng=1)
    assert (result.success, result.status) == (False, 6)

    fit = cli("fit --seed 1 --out o", decays(write, 2))
    assert fit.code == 0
    assert "stalled" in fit.out.splitlines()[0]
    assert psoapps.load("o").stop == "stalled"
    assert "m stalled on a plateau" in cli("compare m.yaml --out c", write("n.yaml", DECAY)).out

    write("s.yaml", "problems: [m.yaml]\nalgorithms: [auto]\nruns: 2\nevals: 20000")
    warnings = cli("study s.yaml --out s --json").json["warnings"]
    assert any("2 runs on m.yaml stalled" in text for text in warnings)


def test_a_fixed_charge_is_not_extrapolated_into_a_gain():
    problem = psoapps.Problem(
        variables={"near": (0, 10), "far": (0, 10)},
        minimize="near + 2 * far + 50 * (far > 0)",
        constraints=["near + far >= 5"],
    )
    [bound] = [x for x in psoapps.solve(problem, seed=1).details["binding"] if x["name"] == "far"]
    assert not bound["gain"] > 0.1  # Without the charge, the slope gives this much.
