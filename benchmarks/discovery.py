"""Equation discovery: ODEBench beside PySINDy, and the HIV model.

    python benchmarks/discovery.py odebench [odebench_poly.json]
    python benchmarks/discovery.py pysindy [odebench_poly.json]
    python benchmarks/discovery.py hiv

A hit has exactly the right terms. Noise is normal, as a share of each state's standard deviation in
its trajectory.
"""

import json
import re
import resource
import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import psoapps
from psoapps.problems.hiv.data import STATES, TIMES, TRUTH, measurements

DRAWS = {0: [1], 0.01: [1, 2, 3], 0.05: [1, 2, 3]}  # Noise seeds, by level.
THRESHOLDS = (1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2)


def systems(path):
    bench = json.loads(path.read_text())
    t = np.linspace(*bench["t_span"], bench["points"])
    for system in (each for each in bench["systems"] if each["degree"] <= 3):
        source = compile(f"[{', '.join(system['equations'].values())}]", "rates", "eval")

        def rates(_, y, source=source, states=system["states"]):
            return eval(source, dict(zip(states, y, strict=True)))

        starts = system["initial_conditions"]
        runs = [solve_ivp(rates, t[[0, -1]], y, "LSODA", t, rtol=1e-10, atol=1e-12) for y in starts]
        yield system, t, [run.y.T for run in runs]


def noisy(paths, level, seed):
    rng = np.random.default_rng(seed)
    return [y + level * y.std(axis=0) * rng.normal(size=y.shape) for y in paths]


def names(terms):
    return {(state, term) for state, own in terms.items() for term in own}


def odebench(path):
    cases = list(systems(path))
    psoapps.discover(np.column_stack([cases[0][1], cases[0][2][0]]))  # Loads the kernels.
    for level, seeds in DRAWS.items():
        misses, seconds = [], []
        for seed, (system, t, paths) in product(seeds, cases):
            data = [np.column_stack([t, y]) for y in noisy(paths, level, seed)]
            began = time.process_time()
            result = psoapps.discover(data, seed=seed)
            seconds.append(time.process_time() - began)
            if names(result.details["terms"]) != names(system["terms"]):
                misses.append(system["id"])
        print(
            f"noise {level:.0%}: {len(cases) - len(misses) / len(seeds):.1f} of {len(cases)}, "
            f"missed {misses}; CPU median {np.median(seconds):.2f} s, most {max(seconds):.1f} s",
            flush=True,
        )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def pysindy_model(form, threshold, t):
    """Return PySINDy's model for STLSQ at degree 3, not yet fitted."""
    import pysindy as ps

    library, derivative = ps.PolynomialLibrary(3), ps.FiniteDifference()
    if form == "smoothed":
        derivative = ps.SmoothedFiniteDifference(smoother_kws={"window_length": 21})
    if form == "weak":
        np.random.seed(1)  # noqa: NPY002  It draws its windows from the global generator.
        library = ps.WeakPDELibrary(function_library=library, spatiotemporal_grid=t, K=200)
    return ps.SINDy(ps.STLSQ(threshold, alpha=1e-6), library, derivative)


def found_by_pysindy(form, threshold, t, paths):
    """Return the terms that PySINDy finds."""
    model = pysindy_model(form, threshold, t).fit(paths, t=[t, t])
    labels = [
        "*".join(re.findall(r"x\d(?:\^\d)?", name)).replace("^", "**") or "1"
        for name in model.get_feature_names()
    ]
    return {(f"x{i}", labels[j]) for i, j in np.argwhere(model.coefficients())}


def pysindy(path):
    """Run each form of PySINDy, with the threshold that does best at each noise level."""
    warnings.simplefilter("ignore")
    cases = list(systems(path))
    for (level, seeds), form in product(DRAWS.items(), ("differences", "smoothed", "weak")):
        began = time.process_time()
        hits = np.array(
            [
                [
                    found_by_pysindy(form, each, t, noisy(paths, level, seed))
                    == names(system["terms"])
                    for each in THRESHOLDS
                ]
                for seed, (system, t, paths) in product(seeds, cases)
            ]
        )
        print(
            f"noise {level:.0%}, {form}: {hits.sum(axis=0).max() / len(seeds):.1f} with one "
            f"threshold, {hits.any(axis=1).sum() / len(seeds):.1f} with each system's best; "
            f"{(time.process_time() - began) / hits.size:.2f} s a fit",
            flush=True,
        )


def recovered(terms, tolerance, optional=()):
    wanted = names(TRUTH) - set(optional)
    close = all(abs(terms[s].get(t, 0) / TRUTH[s][t] - 1) < tolerance for s, t in wanted)
    return close and names(terms) <= names(TRUTH)


def hiv():
    ways = {
        "auto": {},
        "spadepso": {"algorithm": "spadepso"},
        "spadepso, unrefined, paper's bounds": {
            "algorithm": "spadepso",
            "refine": False,
            "settings": {"bounds": "paper"},
        },
    }
    for level in (0, 0.01):
        hits = 0
        for seed in range(1, 11):
            data = np.column_stack([TIMES, measurements(level, seed)])
            terms = psoapps.discover(data, states=STATES, seed=seed).details["terms"]
            hits += recovered(terms, 0.1, [("V", "C*V")]) if level else recovered(terms, 1e-3)
        print(f"discover, noise {level:.0%}: {hits} of 10", flush=True)
    for label, keys in ways.items():
        results = [psoapps.solve("hiv", seed=seed, **keys) for seed in range(1, 11)]
        hits = sum(r.objective < 1e-3 and recovered(r.details["terms"], 1e-3) for r in results)
        losses = [result.objective for result in results]
        print(
            f"{label}: {hits} of 10, mean loss {np.mean(losses):.3g}, least {min(losses):.3g}, "
            f"median {np.median([result.seconds for result in results]):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    default = Path(__file__).parents[2] / "shared" / "data" / "ode" / "odebench_poly.json"
    job, where = sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else default
    if job == "hiv":
        hiv()
    elif where.is_file():
        {"odebench": odebench, "pysindy": pysindy}[job](where)
    else:
        print(f"Skipped: {where} is absent.")
