"""Fronts beside pymoo, at equal evaluations, as medians of seeds 1-10.

    python benchmarks/tradeoffs.py fixed|changing|many [NAME ...]

`fixed` has 25,000 evaluations, and at most 100 points on each front. The hypervolume's box is that
of the true front, or else of all runs together. `changing` has 30 periods of 1,000 evaluations, and
measures both sides alike: by the best 100 of all points evaluated in each period.

`many` has 5 and 8 objectives, 50,000 evaluations and 100 points. It gives the IGD from 5,000 points
spread at random over the true front, with each objective scaled by that front's range. The method
was developed with two and three objectives, and never on the WFG problems.
"""

import os
import sys
import time
from contextlib import suppress
from statistics import median

import numpy as np
from pymoo.algorithms.moo.dnsga2 import DNSGA2
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from threadpoolctl import threadpool_limits

import psoapps
from psoapps.core import problem as core
from psoapps.core.paths import CONFIGS
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.front import hypervolume, igd, joint_front, normalised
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
MANY_BUDGET = 50_000
DISTANCE_VARIABLES = {"dtlz1": 5, "dtlz2": 10, "wfg4": 10, "wfg9": 10}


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


def ours(problem, seed, budget=BUDGET):
    start = time.perf_counter()
    front = psoapps.solve(problem, seed=seed, evals=budget).front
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


def scalable(name, count):
    """Return one of pymoo's problems as ours, and points on its true front."""
    position = count - 1 if name.startswith("dtlz") else 2 * (count - 1)
    sizes = {} if name.startswith("dtlz") else {"k": position}
    task = get_problem(name, n_var=position + DISTANCE_VARIABLES[name], n_obj=count, **sizes)
    problem = core.Problem(
        name=name,
        title=name,
        space=Space(Variable(f"x{i}", 0, float(top)) for i, top in enumerate(task.xu)),
        objectives=tuple(core.Objective(f"f{i}") for i in range(count)),
        evaluate=lambda x: Outputs.of_several(task.evaluate(x)),
    )
    rng = np.random.default_rng(0)
    if name == "dtlz1":
        return problem, 0.5 * rng.dirichlet(np.ones(count), 5_000)
    sphere = np.abs(rng.standard_normal((5_000, count)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    return problem, sphere if name == "dtlz2" else sphere * 2 * np.arange(1, count + 1)


def nsga3(problem, seed, directions):
    start, task = time.perf_counter(), for_pymoo(problem, problem.evaluate)
    found = minimize(task, NSGA3(directions), ("n_eval", MANY_BUDGET), seed=seed)
    # Its own answer keeps only one point for each direction, so the whole population is scored.
    return joint_front([found.pop.get("F")]), time.perf_counter() - start


def many():
    ours(scalable("dtlz2", 5)[0], 0, 2_000)  # Kernels are loaded before any clock starts.
    print("| Problem | Objectives | IGD | NSGA-III | Hypervolume | NSGA-III | Share of its time |")
    for count in (5, 8):
        directions = get_reference_directions("energy", count, 100, seed=1)
        for name in sys.argv[2:] or DISTANCE_VARIABLES:
            problem, true = scalable(name, count)
            mine = [ours(problem, seed, MANY_BUDGET) for seed in SEEDS]
            theirs = [nsga3(problem, seed, directions) for seed in SEEDS]
            figures = [
                median(quality(normalised(f, true), normalised(true, true)) for f, _ in runs)
                for quality in (igd, hypervolume)
                for runs in (mine, theirs)
            ]
            share = median(a[1] / b[1] for a, b in zip(mine, theirs, strict=True))
            cells = " | ".join(f"{figure:.4f}" for figure in figures)
            print(f"| `{name}` | {count} | {cells} | {share:.2f} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    {"fixed": fixed, "changing": changing, "many": many}[sys.argv[1]]()
