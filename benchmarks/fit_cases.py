"""The public ODE cases: hits, standard errors, and time to the verified loss beside lmfit.

    python benchmarks/fit_cases.py hits [FOLDER]
    python benchmarks/fit_cases.py race [FOLDER]

FOLDER holds a folder for each case, with case.json and data.csv. A hit is within 1e-4 relative of
the verified loss.
"""

import json
import math
import sys
import time
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path

import lmfit
import numpy as np
from scipy.integrate import odeint

import psoapps

MODEL_KEYS = ("equations", "initial", "t0", "constants", "parameters", "observe", "loss")
PATIENCE = 30.0  # Seconds, after which lmfit is credited with a hit that it has not made.


def cases(folder):
    for path in sorted(folder.glob("*/case.json")):
        case = json.loads(path.read_text())
        yield (
            path.parent.name,
            {key: case[key] for key in MODEL_KEYS},
            path.parent,
            case["verified"],
        )


def hits(folder):
    total = 0
    print("| Case | Hits | Seconds, with intervals | Largest gap in a standard error | Verdict |")
    for name, model, place, verified in cases(folder):
        results, seconds, gaps = [], [], []
        for seed in range(1, 11):
            began = time.perf_counter()
            results.append(psoapps.fit(model, place / "data.csv", seed=seed))
            seconds.append(time.perf_counter() - began)
            found = results[-1].details["uncertainty"]
            gaps += [
                abs((found[key]["standard_error"] or math.inf) / error - 1)
                for key, error in verified["standard_errors"].items()
                if error
            ]
        count = sum(result.objective <= verified["loss"] * (1 + 1e-4) for result in results)
        verdicts = {result.summary[0].partition("; ")[2] for result in results}
        total += count
        print(f"| {name} | {count} | {np.median(seconds):.2f} | {max(gaps):.2%} | {verdicts} |")
    print(f"{total} hits")


class Rival:
    """lmfit's differential evolution over odeint, on the same scales, restarted until a hit."""

    def __init__(self, model, data, goal):
        self.model, self.goal = model, goal
        self.data = np.genfromtxt(data, delimiter=",", names=True)
        self.times, self.rows = np.unique([model["t0"], *self.data["t"]], return_inverse=True)
        self.scope = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, **model["constants"]}
        names = ", ".join(model["parameters"])

        def function(expressions):
            body = ", ".join(map(str, expressions))
            states = ", ".join(model["equations"])
            exec(f"def f(y_, t, {names}):\n [{states}] = y_\n return [{body}]", self.scope)
            return self.scope["f"]

        self.rates = function(model["equations"].values())
        self.initial = function(model["initial"][state] for state in model["equations"])
        self.observe = function(model["observe"].values())

    def residuals(self, parameters):
        specs = self.model["parameters"].values()
        pairs = zip(parameters.valuesdict().values(), specs, strict=True)
        values = tuple(10**x if spec["scale"] == "log" else x for x, spec in pairs)
        start = self.initial([0] * len(self.model["equations"]), 0, *values)
        path = odeint(self.rates, start, self.times, values)[self.rows[1:]]
        fitted = np.array(self.observe(path.T, 0, *values))
        measured = np.array([self.data[column] for column in self.model["observe"]])
        gaps = np.log(fitted / measured) if self.model["loss"] == "log-sse" else fitted - measured
        gaps = np.nan_to_num(gaps[~np.isnan(measured)], nan=1e50).clip(-1e50, 1e50)
        if gaps @ gaps <= self.goal or time.perf_counter() - self.began > PATIENCE:
            raise TimeoutError
        return gaps

    def seconds_to_hit(self, seed):
        parameters = lmfit.Parameters()
        for name, spec in self.model["parameters"].items():
            low, high = np.log10(spec["bounds"]) if spec["scale"] == "log" else spec["bounds"]
            parameters.add(f"p_{name}", (low + high) / 2, min=low, max=high)
        self.began = time.perf_counter()
        with suppress(TimeoutError), warnings.catch_warnings(action="ignore"):
            for attempt in count():
                method = {"method": "differential_evolution", "seed": 1000 * seed + attempt}
                lmfit.minimize(self.residuals, parameters, **method)
        return time.perf_counter() - self.began


def race(folder):
    ratios = []
    print("| Case | psoapps, ms | lmfit, ms | Ratio |")
    for name, model, place, verified in cases(folder):
        goal, data = verified["loss"] * (1 + 1e-4), place / "data.csv"
        rival, times = Rival(model, data, goal), []
        for seed in range(1, 4):
            result = psoapps.fit(model, data, seed=seed, target=goal)
            assert result.stop == "target"
            times.append((result.seconds, rival.seconds_to_hit(seed)))
        ours, theirs = np.median(times, axis=0)
        ratios.append(theirs / ours)
        print(f"| {name} | {1e3 * ours:.1f} | {1e3 * theirs:.0f} | {ratios[-1]:.0f} |", flush=True)
    print(f"median ratio {np.median(ratios):.0f}")


if __name__ == "__main__":
    default = Path(__file__).parents[2] / "shared" / "data" / "ode"
    job, where = sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else default
    if not where.is_dir():
        print(f"Skipped: {where} is absent.")
        sys.exit()
    {"hits": hits, "race": race}[job](where)
