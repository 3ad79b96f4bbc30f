"""Cost per evaluation beside pygmo's C++ PSO: `python benchmarks/swarm_speed.py`.

30-D Rosenbrock, 40 particles, 200,000 evaluations. The optimisers take turns, so that a busy
moment on the machine slows them alike. Then the growth with dimension, and two workers.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pygmo

import psoapps

EVALUATIONS, PARTICLES, ROUNDS = 200_000, 40, 15
PAPERS = ("spadepso", "spa-catlepso", "chclpso-abs", "chppso-abs", "clpso-opr", "hpso", "ahpso")


def pygmo_seconds(seed):
    population = pygmo.population(pygmo.rosenbrock(30), PARTICLES, seed=seed)
    swarm = pygmo.algorithm(pygmo.pso(gen=EVALUATIONS // PARTICLES, seed=seed))
    start = time.perf_counter()
    swarm.evolve(population)
    return time.perf_counter() - start


def our_seconds(algorithm, seed, dim=30, evaluations=EVALUATIONS, **options):
    """Time the whole call, with its checks, on the benchmark's own clock."""
    keys = {"settings": {"dim": dim}, "options": {"population": PARTICLES, **options}}
    start = time.perf_counter()
    result = psoapps.solve(
        "rosenbrock", algorithm=algorithm, refine=False, evals=evaluations, seed=seed, **keys
    )
    return (time.perf_counter() - start) * evaluations / result.evaluations  # ahpso may end early.


def costs():
    seconds = {name: [] for name in ("pygmo", "pso", "hclpso", *PAPERS)}
    for seed in range(ROUNDS + 1):
        for name, times in seconds.items():
            times.append(pygmo_seconds(seed) if name == "pygmo" else our_seconds(name, seed))
    for name, times in seconds.items():  # The first round loads the kernels.
        ratio = median(t / peer for t, peer in zip(times[1:], seconds["pygmo"][1:], strict=True))
        cost = median(times[1:]) / EVALUATIONS * 1e6
        print(f"{name:12} {cost:.3f} µs per evaluation, {ratio:.2f} times pygmo's")


def growth():
    for name in PAPERS:
        pairs = [
            [our_seconds(name, seed, dim, 40_000, bounds="clip") for dim in (100, 1000)]
            for seed in range(3)
        ]
        print(
            f"{name:12} costs {median(b / a for a, b in pairs):.1f} times as much at 1000-D as at "
            "100-D"
        )


def workers():
    """Time whole commands, with start-up and report."""
    study = {
        "problems": ["rosenbrock", "rastrigin"],
        "algorithms": ["spadepso", "pso"],
        "runs": 10,
        "evals": 2e6,
    }
    seconds, summaries = [], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.json").write_text(json.dumps(study))
        for count in ("1", "2"):
            command = [sys.executable, "-m", "psoapps", "study", "study.json", "--json"]
            start = time.perf_counter()
            done = subprocess.run(
                [*command, "--workers", count], cwd=folder, capture_output=True, check=True
            )
            seconds.append(time.perf_counter() - start)
            summaries.append([row["mean"] for row in json.loads(done.stdout)["details"]["summary"]])
    assert summaries[0] == summaries[1]
    print(
        f"a study of {seconds[0]:.0f} s is {seconds[0] / seconds[1]:.2f} times sooner on two "
        "workers"
    )


if __name__ == "__main__":
    costs()
    growth()
    workers()
