"""Plain curves: `python benchmarks/curves.py random|unseen [COUNT [FIRST]]`, or `nist [WAY...]`.

A random curve is a hit if its sum of squares is within 0.1% of that which SciPy reaches from the
true values. `unseen` has families of curves that the search was not developed on.
"""

import math
import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import psoapps

NIST = Path(__file__).parents[2] / "shared" / "data" / "nist"
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "abs", "pi")}

# Each parameter is drawn by its kind, from a column's start and span and a height.
KINDS = {
    "height": lambda rng, start, span, height: height * rng.uniform(0.4, 1),
    "place": lambda rng, start, span, height: start + span * rng.uniform(0.1, 0.9),
    "width": lambda rng, start, span, height: span * 10 ** rng.uniform(-2, -1),
    "period": lambda rng, start, span, height: span / rng.uniform(1.5, 25),
    "frequency": lambda rng, start, span, height: 2 * np.pi * rng.uniform(1.5, 25) / span,
    "phase": lambda rng, start, span, height: rng.uniform(0.3, 6),
    "rate": lambda rng, start, span, height: rng.uniform(1, 5) / span,
    "power": lambda rng, start, span, height: rng.uniform(1, 4),
}
# A family has a formula, its parameters' kinds, and the most decades that x may start from 0.
FAMILIES = {
    "random": {
        "peak": ("c + A*exp(-(x - m)**2/(2*s**2))", "c height A height m place s width", 4),
        "two peaks": (
            "A*exp(-(x - m)**2/(2*s**2)) + B*exp(-(x - n)**2/(2*u**2))",
            "A height m place s width B height n place u width",
            3,
        ),
        "wave": ("c + A*sin(w*x + p)", "c height A height w frequency p phase", 1),
        "step": ("c + A/(1 + exp(-(x - m)/s))", "c height A height m place s width", 4),
        "growth": ("A*exp(k*x)", "A height k rate", 1.5),
    },
    "unseen": {
        "Lorentzian": ("c + A*g**2/((x - m)**2 + g**2)", "c height A height m place g width", 4),
        "ringing": ("A*exp(-k*x)*cos(2*pi*x/T + p)", "A height k rate T period p phase", None),
        "two tones": ("A*sin(w*x) + B*cos(v*x)", "A height w frequency B height v frequency", None),
        "Gompertz": ("A*exp(-exp(-(x - m)/s))", "A height m place s width", 4),
        "Hill": ("c + A*x**n/(K**n + x**n)", "c height A height K place n power", None),
        "pulse": ("A*(tanh((x - m)/s) - tanh((x - n)/s))", "A height m place s width n place", 3),
    },
}


def random_curve(families, number):
    """Return a family's name and formula, the data, the true values and sloppy starts or none."""
    rng = np.random.default_rng(number)
    name, (formula, words, decades) = list(families.items())[number % len(families)]
    span, height = 10 ** rng.uniform(-3, 6), 10 ** rng.uniform(-4, 5)
    start = span * 10 ** rng.uniform(-1, decades) if decades and rng.random() < 0.7 else 0.0
    x = start + span * np.sort(rng.random(200) if rng.random() < 0.5 else np.linspace(0, 1, 200))
    kinds = dict(zip(words.split()[::2], words.split()[1::2], strict=True))
    truth = {key: KINDS[kind](rng, start, span, height) for key, kind in kinds.items()}
    if name == "growth":
        truth["A"] *= math.exp(-truth["k"] * start)
    y = curve(formula, x, truth)
    y = y + rng.normal(0, np.ptp(y) * rng.uniform(0.01, 0.06), len(x))
    starts = {
        key: abs(value + span * rng.normal(0, 0.1))
        if kinds[key] == "place"
        else value * 3 ** rng.uniform(-1, 1)
        for key, value in truth.items()
    }
    return name, formula, x, y, truth, starts if rng.random() < 0.5 else {}


def curve(formula, x, values):
    return eval(formula, FUNCTIONS | {"x": x}, dict(values))  # The formulas are those above.


def best_known(formula, x, y, truth):
    def residuals(values):
        return (curve(formula, x, zip(truth, values, strict=True)) - y) / np.ptp(y)

    found = least_squares(residuals, [*truth.values()], x_scale="jac", bounds=(0, np.inf))
    return 2 * found.cost * np.ptp(y) ** 2


def by_lmfit(formula, x, y, names, starts):
    """Return lmfit's sum of squares. It needs a start, so a missing one is 1."""
    import lmfit

    parameters = lmfit.create_params(**{key: starts.get(key, 1.0) for key in names})
    try:
        found = lmfit.minimize(lambda p: curve(formula, x, p.valuesdict()) - y, parameters)
    except (ValueError, ArithmeticError):  # The model gave NaN, or overflowed.
        return math.inf, False
    return found.chisqr, found.success


def random_curves(families, count=300, first=0):
    tally, seconds = Counter(), []
    for number in range(first, first + count):
        name, formula, x, y, truth, starts = random_curve(families, number)
        parameters = {key: {"start": starts[key]} if starts else None for key in truth}
        model = {"independent": ["x"], "observe": {"y": formula}, "loss": "sse"}
        before = time.process_time()
        result = psoapps.fit(model | {"parameters": parameters}, {"x": x, "y": y}, seed=1)
        seconds.append(time.process_time() - before)
        goal = 1.001 * best_known(formula, x, y, truth)
        theirs, success = by_lmfit(formula, x, y, truth, starts)
        strong = any("strong evidence" in line for line in result.summary)
        tally["psoapps hits"] += result.objective <= goal
        tally["psoapps wrong, with strong evidence"] += strong and result.objective > goal
        tally["lmfit hits"] += theirs <= goal
        tally["lmfit wrong, with success"] += success and theirs > goal
        if result.objective > goal:
            print(f"Missed {number}, {name}, by a factor of {result.objective / goal:.4g}")
    for what, number in tally.items():
        print(f"{what}: {number} of {count}")
    print(f"Median CPU time, with intervals: {np.median(seconds):.2f} s")


def read_nist(path):
    """Return the formula, the data, rows of (start 1, start 2, value, error), and the optimum."""
    text = path.read_text()
    logged, formula = re.search(
        r"^ +(log\[)?y\]? += (.*?)\+ +e\s", text, re.DOTALL | re.MULTILINE
    ).groups()
    formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
    rows = {name: [*map(float, row.split())] for name, row in re.findall(r"(b\d) =(.*E.*)", text)}
    header, *lines = text.rpartition("Data:")[2].strip().splitlines()
    data = dict(zip(header.split(), np.loadtxt(lines).T, strict=True))
    data["y"] = np.log(data["y"]) if logged else data["y"]
    return formula, data, rows, float(re.search(r"Sum of Squares: +(\S+)", text)[1])


WAYS = {
    "start-1": lambda row: {"start": row[0]},
    "start-2": lambda row: {"start": row[1]},
    "signs": lambda row: None if row[2] > 0 else {"bounds": [-math.inf, 0]},
    "open": lambda row: {"bounds": [-math.inf, math.inf]},
}


def nist(ways):
    """With a start, 6 digits of each estimate and 3 of each error. Without, the sum of squares."""
    for way in ways:
        hits = 0
        for path in sorted(NIST.glob("*.dat")):
            formula, data, rows, least = read_nist(path)
            model = {"independent": list(data)[1:], "observe": {"y": formula}, "loss": "sse"}
            parameters = {name: WAYS[way](row) for name, row in rows.items()}
            result = psoapps.fit(model | {"parameters": parameters}, data, seed=1)
            found = [result.parameters[key] for key in ("estimate", "standard_error")]
            gaps = np.abs(found / np.array([*rows.values()]).T[2:] - 1).max(axis=1)
            hit = result.objective <= least * (1 + 1e-6) + 1e-22
            hit = bool((gaps < [1e-6, 1e-3]).all()) if way.startswith("start") else hit
            hits += hit
            if not hit:
                print(f"Missed {path.stem}: {result.objective:.7g} for {least:.7g}, gaps {gaps}")
        print(f"{way}: {hits} of 27")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, *rest = sys.argv[1:]
    if job != "nist":
        random_curves(FAMILIES[job], *map(int, rest))
    elif NIST.is_dir():
        nist(rest or WAYS)
    else:
        print(f"Skipped: {NIST} is absent.")
