import itertools
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.core.problem import Reference


def test_nothing_is_written_or_printed_unless_asked(capsys):
    result = psoapps.solve("sphere", evals=100)

    assert result.report is None
    assert list(Path().iterdir()) == []
    assert capsys.readouterr() == ("", "")


def test_a_drawn_seed_is_recorded_and_repeats_the_run():
    first = psoapps.solve("rastrigin", evals=600)

    assert 0 <= first.seed < 2**32
    assert psoapps.solve("rastrigin", evals=600, seed=first.seed).variables == first.variables


def test_the_best_run_is_reported_and_each_seed_repeats_its_run_alone():
    result = psoapps.solve("rastrigin", evals=600, seed=4, runs=3)

    alone = [psoapps.solve("rastrigin", evals=600, seed=run.seed) for run in result.runs]
    assert [run.objective for run in result.runs] == [run.objective for run in alone]
    best = min(alone, key=lambda run: run.objective)
    assert (result.seed, result.variables) == (best.seed, best.variables)
    assert {row.run for row in result.history} == {1, 2, 3}


@pytest.mark.parametrize("maximize", [False, True])
def test_a_target_stops_the_run_in_the_batch_that_meets_it(spied, maximize):
    sign = -1 if maximize else 1
    problem, seen = spied(lambda x: sign * (x @ x), [(-5, 5)] * 3, maximize=maximize)

    result = psoapps.solve(problem, algorithm="pso", refine=False, target=sign * 0.05, seed=1)

    first_hit = next(count for count, (_, value) in enumerate(seen, 1) if abs(value) <= 0.05)
    assert result.stop == "target"
    assert 0 <= sign * result.objective <= 0.05
    assert first_hit <= result.evaluations < first_hit + 40


def test_time_alone_lifts_the_budget():
    result = psoapps.solve("sphere", algorithm="pso", refine=False, time=0.2, seed=1)

    assert (result.stop, result.limits["evals"]) == ("time", None)
    assert result.seconds >= 0.2


@pytest.mark.parametrize("algorithm", ["auto", "spadepso"])
def test_refinement_gets_its_turn_when_time_ends_before_the_budget(algorithm):
    result = psoapps.solve("ssrp", algorithm=algorithm, evals=10**12, time=1, seed=1)

    assert [stage.name for stage in result.stages[:2]] == ["spadepso", "refine"]


def test_an_interrupted_run_is_left_out_of_the_spread(spied):
    calls = itertools.count(1)

    def interrupted_in_the_third_run(x):
        if next(calls) == 450:
            raise KeyboardInterrupt
        return x @ x

    result = psoapps.solve(spied(interrupted_in_the_third_run, [(-1, 1)])[0], evals=200, runs=5)

    assert [run.stop for run in result.runs] == ["evaluations", "evaluations", "interrupted"]
    assert "best of 2 finished runs" in result.summary[-1]


def test_history_is_thin_and_ends_at_the_answer():
    result = psoapps.solve("sphere", algorithm="pso", refine=False, evals=400_000, seed=1)

    evaluations = [row.evaluations for row in result.history]
    assert len(evaluations) < 1000
    assert evaluations == sorted(set(evaluations))
    assert (np.diff([row.objective for row in result.history]) <= 0).all()
    assert result.history[-1][:4] == (1, 400_000, "pso", result.objective)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_the_best_so_far_and_skips_later_runs(spied, presses):
    calls = itertools.count(1)

    def interrupted(x):
        for _ in range(presses if next(calls) == 150 else 0):
            signal.raise_signal(signal.SIGINT)
        return x @ x

    problem, seen = spied(interrupted, [(-1, 1)] * 3)
    earlier_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = psoapps.solve(problem, algorithm="pso", runs=3, seed=1, out="out")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier_handler)

    assert (result.stop, len(result.runs)) == ("interrupted", 1)
    assert result.objective == min(value for _, value in seen[: result.evaluations])
    assert "interrupted" in result.report.read_text()


def test_a_disagreeing_check_is_shown_first(spied):
    problem, _ = spied(lambda x: 1 + x @ x, [(-1, 1)])
    problem = replace(problem, reference=Reference("a second opinion", lambda x: 2.0))

    result = psoapps.solve(problem, evals=100, seed=1)

    assert [check.agrees for check in result.checks] == [True, False]
    assert "a second opinion" in result.summary[1]
