"""The PEtab benchmarks from their bounds alone, as whole commands, beside multistart.

    python benchmarks/petab_fits.py fit|first|scipy|pypesto [NAME...]

`fit` is `psoapps fit` for seeds 1-5, with its report and intervals. `scipy` restarts L-BFGS-B from
random points, on our own simulator and exact gradients. `first` is our time to the first hit.
`pypesto` needs `pip install "pypesto[amici,petab,fides]"`, a C++ compiler and BLAS.
A hit is within 0.1 of the best known value.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "petab" / "benchmarks"
BEST = {
    "Perelson_Science1996": 222.281,
    "Boehm_JProteomeRes2014": 138.222,
    "Blasi_CellSystems2016": -1090.562,
    "Bruno_JExpBot2016": -46.688,
    "Sneyd_PNAS2002": -319.792,
    "Crauste_CellSystems2017": 190.457,
    "Elowitz_Nature2000": -65.635,
    "Borghans_BiophysChem1997": -132.008,
}
SEEDS = range(1, 1 + int(os.environ.get("SEEDS", "5")))
SECONDS = float(os.environ.get("SECONDS_EACH", "120"))  # The search's time limit.
COMPILED = tempfile.TemporaryDirectory()


def fit(problem, goal, seed):
    with tempfile.TemporaryDirectory() as out:
        words = ["fit", problem, "--seed", seed, "--time", SECONDS, "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "psoapps", *map(str, words)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        usage, whole = os.wait4(process.pid, 0)[2], time.perf_counter() - start
        result = json.loads(Path(out, "result.json").read_text())
        history = list(csv.DictReader(Path(out, "history.csv").read_text().splitlines()))
    hits = [int(row["evaluations"]) for row in history if float(row["objective"] or "inf") < goal]
    first = f"hit after {hits[0]:,} of {result['evaluations']:,} evaluations" if hits else "no hit"
    cost = f"{whole:.0f} s in all, {usage.ru_maxrss / 1024:.0f} MB"
    return result[
        "objective"
    ], f"{first}; search {result['seconds']:.0f} s, {result['stop']}; {cost}"


def first_hit(problem, goal, seed):
    """Time the search to its first hit, with start-up, which is how the peers are timed."""
    start = time.perf_counter()
    from psoapps.core.observer import Observer
    from psoapps.engine.budget import Limits
    from psoapps.engine.interrupts import Interruption
    from psoapps.engine.method import Method
    from psoapps.engine.run import run
    from psoapps.formats.loading import load_estimation_problem

    posed, limits = (
        load_estimation_problem(problem, [], {}, {}).problem(),
        Limits(None, SECONDS, goal),
    )
    found = run(
        posed, Method(None, True), limits, np.random.default_rng(seed), Observer(), Interruption()
    )
    return found.best.objective, f"{time.perf_counter() - start:.1f} s"


def scipy(problem, goal, seed):
    start = time.perf_counter()
    from scipy.optimize import minimize

    from psoapps.formats.loading import load_estimation_problem

    calibration = load_estimation_problem(problem, [], {}, {})
    rng = np.random.default_rng(seed)
    best = np.inf
    space = calibration.space

    def with_gradient(point):
        values = space.decode(point[None])
        [value], [gradient], _ = calibration.posterior(values, derivatives=True)
        scaled = gradient * np.where(space.log, values[0], 1)
        return (value, scaled) if np.isfinite(value + scaled.sum()) else (1e30, 0 * point)

    bounds = list(zip(space.box.lower, space.box.upper, strict=True))
    while best > goal and time.perf_counter() - start < SECONDS:
        ended = minimize(
            with_gradient,
            space.box.sample(rng, 1)[0],
            jac=True,
            bounds=bounds,
            options={"maxfun": 1_000},
        )
        best = min(best, ended.fun)
    return best, f"{time.perf_counter() - start:.1f} s"


def pypesto(problem, goal, seed):
    """Run Fides on AMICI from random starts. Only the first seed compiles the model."""
    start = time.perf_counter()
    import pypesto.optimize
    import pypesto.petab

    np.random.seed(seed)  # noqa: NPY002
    folder = str(Path(COMPILED.name, problem.stem))
    importer = pypesto.petab.PetabImporter.from_yaml(str(problem), output_folder=folder)
    posed, best = importer.create_problem(), np.inf
    ready, optimizer = time.perf_counter(), pypesto.optimize.FidesOptimizer(verbose=50)
    while best > goal and time.perf_counter() - ready < SECONDS:
        result = pypesto.optimize.minimize(posed, optimizer, n_starts=1, progress_bar=False)
        best = min([best, *result.optimize_result.fval])
    return best, f"{time.perf_counter() - ready:.1f} s, after {ready - start:.0f} s of set-up"


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print(f"Skipped: {FOLDER} is absent.")
        sys.exit()
    method = {"fit": fit, "first": first_hit, "scipy": scipy, "pypesto": pypesto}[sys.argv[1]]
    for name, best in BEST.items():
        for seed in SEEDS if name.startswith(tuple(sys.argv[2:]) or "") else ():
            objective, cost = method(FOLDER / name / f"{name}.yaml", best + 0.1, seed)
            print(
                f"{name}, seed {seed}: {objective - best:.3f} above the best known; {cost}",
                flush=True,
            )
