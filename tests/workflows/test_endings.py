"""How a job ends: by a signal, by its time limit, or on a full disk."""

import errno
import json
import os
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.cli.progress import terminal
from psoapps.core.compiler import Stopwatch
from psoapps.core.observer import Progress
from psoapps.inference import uncertainty
from psoapps.ode.scipy_simulators import ReferenceSimulator
from psoapps.ode.simulator import Simulator

TERMINATED = """
import signal, psoapps
calls = []
def cost(x):
    calls.append(x)
    if len(calls) == 50:
        signal.raise_signal(signal.SIGTERM)
    return x * x
psoapps.solve(psoapps.Problem(variables={"x": (-1, 2)}, minimize=cost), out="out")
print("went on")
"""


@pytest.fixture
def decay(write):
    rows = [f"{t},{5 * np.exp(-0.3 * t) + 0.02 * (-1) ** t}" for t in range(10)]
    write("decay.csv", "\n".join(["t,A", *rows]))
    model = {"parameters": {"k": [0.01, 10]}, "equations": {"A": "-k*A"}, "initial": {"A": 5}}
    return write("decay.yaml", model | {"data": "decay.csv"})


def before(monkeypatch, owner, name, action):
    original = getattr(owner, name)

    def preceded(*arguments):
        action()
        return original(*arguments)

    monkeypatch.setattr(owner, name, preceded)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_intervals_is_an_interruption(number, decay, cli, monkeypatch):
    before(monkeypatch, uncertainty, "traced_in_parts", lambda: signal.raise_signal(number))

    done = cli("fit decay.yaml --seed 1 --json")

    assert (done.code, done.json["stop"]) == (130, "interrupted")
    assert done.json["variables"]["k"] == pytest.approx(0.3, rel=0.01)


@pytest.mark.skipif(os.name != "posix", reason="reads a POSIX exit status")
def test_sigterm_ends_a_python_program_once_the_files_are_written():
    done = subprocess.run([sys.executable, "-c", TERMINATED], capture_output=True, check=False)

    assert (done.returncode, done.stdout) == (-signal.SIGTERM, b"")
    assert json.loads(Path("out/result.json").read_text())["stop"] == "interrupted"


@pytest.mark.parametrize(("step", "failing"), [("write_bytes", 2), ("replace", 1), ("replace", 6)])
def test_a_full_disk_keeps_the_old_results_and_prints_the_new(step, failing, cli, monkeypatch):
    line = "solve sphere --set dim=2 --evals 600 --out out --overwrite --json --seed"
    cli(line, 1)
    old, calls = contents("out"), count()

    def fill():
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before(monkeypatch, Path, step, fill)
    done = cli(line, 77)

    assert (done.code, done.json["seed"], done.json["files"]) == (1, 77, [])
    assert "(seed 77)" in done.err
    assert "error: can't write the results to out: No space left" in done.err
    assert contents("out") == old


def test_a_check_that_outlasts_the_time_is_not_reported_as_passed(decay, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Stopwatch, "read", lambda _: now[-1])
    before(monkeypatch, ReferenceSimulator, "solve", lambda: now.append(61.0))

    result = psoapps.fit(decay, seed=1, time=60, out="out")

    assert result.checks == ()
    assert any("not checked" in text for text in result.warnings)
    assert "every figure agrees" not in result.report.read_text(encoding="utf-8")


def test_a_fit_of_slow_simulations_stops_within_a_batch(decay, monkeypatch):
    simulated, solve = [0], Simulator.solve

    def counting(simulator, inputs, *rest):
        simulated[0] += len(inputs)
        return solve(simulator, inputs, *rest)

    monkeypatch.setattr(Simulator, "solve", counting)
    monkeypatch.setattr(Stopwatch, "read", lambda _: 2.0 * simulated[0])

    result = psoapps.fit(decay, algorithm="pso", refine=False, seed=1, time=5)

    assert (result.evaluations, result.stop) == (3, "time")


def test_a_fit_whose_time_ends_on_a_failure_blames_the_time(decay, write, monkeypatch):
    write(decay, Path(decay).read_text().replace("-k*A", "sqrt(-k*A)"))
    ticks = count()
    monkeypatch.setattr(Stopwatch, "read", lambda _: 10.0 * next(ticks))

    assert "Give it more time" in psoapps.fit(decay, seed=1, time=5).summary[0]


def test_a_time_limit_that_is_not_reached_leaves_a_fit_as_it_is(decay):
    free, timed = (psoapps.fit(decay, seed=1, evals=5000, time=time) for time in (None, 1e6))

    assert (timed.variables, timed.evaluations) == (free.variables, free.evaluations)


def test_a_timed_run_in_many_variables_makes_no_dense_decomposition(write, monkeypatch):
    monkeypatch.setattr("scipy.optimize._lsq.trf.svd", lambda *_, **__: pytest.fail("an SVD"))
    problem = {"variables": {"x": {"bounds": [-5, 5], "size": 600}}, "minimize": "sum(x^2)"}
    write("p.yaml", problem | {"constraints": {"total": "sum(x) <= -2500"}})

    result = psoapps.solve("p.yaml", algorithm="pso", seed=1, evals=20_000, time=1e6)

    assert np.sum(list(result.variables.values())) <= -2500 + 1e-3


@pytest.mark.parametrize(
    ("spends_budget", "power", "forecast"), [(True, 1, True), (True, 3, False), (False, 1, False)]
)
def test_a_forecast_needs_a_steady_rate_and_a_budget_that_is_spent(
    spends_budget, power, forecast, capfd
):
    with terminal() as observer:
        observer.expect(1, spends_budget)
        for seconds in range(1, 40):
            observer.progress(Progress(1, "", 0, seconds, (seconds / 600) ** power, 1.0, True))

    [said] = capfd.readouterr().err.splitlines()
    assert ("about 10 minutes" if forecast else "Still searching") in said
