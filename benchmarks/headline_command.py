"""The whole headline command beside `cma`, and its memory: `python benchmarks/headline_command.py`.

Our time is that of the process, with imports and report. cma's is that of its search alone.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from statistics import mean, median

import numpy as np

N, EVALUATIONS, SEEDS = 20, 200_000, range(1, 6)


def vectorised_ssrp(x):
    half = np.cumsum(x, axis=1)
    code = np.exp(1j * np.hstack([half[:, ::-1], np.zeros((len(x), 1)), half]))
    correlation = np.fft.ifft(np.abs(np.fft.fft(code, 96)) ** 2).real
    return np.abs(correlation[:, 1 : 2 * N]).max(axis=1) / 2


def run_cma(seed):
    """Run CMA-ES with restarts that double the population, until the budget is spent."""
    import cma

    rng = np.random.default_rng(seed)
    start, spent, best, population = time.perf_counter(), 0, np.inf, 12
    while spent < EVALUATIONS:
        options = {"popsize": population, "seed": seed + spent, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(rng.uniform(0, 2 * np.pi, N), np.pi / 2, options)
        while not strategy.stop() and spent < EVALUATIONS:
            points = strategy.ask()
            values = vectorised_ssrp(np.array(points))
            strategy.tell(points, values.tolist())
            spent, best = spent + len(points), min(best, values.min())
        population *= 2
    return time.perf_counter() - start, best


def run_command(seed, evaluations=EVALUATIONS, environment=None):
    """Return the command's seconds, objective and peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "psoapps", "solve", "ssrp", "--algo", "spadepso", "--json"]
        command += ["--seed", str(seed), "--evals", str(evaluations), "--out", folder]
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        ) as process:
            result = json.load(process.stdout)
            _, _, usage = os.wait4(process.pid, 0)
        return time.perf_counter() - start, result["objective"], usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        seconds, _, memory = run_command(1, environment={**os.environ, "NUMBA_CACHE_DIR": cache})
    print(f"first run, compiling: {seconds:.1f} s, {memory:.0f} MB")
    run_command(1)
    for evaluations in (EVALUATIONS, 100 * EVALUATIONS):
        print(f"{evaluations:,} evaluations: peak memory {run_command(1, evaluations)[2]:.0f} MB")
    pairs = [(run_command(seed), run_cma(seed)) for seed in SEEDS]
    for name, runs in zip(("psoapps", "cma"), zip(*pairs, strict=True), strict=True):
        print(
            f"{name:8} median {median(run[0] for run in runs):.2f} s, "
            f"mean objective {mean(run[1] for run in runs):.3f}"
        )
