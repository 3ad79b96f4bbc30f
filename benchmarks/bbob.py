"""The share of BBOB's targets that `auto` reaches, beside BIPOP-CMA-ES.

    python benchmarks/bbob.py [--dimensions 5,10,20] [--instances 4-8] [METHOD...]

Each of the 24 functions gets 2,000 evaluations for each variable, and has 51 targets, from 1e2 to
1e-8 above its minimum. No method is told the minimum, so each runs to its own stopping rule or to
the budget. A METHOD is `bipop` (pycma), `auto` or one of our algorithms, which then runs alone.
`auto` was tuned on instances 1 to 3.
"""

import argparse
import time
import warnings
from contextlib import suppress

import cocoex
import numpy as np
from threadpoolctl import threadpool_limits

import psoapps

EVALUATIONS_PER_VARIABLE = 2_000
TARGETS = np.logspace(2, -8, 51)
GROUPS = {
    "Separable": range(1, 6),
    "Moderate": range(6, 10),
    "Ill-conditioned": range(10, 15),
    "Multimodal": range(15, 20),
    "Weak structure": range(20, 25),
}


class Spent(BaseException):
    """The signal that ends a peer's run exactly at the budget."""


class Referee:
    def __init__(self, function, dimension, instance):
        self.problem = cocoex.BareProblem("bbob", function, dimension, instance)
        self.dimension, self.budget = dimension, EVALUATIONS_PER_VARIABLE * dimension
        self.evaluations, self.least = 0, np.inf

    def __call__(self, x):
        if self.evaluations == self.budget:
            raise Spent
        value = self.problem(x)
        self.evaluations, self.least = self.evaluations + 1, min(self.least, value)
        return value

    @property
    def share(self):
        return np.mean(self.least - self.problem.best_value() <= TARGETS)


def bipop(referee, seed):
    import cma

    rng = np.random.default_rng(seed)
    options = {"maxfevals": referee.budget, "seed": seed, "verbose": -9, "verb_log": 0}
    with suppress(Spent):
        cma.fmin2(
            referee,
            lambda: rng.uniform(-4, 4, referee.dimension),
            2,
            options,
            restarts=9,
            bipop=True,
        )


def measure(method, function, dimension, instance):
    """Return the share of the targets, the processor's seconds and the wall's."""
    referee, seed = Referee(function, dimension, instance), 100 * instance + function
    began = time.process_time(), time.perf_counter()
    if method == "bipop":
        bipop(referee, seed)
    else:
        bounds, alone = [(-5, 5)] * dimension, {"method": method, "refine": method == "auto"}
        psoapps.minimize(referee, bounds, max_evals=referee.budget, rng=seed, **alone)
    return referee.share, time.process_time() - began[0], time.perf_counter() - began[1]


def numbers(text):
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["auto", "bipop"])
    parser.add_argument("--dimensions", type=numbers, default="5,10,20")
    parser.add_argument("--instances", type=numbers, default="4-8")
    parser.add_argument("--each", action="store_true", help="also give each function's share")
    chosen = parser.parse_args()
    for method in chosen.methods:  # Imports and kernels are loaded before any clock starts.
        measure(method, 24, 2, 1)
    print(f"| Variables | Method | {' | '.join(GROUPS)} | All | Processor, s | Wall, s |")
    for dimension in chosen.dimensions:
        for method in chosen.methods:
            runs = np.array(
                [[measure(method, f, dimension, i) for i in chosen.instances] for f in range(1, 25)]
            )
            shares = runs[:, :, 0].mean(axis=1)
            groups = [shares[np.array(members) - 1].mean() for members in GROUPS.values()]
            cells = [f"{share:.3f}" for share in (*groups, shares.mean())]
            cells += [f"{seconds:.1f}" for seconds in runs[:, :, 1:].sum(axis=(0, 1))]
            print(f"| {dimension} | {method} | {' | '.join(cells)} |", flush=True)
            if chosen.each:
                print(*(f"f{number} {share:.2f}" for number, share in enumerate(shares, 1)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    main()
