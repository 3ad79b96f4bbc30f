"""Discovery on recordings as they come: driven, partly measured, or of many states.

    python benchmarks/recordings.py ring [SEED...]
    python benchmarks/recordings.py driven
    python benchmarks/recordings.py hidden [--hide 1] [SYSTEM...]
    python benchmarks/recordings.py hiv
    python benchmarks/recordings.py tanks

Noise is normal, as a share of each state's standard deviation in its trajectory.
"""

import argparse
import json
import re
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from discovery import THRESHOLDS, names, noisy, pysindy_model
from scipy.integrate import solve_ivp

import psoapps
from psoapps.problems.hiv.data import START, TRUTH

SHARED = Path(__file__).parents[2] / "shared"
# Each has its terms and its start. The input u lies between 0 and 2.
DRIVEN = {
    "heated room": ({"x": {"1": 0.5, "x": -0.4, "u": 1.2}}, [3]),
    "harvested stock": ({"x": {"x": 1.5, "x**2": -0.3, "x*u": -0.7}}, [1]),
    "forced spring": ({"x": {"y": 1}, "y": {"x": -2, "y": -0.3, "u": 1}}, [1, 0]),
    "Duffing": ({"x": {"y": 1}, "y": {"x": -1, "y": -0.25, "x**3": -0.5, "u": 2}}, [0, 1]),
    "Van der Pol": ({"x": {"y": 1}, "y": {"x": -1, "y": 1, "x**2*y": -1, "u": 0.6}}, [1, 1]),
    "culled predators": (
        {"x": {"x": 1, "x*y": -0.5}, "y": {"y": -0.6, "x*y": 0.3, "y*u": -0.3}},
        [2, 1],
    ),
    "stirred reactor": (
        {"x": {"u": 2, "x*u": -1, "x**2": -1.2}, "y": {"x**2": 0.6, "y*u": -1}},
        [0.2, 0.1],
    ),
    "DC motor": ({"x": {"x": -2, "y": -1, "u": 3}, "y": {"x": 1.5, "y**2": -0.4}}, [0, 0.5]),
    "treated virus": (
        {
            "x": {"1": 1, "x": -0.2, "x*z": -0.5},
            "y": {"x*z": 0.5, "y": -0.6},
            "z": {"y": 2, "y*u": -0.8, "z": -1.5},
        },
        [4, 0.1, 0.5],
    ),
    "forced Lorenz": (
        {
            "x": {"x": -5, "y": 5, "u": 10},
            "y": {"x": 7, "y": -0.5, "x*z": -0.5},
            "z": {"z": -1.3, "x*y": 0.5},
        },
        [1, 1, 5],
    ),
}


def simulated(terms, start, t, drive=None):
    sums = (" + ".join(f"{x} * {term}" for term, x in own.items()) for own in terms.values())
    source = compile(f"[{', '.join(sums)}]", "rates", "eval")

    def rates(time, y):
        u = {} if drive is None else {"u": np.interp(time, t, drive)}
        return eval(source, dict(zip(terms, y, strict=True)) | u)

    step = np.inf if drive is None else t[1] - t[0]
    return solve_ivp(
        rates, t[[0, -1]], start, "LSODA", t, rtol=1e-10, atol=1e-12, max_step=step
    ).y.T


def ring(seeds):
    files, hits = [SHARED / "cases" / "series" / f"ring-{each}.csv" for each in "ab"], 0
    truth = {
        (f"x{k}", term)
        for k in range(8)
        for term in (f"x{k}", f"x{k}**2", "x{}*x{}".format(*sorted([k, (k + 1) % 8])))
    }
    for seed in seeds or range(1, 11):
        began, result = time.perf_counter(), psoapps.discover(files, seed=seed)
        found, seconds = names(result.details["terms"]), time.perf_counter() - began
        hits += found == truth
        print(
            f"seed {seed}: {len(found & truth)} true, {len(found - truth)} false, {seconds:.1f} s",
            flush=True,
        )
    print(f"exact: {hits}")


def by_pysindy(form, threshold, t, path, u, states):
    model = pysindy_model(form, threshold, t)
    model.fit(path, t=t, u=u[:, None], feature_names=[*states, "u"])
    labels = [
        "*".join(re.findall(r"[xyzu](?:\^\d)?", name)).replace("^", "**") or "1"
        for name in model.get_feature_names()
    ]
    return {(states[i], labels[j]) for i, j in np.argwhere(model.coefficients())}


def driven():
    """PySINDy gets the form and the threshold that do best, at each level or for each system."""
    t, cases = np.linspace(0, 30, 601), []
    for number, (terms, start) in enumerate(DRIVEN.values()):
        phases = np.random.default_rng(number).uniform(0, 2 * np.pi, 4)
        u = 1 + np.sin(np.outer(t, [0.31, 0.77, 1.3, 2.1]) + phases).sum(axis=1) / 4
        cases.append((terms, u, simulated(terms, start, t, u)))
    ways = list(product(("differences", "smoothed", "weak"), THRESHOLDS))
    print("| Noise | `discover` | PySINDy | With each system's best setting | Missed |")
    for level in (0, 0.01, 0.05):
        missed, theirs = [], []
        for title, (terms, u, exact) in zip(DRIVEN, cases, strict=True):
            [path], states = noisy([exact], level, 1), list(terms)
            table = {"t": t, **dict(zip(states, path.T, strict=True)), "u": u}
            found = psoapps.discover(table, inputs="u", seed=1).details["terms"]
            missed += [title] * (names(found) != names(terms))
            theirs.append([by_pysindy(*way, t, path, u, states) == names(terms) for way in ways])
        best, each = np.sum(theirs, axis=0).max(), np.any(theirs, axis=1).sum()
        print(
            f"| {level:.0%} | {10 - len(missed)} | {best} | {each} | {', '.join(missed)} |",
            flush=True,
        )


def predicts(title, terms, starts, t, seen):
    """Search on every start, and test on the same ones for twice as long, with new noise."""
    longer, states = np.arange(2 * len(t) - 1) * (t[1] - t[0]), list(terms)
    exact = [
        simulated(terms, start, longer)[:, [states.index(s) for s in seen]] for start in starts
    ]
    sds, rng = [0.01 * y[: len(t)].std(axis=0) for y in exact], np.random.default_rng(1)

    def tables(times):
        paths = (
            y[: len(times)] + sd * rng.normal(size=y[: len(times)].shape)
            for y, sd in zip(exact, sds, strict=True)
        )
        return [{"t": times, **dict(zip(seen, y.T, strict=True))} for y in paths]

    began = time.process_time()
    found = psoapps.discover(tables(t), hidden=1, test=tables(longer), seed=1).details
    ratio = max(
        np.array(list(found["test_rmse"].values())) / np.sqrt(np.mean(np.square(sds), axis=0))
    )
    size, seconds = len(names(found["terms"])), time.process_time() - began
    print(
        f"| {title} | {size} | {len(found['hidden'])} | {found['explained']} | "
        f"{ratio:.3g} | {seconds:.1f} |",
        flush=True,
    )
    return ratio <= 3


def hidden(wanted, hide):
    bench = json.loads((SHARED / "data" / "ode" / "odebench_poly.json").read_text())
    t = np.linspace(*bench["t_span"], bench["points"])
    print("| System | Terms | Hidden | Explained | Test error over noise | Seconds |")
    hits = [
        predicts(each["id"], each["terms"], each["initial_conditions"], t, [f"x{1 - hide}"])
        for each in bench["systems"]
        if len(each["states"]) == 2 and (not wanted or each["id"] in wanted)
    ]
    print(f"within three times the noise: {sum(hits)} of {len(hits)}")


def hiv():
    predicts("daily", TRUTH, [START], np.arange(60.0), ["C", "V"])
    predicts("four a day", TRUTH, [START], np.arange(240) / 4, ["C", "V"])


def tanks(seeds):
    folder = SHARED / "data" / "tanks"
    for seed in seeds or range(1, 6):
        keys = {"inputs": "u", "hidden": 1, "test": folder / "test.csv", "seed": seed}
        found = psoapps.discover(folder / "estimation.csv", **keys)
        size, errors = len(names(found.details["terms"])), found.details["test_rmse"]["y"]
        print(
            f"seed {seed}: {size} terms, {found.details['error']['y']:.3f} V in the fit and "
            f"{errors:.3f} V in the test, {found.seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("job", choices=["ring", "driven", "hidden", "hiv", "tanks"])
    parser.add_argument("numbers", nargs="*", type=int)
    parser.add_argument("--hide", type=int, default=1)
    given = parser.parse_intermixed_args()
    if given.job in ("driven", "hiv"):
        {"driven": driven, "hiv": hiv}[given.job]()
    elif not SHARED.is_dir():
        print(f"Skipped: {SHARED} is absent.")
    elif given.job == "hidden":
        hidden(given.numbers, given.hide)
    else:
        {"ring": ring, "tanks": tanks}[given.job](given.numbers)
