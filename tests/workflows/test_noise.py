"""Noisy problems, whose true outputs and whose every call the tests know."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import psoapps
from psoapps import InputError, Problem


def rig(noise=0.2, **keys):
    calls, rng = [], np.random.default_rng(0)

    def measure(a, b):
        calls.append((a, b, np.sqrt(a * b) + noise * rng.normal()))
        return {"strength": calls[-1][2]}

    keys = {
        "variables": {"a": (1, 10), "b": (1, 10)},
        "minimize": "a + b",
        "constraints": {"strong": "strength >= 5.25"},
        "expensive": True,
        "noisy": True,
    } | keys
    return Problem(python=measure, **keys), calls


def test_the_answer_is_a_mean_of_fresh_calls_with_student_s_interval():
    problem, calls = rig()
    result = psoapps.solve(problem, seed=1, out="o")

    a, b = result.variables.values()
    assert len(calls) == result.evaluations == 60
    assert a * b >= 5.25**2
    assert result.objective == pytest.approx(10.5, rel=0.05)
    fresh, found = np.array(calls[-15:]), result.details["noise"]["outputs"]["strength"]
    assert (fresh[:, :2] == [a, b]).all()
    assert found["interval"] == pytest.approx(
        stats.ttest_1samp(fresh[:, 2], 0).confidence_interval()
    )
    assert len({call[:2] for call in calls[:45]}) < 45  # The search itself repeats points.
    lines = map(json.loads, Path("o/journal.jsonl").read_text().splitlines())
    assert [x["outputs"]["strength"] for x in lines if "number" in x] == [x[2] for x in calls]


@pytest.mark.parametrize("kept", [9, 20])
def test_a_resumed_run_replays_its_repeats(kept):
    problem, calls = rig()
    psoapps.solve(problem, seed=1, evals=24, out="o")
    journal = Path("o/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: 2 + kept]))

    result = psoapps.solve(problem, out="o", resume=True)

    assert len(calls) == 24 + 24 - kept
    assert (result.evaluations, result.details["noise"]["repeats"]) == (24, 6)
    assert not result.warnings


def test_a_run_without_the_key_can_be_resumed_with_it():
    (plain, calls), (noisy, more) = rig(noisy=None), rig()
    first = psoapps.solve(plain, seed=1, evals=16, out="o")
    assert len(calls) == 16
    assert len({call[:2] for call in calls}) == 15
    assert any("`noisy: true`" in text for text in first.warnings)

    assert psoapps.solve(noisy, evals=32, out="o", resume=True).details["noise"]["repeats"] == 8
    assert len(more) == 16


def test_quick_code_is_averaged_over_many_calls():
    problem, calls = rig(expensive=False)
    result = psoapps.solve(problem, seed=1, evals=3000)

    assert len(calls) <= 3000
    assert result.objective == pytest.approx(10.5, rel=0.01)


def test_a_front_is_measured_afresh():
    problem, _ = rig(minimize={"cost": "a + b"}, maximize={"s": "strength"}, constraints=None)
    result = psoapps.solve(problem, seed=1, evals=48, out="o")

    assert len(result.front) == 3
    for row in result.front:
        assert row["s"] == pytest.approx(np.sqrt(row["a"] * row["b"]), abs=0.35)
        assert np.sqrt(row["a"] * row["b"]) > 0.45 * row["cost"]


def test_evaluate_repeats_a_given_design():
    problem, calls = rig()
    answer = psoapps.evaluate(problem, {"a": 4, "b": 4}, evals=12)

    assert len(calls) == 12
    assert not answer.feasible
    mean = answer.details["noise"]["outputs"]["strength"]["value"]
    assert mean == pytest.approx(np.mean([call[2] for call in calls]))


@pytest.mark.parametrize("evals", [1, 2, 5])
def test_a_tiny_budget_is_kept_and_promises_nothing(evals):
    problem, calls = rig()
    result = psoapps.solve(problem, seed=1, evals=evals)

    assert len(calls) <= evals
    assert result.details["noise"]["repeats"] > 1 or result.summary[0].startswith("Not confirmed")


@pytest.mark.parametrize(
    ("keys", "arguments", "message"),
    [
        ({}, {"algorithm": "pso"}, "luckiest"),
        ({}, {"target": 11}, "takes no --target"),
        ({"variables": {"a": (1, 10), "b": (1, np.inf)}}, {}, "Give b two bounds"),
    ],
)
def test_what_a_noisy_search_cant_do_is_refused(keys, arguments, message):
    with pytest.raises(InputError, match=message):
        psoapps.solve(rig(**keys)[0], **arguments)
