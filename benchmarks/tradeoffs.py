"""Fronts beside pymoo, at equal evaluations, as medians of seeds 1-10.

    python benchmarks/tradeoffs.py fixed|changing

`fixed` has 25,000 evaluations, and at most 100 points on each front. The hypervolume's box is that
of the true front, or else of all runs together. `changing` has 30 periods of 1,000 evaluations, and
measures both sides alike: by the best 100 of all points evaluated in each period.
"""

import os
import sys
import time
from contextlib import suppress
from statistics import median

import numpy as np
from pymoo.algorithms.moo.dnsga2 import DNSGA2
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

import psoapps
from psoapps.core.paths import CONFIGS
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.front import hypervolume, joint_front
from psoapps.workflows.problems import load_problem

SEEDS, BUDGET = range(1, 1 + int(os.environ.get("SEEDS", "10"))), 25_000
FIXED = [
    "zdt1",
    "zdt2",
    "zdt3",
    "zdt4",
    "zdt6",
    "dtlz2",
    *sorted((CONFIGS / "tradeoffs").glob("*.yaml")),
]


def for_pymoo(problem, evaluate):
    class Task(Problem):
        def _evaluate(self, x, out, *_, **__):
            outputs = evaluate(x)
            out["F"] = outputs.objectives
            if problem.constraints:
                out["G"] = -outputs.slacks

    box = problem.space.box
    sizes = {"n_obj": len(problem.objectives), "n_ieq_constr": len(problem.constraints)}
    return Task(n_var=box.dimension, xl=box.lower, xu=box.upper, **sizes)


def ours(problem, seed):
    start = time.perf_counter()
    front = psoapps.solve(problem, seed=seed, evals=BUDGET).front
    seconds = time.perf_counter() - start
    return np.array([[row[each.name] for each in problem.objectives] for row in front]), seconds


def nsga2(problem, seed):
    start = time.perf_counter()
    found = minimize(for_pymoo(problem, problem.evaluate), NSGA2(), ("n_eval", BUDGET), seed=seed)
    return found.F, time.perf_counter() - start


def fixed():
    ours(load_problem(FIXED[-1], {}), 0)  # Imports and kernels are loaded before any clock starts.
    print("| Problem | Hypervolume | NSGA-II | Share of its time |")
    for name in FIXED:
        problem = load_problem(name, {})
        mine, theirs = zip(*((ours(problem, s), nsga2(problem, s)) for s in SEEDS), strict=True)
        frame = (
            problem.true_front()
            if problem.true_front
            else joint_front([f for f, _ in (*mine, *theirs)])
        )
        volumes = [median(hypervolume(f, frame) for f, _ in runs) for runs in (mine, theirs)]
        share = median(a[1] / b[1] for a, b in zip(mine, theirs, strict=True))
        print(
            f"| `{problem.name}` | {volumes[0]:.4f} | {volumes[1]:.4f} | {share:.2f} |", flush=True
        )


def dnsga2(problem, seed):
    periods = problem.changes.period
    referee = Evaluator(problem, Budget(30 * periods))
    with suppress(Stopped):
        minimize(for_pymoo(problem, referee.outputs), DNSGA2(), ("n_gen", 10**6), seed=seed)
    referee.front.close_period(problem.changes.true_front(29))
    return np.mean(referee.front.distances)


def changing():
    print("| Problem | MIGD | D-NSGA-II |")
    for number in range(1, 15):
        problem = load_problem(f"df{number}", {})
        mine = median(psoapps.solve(problem, seed=seed).details["migd"] for seed in SEEDS)
        theirs = median(dnsga2(problem, seed) for seed in SEEDS)
        print(f"| `{problem.name}` | {mine:.3g} | {theirs:.3g} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    {"fixed": fixed, "changing": changing}[sys.argv[1]]()
