import errno
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

import psoapps

SOLVE = ["-m", "psoapps", "solve", "p.yaml", "--out", "out"]
JOURNAL = Path("out/journal.jsonl")


def held_at(bench, count, workers, *flags):
    """Start a run in its own process, and wait until every worker is on a call that hangs."""
    bench.gate(count)
    process = bench.start(
        *SOLVE, "--workers", workers, *flags, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    )
    bench.until(lambda: len(bench.calls) > count and records() >= len(bench.calls) - workers)
    return process


def records():
    return JOURNAL.read_text().count('"number"') if JOURNAL.exists() else 0


@pytest.mark.parametrize(
    ("ending", "algorithm", "workers"),
    [
        (signal.SIGKILL, "auto", 1),
        (signal.SIGKILL, "spadepso", 3),
        (signal.SIGTERM, "pso", 2),
        (signal.SIGINT, "auto", 2),
    ],
)
def test_a_run_that_is_ended_resumes_to_the_same_answer(ending, algorithm, workers, bench, cli):
    unbroken = psoapps.solve(bench.problem(), algorithm=algorithm, seed=5, evals=30)
    everything = set(bench.points)
    bench.forget()
    process = held_at(bench, 14, workers, "--algo", algorithm, "--seed", 5, "--evals", 30)

    process.send_signal(ending)

    assert process.wait(60) == (-9 if ending == signal.SIGKILL else 130)
    assert bench.leaves_nothing_running()
    if ending == signal.SIGKILL:
        JOURNAL.write_bytes(JOURNAL.read_bytes()[:-20])
    else:
        assert json.loads(Path("out/result.json").read_text())["stop"] == "interrupted"
    bench.gate(None)
    resumed = cli("solve p.yaml --out out --resume --json").json
    assert (resumed["variables"], resumed["evaluations"]) == (unbroken.variables, 30)
    assert set(bench.points) == everything
    assert len(bench.points) - 30 <= workers + (ending == signal.SIGKILL)
    assert (records(), resumed["warnings"]) == (30, [])


@pytest.fixture
def counted():
    seen = []

    def cost(x, y):
        seen.append((x, y))
        return abs(x - 1) + (y - 2) ** 2

    def problem(**variables):
        return psoapps.Problem(
            variables=variables or {"x": (-3, 3), "y": (-3, 4)}, minimize=cost, expensive=True
        )

    return problem, seen


def test_auto_continues_exactly_with_a_larger_budget(counted):
    problem, seen = counted
    unbroken = psoapps.solve(problem(), seed=2, evals=40)
    everything = seen.copy()
    seen.clear()

    psoapps.solve(problem(), seed=2, evals=19, out="out")
    resumed = psoapps.solve(problem(), evals=40, out="out", resume=True)

    assert (
        seen.pop(18) in seen[:18]
    )  # The first run's repeat of its best point also serves the second.
    assert (seen, resumed.variables, resumed.warnings) == (everything[:-1], unbroken.variables, ())


@pytest.mark.parametrize(("algorithm", "stop_at"), [("pso", 70), ("l-shade", 55)])
def test_a_resume_during_refinement_keeps_to_its_path_and_budget(algorithm, stop_at):
    seen = []

    def cost(x, y):
        seen.append((x, y))
        if len(seen) == stop_at:
            signal.raise_signal(signal.SIGINT)
        return abs(x - 1) + (y - 2) ** 2

    def solve(**options):
        variables = {"x": (-3, 3), "y": (-3, 4)}
        problem = psoapps.Problem(variables=variables, minimize=cost, expensive=True)
        return psoapps.solve(problem, algorithm=algorithm, seed=2, evals=100, **options)

    assert solve(out="out").stages[-1].name == "refine"
    resumed = solve(out="out", resume=True)

    assert (len(seen), resumed.evaluations, resumed.warnings) == (100, 100, ())
    assert resumed.variables == solve().variables


@pytest.mark.parametrize(
    "change", [{"evals": 300}, {"evals": 300, "seed": 9}, {"evals": 210, "algorithm": "auto"}]
)
def test_a_path_that_diverges_says_so_keeps_the_best_and_stays_in_budget(change, counted):
    problem, seen = counted
    first = psoapps.solve(problem(), algorithm="pso", refine=False, seed=2, evals=200, out="out")
    if "algorithm" in change:
        change = change | {"refine": True}

    resumed = psoapps.solve(problem(), out="out", resume=True, **change)

    assert resumed.objective <= first.objective
    assert len(set(seen)) + 1 == len(seen) == resumed.evaluations == change["evals"]
    assert any("left its earlier path" in text for text in resumed.warnings)


@pytest.mark.parametrize("algorithm", ["auto", "pso", "l-shade"])
def test_a_grid_is_paid_for_once_with_one_repeat_and_ends_exhausted(algorithm, counted):
    problem, seen = counted
    whole = {"bounds": [0, 3], "type": "integer"}

    result = psoapps.solve(
        problem(x=whole, y=whole), algorithm=algorithm, seed=1, evals=500, runs=2
    )

    assert (result.variables, result.stop) == ({"x": 1, "y": 2}, "exhausted")
    assert (len(set(seen)), len(seen)) == (16, 17)


def test_sensitivity_is_studied_only_when_asked_and_within_its_allowance(counted):
    problem, seen = counted
    psoapps.solve(problem(), seed=1, evals=20, out="out")
    assert len(seen) == 20

    result = psoapps.solve(problem(), out="out", resume=True, sensitivity=10)

    assert 0 < result.check_evaluations == len(seen) - 20 <= 10
    assert "+1" in Path("out/report.html").read_text().partition("Response to each variable")[2]


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ({"extra": "pass"}, "--resume", "solver.py changed"),
        ({"minimize": "2 * cost"}, "--resume", "`minimize` changed"),
        ({}, "--resume --set limit=3", "`constants` changed"),
        ({}, "--resume --evals 2", "--evals 4 or more"),
        ({}, "", "--resume"),
        ({}, "--resume --overwrite", "no --overwrite"),
    ],
)
def test_resuming_something_else_is_refused_and_nothing_is_lost(change, flags, said, bench, cli):
    keys = {"constants": {"limit": 2}, "constraints": ["reach <= limit"]}
    cli("solve --evals 4 --out out", bench.problem(**keys))
    before = JOURNAL.read_bytes()

    done = cli(f"solve --out out {flags}", bench.problem(**keys | change))

    assert (done.code, said in done.err) == (2, True), done.err
    assert (JOURNAL.read_bytes(), len(bench.calls)) == (before, 4)


def test_a_new_title_resumes_and_overwrite_starts_afresh(bench, cli):
    cli("solve --evals 4 --out out", bench.problem())

    assert cli("solve --evals 5 --out out --resume", bench.problem(title="New")).code in (0, 3)
    assert (len(bench.calls), records()) == (5, 5)
    cli("solve p.yaml --evals 3 --out out --overwrite")
    assert (len(bench.calls), records()) == (8, 3)


def test_a_folder_that_is_in_use_is_refused(bench, cli):
    bench.problem()
    held_at(bench, 2, 1)

    for flag in ("--resume", "--overwrite"):
        done = cli("solve p.yaml --out out", flag)
        assert (done.code, "another run is using out" in done.err) == (2, True)


def test_a_full_disk_leaves_the_journal_readable(counted, monkeypatch):
    (problem, seen), write = counted, os.write

    def filling(descriptor, content):
        if len(seen) == 9 and b'"number"' in content:
            write(descriptor, content[:30])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, content)

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        with pytest.raises(RuntimeError, match="No space left") as raised:
            psoapps.solve(problem(), seed=1, evals=20, out="out")

    assert raised.value.best_so_far.objective == min(abs(x - 1) + (y - 2) ** 2 for x, y in seen)
    assert len([json.loads(line) for line in JOURNAL.read_text().splitlines()]) == 2 + 8
    assert psoapps.solve(problem(), out="out", resume=True).evaluations == 20
    assert len(seen) == 21


def test_a_problem_without_a_journal_is_run_again_from_its_seed(cli):
    first = cli("solve sphere --set dim=3 --algo pso --no-refine --evals 500 --out out --json").json

    again = cli("solve sphere --out out --resume --json").json

    assert again["variables"] == first["variables"]
    assert cli("solve ackley --out out --resume").code == 2
