"""Every comparison with a peer, as ratios: `python benchmarks/peers.py [JOB...]`.

It has all the cases of the scripts beside it, which define the measures, but only their first seed.
"""

import sys
import time
import warnings
from pathlib import Path
from statistics import median

import discovery
import engineering
import fit_cases
import headline_command
import numpy as np
import small_budgets
import swarm_speed
import tradeoffs
from threadpoolctl import threadpool_limits

import psoapps
from psoapps.engine.front import hypervolume, joint_front
from psoapps.problems import ENGINEERING
from psoapps.workflows.problems import load_problem

SEED = 1
ODE_DATA = Path(__file__).parents[2] / "shared" / "data" / "ode"


def radar():
    headline_command.run_command(SEED)
    ours, theirs = headline_command.run_command(SEED), headline_command.run_cma(SEED)
    yield "cma", "seconds for 200,000 evaluations", ours[0], theirs[0]
    yield "cma", "objective", ours[1], theirs[1]


def swarm():
    rounds = [(swarm_speed.our_seconds("pso", s), swarm_speed.pygmo_seconds(s)) for s in range(16)]
    yield (
        "pygmo",
        "µs for an evaluation",
        *np.median(rounds, axis=0) / swarm_speed.EVALUATIONS * 1e6,
    )


def design():
    cases = engineering.cases("built-in")

    def times(method):
        engineering.seconds_to_hit(method, *cases[4], seed=0)  # Loads imports and kernels.
        return np.array([engineering.seconds_to_hit(method, *case, SEED) for case in cases])

    ours = times("auto")
    for method, peer in (("scipy-tuned", "SciPy, tuned"), ("pymoo", "pymoo")):
        theirs = times(method)
        both = np.isfinite(ours + theirs)
        yield (
            peer,
            f"hits in {len(cases)} (more is better)",
            *np.isfinite([ours, theirs]).sum(axis=1),
        )
        yield (
            peer,
            "median ms to a hit that both make",
            *1e3 * np.median([ours[both], theirs[both]], axis=1),
        )


def few_evaluations():
    small_budgets.SEEDS = [SEED]
    problems = [load_problem(name, {}) for name in ENGINEERING]
    ours, theirs = ([small_budgets.median_gap(m, p) for p in problems] for m in ("auto", "optuna"))
    yield "Optuna", "median gap to the best known value", median(ours), median(theirs)


def fronts():
    tradeoffs.ours(load_problem(tradeoffs.FIXED[-1], {}), 0)
    rows = []
    for problem in (load_problem(name, {}) for name in tradeoffs.FIXED):
        found, seconds = zip(
            tradeoffs.ours(problem, SEED), tradeoffs.nsga2(problem, SEED), strict=True
        )
        frame = problem.true_front() if problem.true_front else joint_front(found)
        rows.append([[hypervolume(each, frame) for each in found], seconds])
    yield "pymoo's NSGA-II", "mean hypervolume (more is better)", *np.mean(rows, axis=0)[0]
    yield "pymoo's NSGA-II", "median seconds", *np.median(rows, axis=0)[1]


def fit():
    rows = []
    for _, model, place, verified in fit_cases.cases(ODE_DATA):
        goal, data = verified["loss"] * (1 + 1e-4), place / "data.csv"
        result = psoapps.fit(model, data, seed=SEED, target=goal)
        assert result.stop == "target"
        rows.append((result.seconds, fit_cases.Rival(model, data, goal).seconds_to_hit(SEED)))
    yield "lmfit", "median ms to the verified loss", *1e3 * np.median(rows, axis=0)


def discover():
    """Compare discovery at 1% noise. PySINDy gets whichever threshold does best."""
    hits, seconds = [], np.zeros(2)
    for system, t, paths in discovery.systems(ODE_DATA / "odebench_poly.json"):
        paths, began = discovery.noisy(paths, 0.01, SEED), time.perf_counter()
        terms = psoapps.discover([np.column_stack([t, y]) for y in paths], seed=SEED).details[
            "terms"
        ]
        between = time.perf_counter()
        theirs = [discovery.found_by_pysindy("weak", x, t, paths) for x in discovery.THRESHOLDS]
        seconds += between - began, (time.perf_counter() - between) / len(theirs)
        hits.append(
            [f == discovery.names(system["terms"]) for f in (discovery.names(terms), *theirs)]
        )
    ours, *others = np.sum(hits, axis=0)
    yield "PySINDy, weak form", f"exact systems in {len(hits)} (more is better)", ours, max(others)
    yield "PySINDy, weak form", "mean seconds", *seconds / len(hits)


JOBS = {job.__name__: job for job in (radar, swarm, design, few_evaluations, fronts, fit, discover)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    print("| Job | Peer | Measure | psoapps | The peer | Ratio |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or JOBS:
        if name in ("fit", "discover") and not ODE_DATA.is_dir():
            print(f"Skipped {name}: {ODE_DATA} is absent.")
            continue
        for peer, measure, ours, theirs in JOBS[name]():
            figures = f"{ours:.4g} | {theirs:.4g} | {ours / theirs:.3g}"
            print(f"| `{name}` | {peer} | {measure} | {figures} |", flush=True)
