import json
import os
import socket
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import psoapps
from psoapps.core.observer import Observer
from psoapps.engine.parallel.workers import WorkerDeath, WorkerPool, Workers

# Dask would otherwise probe an outside address to learn its own, and serve a dashboard on all.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def comparable_parts(result):
    runs = [(run.seed, run.objective, run.evaluations) for run in result.runs]
    return result.variables, result.failed_evaluations, runs


@pytest.fixture
def cluster(bench, tmp_path):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    quiet = {"stderr": subprocess.DEVNULL, "cwd": elsewhere}
    card = elsewhere / "scheduler.json"
    bench.start(
        "-m", "dask", "scheduler", "--port", 0, "--scheduler-file", card, *LOOPBACK, **quiet
    )
    bench.until(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]
    each = ["--nthreads", 1, "--no-nanny", *LOOPBACK]
    return address, [bench.start("-m", "dask", "worker", address, *each, **quiet) for _ in range(2)]


def test_one_worker_two_and_a_cluster_that_loses_one_give_the_same_answer(bench, cluster):
    (address, workers), problem = cluster, bench.problem("if x > 2: sys.exit(1)")
    alone = psoapps.solve(problem, seed=3, evals=30)
    everything = sorted(set(bench.points))
    assert comparable_parts(
        psoapps.solve(problem, seed=3, evals=30, workers=2)
    ) == comparable_parts(alone)
    bench.forget()
    bench.gate(10)

    def kill_a_busy_worker():
        bench.until(lambda: len(bench.calls) > 11)
        workers[0].kill()
        bench.until(lambda: any(bench.gone(call["pid"]) for call in bench.calls[9:]))
        bench.gate(None)

    (saboteur := threading.Thread(target=kill_a_busy_worker)).start()
    spread = psoapps.solve(problem, seed=3, evals=30, scheduler=address, out="out")
    saboteur.join()

    assert comparable_parts(spread) == comparable_parts(alone)
    assert sorted(set(bench.points)) == everything
    assert len(bench.points) <= 32
    assert Path("out/evaluations.csv").read_text().count("\n") == 31
    assert bench.leaves_nothing_running()

    # The cluster that is left also takes whole runs, and studies.
    asked = {"algorithm": "pso", "seed": 1, "runs": 3, "evals": 2_000}
    assert comparable_parts(
        psoapps.solve("spring", scheduler=address, **asked)
    ) == comparable_parts(psoapps.solve("spring", **asked))
    study = {"problems": ["spring"], "algorithms": ["pso"], "runs": 3, "evals": 500}
    far, near = (psoapps.study(study, **how).runs for how in ({"scheduler": address}, {}))
    assert [run["objective"] for run in far] == [run["objective"] for run in near]


def test_tasks_that_dask_blames_with_a_crashing_one_are_tried_alone():
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    tried = []

    def queued_behind_a_crash(number):
        tried.append(number)
        if number == 1 or tried.count(number) == 1:
            raise distributed.KilledWorker(f"task-{number}", None, 3)
        return 10 * number

    with ThreadPoolExecutor(1) as pool, WorkerPool(Workers(executor=pool), Observer()) as pool:
        results = dict(pair for some in pool.each(queued_behind_a_crash, range(3)) for pair in some)

    assert isinstance(results.pop(1), WorkerDeath)
    assert results == {0: 0, 2: 20}


def test_a_scheduler_that_is_not_there_is_said_so(cli):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = cli(f"solve spring --runs 2 --scheduler tcp://127.0.0.1:{unheard.getsockname()[1]}")

    assert (done.code, "no Dask scheduler answers" in done.err) == (1, True)


def sleepy(log):
    def cost(x, y):
        time.sleep(0.002)
        with log.open("a") as file:
            print(os.getpid(), threading.get_ident(), file=file)
        return (x - 1) ** 2 + abs(y)

    return psoapps.Problem(variables={"x": (-3, 3), "y": (-3, 3)}, minimize=cost)


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("kind", ["count", "threads", "spawned"])
def test_any_executor_takes_a_closure_and_gives_the_same_answer(kind, runs, tmp_path):
    asked = {"algorithm": "pso", "refine": False, "seed": 1, "runs": runs, "evals": 120}
    alone, log = psoapps.solve(sleepy(tmp_path / "alone"), **asked), tmp_path / "spread"

    with (
        ThreadPoolExecutor(2)
        if kind == "threads"
        else ProcessPoolExecutor(2, get_context("spawn")) as pool
    ):
        spread = psoapps.solve(sleepy(log), workers=2 if kind == "count" else pool, **asked)

    assert comparable_parts(spread) == comparable_parts(alone)
    elsewhere = [
        line
        for line in log.read_text().splitlines()
        if line != f"{os.getpid()} {threading.get_ident()}"
    ]
    assert len(elsewhere) >= 120 * runs


@pytest.mark.parametrize("runs", [1, 2])
def test_what_a_function_raises_on_a_worker_is_raised_here(runs):
    def fragile(x):
        time.sleep(0.002)
        return 1 / int(x < 0.9)

    problem = psoapps.Problem(variables={"x": {"bounds": (0, 1), "start": 0.5}}, minimize=fragile)

    with pytest.raises(ZeroDivisionError) as raised:
        psoapps.solve(problem, algorithm="pso", seed=1, runs=runs, workers=2)

    assert "in fragile" in "".join(raised.value.__notes__)


@pytest.mark.parametrize("runs", [1, 2])
def test_a_fit_is_the_same_on_two_workers(runs, repository):
    model = repository / "configs/fit/hiv-treatment.yaml"
    asked = {"seed": 1, "runs": runs, "evals": 300}

    assert comparable_parts(
        psoapps.fit(model, workers=2, refine=False, algorithm="pso", **asked)
    ) == comparable_parts(psoapps.fit(model, refine=False, algorithm="pso", **asked))


def test_minimize_takes_an_executor():
    asked = {"bounds": [(-2, 2)] * 2, "rng": 1, "max_evals": 400}

    with ThreadPoolExecutor(2) as pool:
        spread = psoapps.minimize(lambda x: x @ x, workers=pool, **asked)

    assert spread.x.tolist() == psoapps.minimize(lambda x: x @ x, **asked).x.tolist()
