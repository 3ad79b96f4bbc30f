"""`auto` on the problem files in designs/, with 200 and 2,000 variables.

    python benchmarks/large_formulas.py [NAME...]

Each optimum comes from a closed form or an equation in one unknown. The table has the median time
of seeds 1 to 3 to come within 0.1% of it, and the gap when seed 1 has up to 3 s or a minute.
"""

import sys
from pathlib import Path
from statistics import median

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import softmax

import psoapps

SECONDS = {200: 3, 2_000: 60}


def allocation(n):
    roots = np.linspace(1, 50, n) ** 0.25
    return roots.sum() * roots.mean() ** (1 / 3)


def chain(n):
    def links(tension):  # Each link's slope is the weight below it over the horizontal tension.
        return 2 / (n - 1) * np.exp(1j * np.arctan((np.arange(n - 1) - (n - 2) / 2) / tension))

    tension = brentq(lambda each: links(each).real.sum() - 1, 1e-3, 1e6)
    return links(tension).imag.cumsum().sum() / n


def stepped_beam(n):
    arm = np.linspace(500, 500 / n, n)
    sag = 50_000 * (arm**3 - (arm - 500 / n) ** 3) / (3 * 2e7) * 12

    def sections(price):  # As slender as allowed, until the width meets its lower bound.
        wide = np.maximum(
            (6 * 50_000 * arm / 14_000 / 400) ** (1 / 3), (price * sag / 8e4) ** (1 / 6)
        )
        narrow = np.maximum((6 * 50_000 * arm / 14_000) ** 0.5, (3 * price * sag) ** 0.25)
        return np.maximum(wide, 1), np.where(wide > 1, 20 * wide, np.clip(narrow, 5, 20))

    def excess(price):
        width, depth = sections(price)
        return (sag / (width * depth**3)).sum() - 2.5

    return 500 / n * np.dot(*sections(brentq(excess, 1e-9, 1e12)))


def entropy(n):
    t = np.linspace(0, 1, n)
    p = softmax(brentq(lambda rate: softmax(rate * t) @ t - 0.2, -50, 50) * t)
    return p @ np.log(p)


def monotone(n):
    t = np.linspace(0, 1, n)
    rough = t + np.sin(900 * t**2)
    return np.mean((isotonic_regression(rough).x - rough) ** 2)


def water_filling(n):
    noise = 1.1 + np.sin(np.linspace(0, 40, n))
    level = brentq(lambda each: np.maximum(each - noise, 0).mean() - 0.5, 0, 10)
    return np.log2(np.maximum(level / noise, 1)).mean()


# The optimum, the variables for each `n`, and the sign for minimising. The first three are
# those that `auto` was developed on.
DESIGNS = {
    "allocation": (allocation, 1, 1),
    "stepped-beam": (stepped_beam, 2, 1),
    "chain": (chain, 2, 1),
    "entropy": (entropy, 1, 1),
    "monotone": (monotone, 1, 1),
    "water-filling": (water_filling, 1, -1),
}


def measured(name, variables):
    optimum, per_n, sign = DESIGNS[name]
    path, n = Path(__file__).with_name("designs") / f"{name}.yaml", variables // per_n
    best, options = optimum(n), {"settings": {"n": n}, "time": SECONDS[variables]}
    target = best + sign * 1e-3 * abs(best)
    runs = [psoapps.solve(path, seed=seed, target=target, **options) for seed in (1, 2, 3)]
    seconds = median(run.seconds if run.stop == "target" else np.inf for run in runs)
    whole = psoapps.solve(path, seed=1, **options)
    gap = sign * (whole.objective - best) / abs(best) if whole.feasible else np.inf
    proven = ", proven" * whole.details.get("proven", False)
    return f"{seconds:.2f} s | {whole.seconds:.1f} s, {gap:.0e}{proven}"


if __name__ == "__main__":
    psoapps.solve("heat-exchangers", evals=200)  # Compiling is not timed.
    print("| Design | 200: to 0.1% | Whole run, gap | 2,000: to 0.1% | Whole run, gap |")
    print("|---" * 5 + "|")
    for name in sys.argv[1:] or DESIGNS:
        print(f"| {name} | {' | '.join(measured(name, size) for size in SECONDS)} |", flush=True)
