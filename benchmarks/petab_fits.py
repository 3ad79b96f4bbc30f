"""The PEtab benchmarks from their bounds alone, beside pyPESTO.

    python benchmarks/petab_fits.py hits|whole|pypesto [NAME...]

`hits` is `psoapps fit --time 120 --workers 2` for seeds 1-3, stopped at the first hit. `whole` is
the same command with no target, for seed 1. `pypesto` restarts Fides on AMICI for as much processor
time. It needs `pip install "pypesto[amici,petab,fides]"`, a C++ compiler and BLAS, and keeps its
compiled models in the folder AMICI_MODELS. A hit is within 1.92 of the best known value.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "petab" / "benchmarks"
# From Grein et al. (2026), bioRxiv 2026.07.11.737731.
BEST = {
    "Armistead": -301.916,
    "Bachmann": -418.406,
    "Bertozzi": 158.864,
    "Blasi": -1090.562,
    "Boehm": 138.222,
    "Borghans": -132.008,
    "Brannmark": 141.825,
    "Bruno": -46.688,
    "Crauste": 190.457,
    "Elowitz": -65.635,
    "Fiedler": -58.584,
    "Fujita": -66.581,
    "Laske": 276.054,
    "Perelson": 222.281,
    "Raia": 345.310,
    "Schwen": 952.422,
    "Sneyd": -319.792,
    "Weber": 296.202,
    "Zhao": 501.227,
    "Zheng": -293.714,
}
HIT, SECONDS, WORKERS = 1.92, float(os.environ.get("SECONDS_EACH", "120")), 2
SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "1 2 3").split()]


def problem_file(name):
    [folder] = FOLDER.glob(f"{name}_*")
    own = folder / f"{folder.name}.yaml"
    return own if own.exists() else folder / "problem.yaml"


def command(*words):
    """Run psoapps, and return its result and the seconds that it took."""
    start, line = time.perf_counter(), [sys.executable, "-m", "psoapps", *map(str, words), "--json"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    return json.loads(done.stdout), time.perf_counter() - start


def fit(problem, seed, *more):
    with tempfile.TemporaryDirectory() as out:
        flags = "--seed", seed, "--time", SECONDS, "--workers", WORKERS, "--out", out
        return command("fit", problem, *flags, *more)


def whole(problem, goal, seed):
    result, seconds = fit(problem, seed)
    verdicts = [each["verdict"] for each in result["details"]["uncertainty"].values()]
    known = f"{len(verdicts) - verdicts.count('unknown')} of {len(verdicts)} verdicts"
    search = f"search {result['seconds']:.0f} s, {result['stop']}"
    return result["objective"], f"{search}; {known}; {seconds:.1f} s in all"


def hits(problem, goal, seed):
    """Run the command's search, and leave out the intervals and the report that would follow."""
    from psoapps.core.observer import Observer
    from psoapps.workflows.fit_request import fit_request
    from psoapps.workflows.job import finished_runs
    from psoapps.workflows.request import SearchOptions

    options = SearchOptions(seed=seed, time=SECONDS, workers=WORKERS, target=goal)
    request = fit_request(problem, [], {}, "compiled", options)
    with finished_runs(request.search, Observer()) as finished:
        run = finished.best
    return run.best.objective, f"{run.seconds:.1f} s, {run.evaluations:,} evaluations"


def pypesto_problem(problem):
    import petab.v1 as petab
    import pypesto.petab

    tables = petab.Problem.from_yaml(problem)
    if petab.lint.measurement_table_has_timepoint_specific_mappings(
        tables.measurement_df, allow_scalar_numeric_noise_parameters=True
    ):
        petab.flatten_timepoint_specific_output_overrides(tables)  # AMICI asks for this.
    folder = Path(os.environ.get("AMICI_MODELS") or tempfile.mkdtemp(), problem.parent.name)
    importer = pypesto.petab.PetabImporter(
        tables, output_folder=str(folder), model_name=folder.name
    )
    return importer.create_problem()


def pypesto(problem, goal, seed):
    """Run Fides from random starts. Compiling the model is not counted."""
    import pypesto.optimize

    np.random.seed(seed)  # noqa: NPY002
    posed, best, starts = pypesto_problem(problem), np.inf, 0
    ready = time.process_time()
    while best > goal and (left := WORKERS * SECONDS - time.process_time() + ready) > 0:
        optimizer = pypesto.optimize.FidesOptimizer(verbose=50, options={"maxtime": 4 * left})
        result = pypesto.optimize.minimize(posed, optimizer, n_starts=1, progress_bar=False)
        best, starts = min([best, *filter(None, result.optimize_result.fval)]), starts + 1
    return best, f"{(time.process_time() - ready) / WORKERS:.1f} s, {starts} starts"


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print(f"Skipped: {FOLDER} is absent.")
        sys.exit()
    method = {"hits": hits, "whole": whole, "pypesto": pypesto}[sys.argv[1]]
    for name in sys.argv[2:] or BEST:
        for seed in SEEDS if method is hits else SEEDS[:1]:
            objective, cost = method(problem_file(name), BEST[name] + HIT, seed)
            print(f"{name}, seed {seed}: {objective - BEST[name]:.2f} above; {cost}", flush=True)
