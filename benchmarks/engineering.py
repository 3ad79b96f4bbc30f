"""Hits on design problems, and time to the first hit, beside SciPy and pymoo.

    python benchmarks/engineering.py built-in [METHOD...]
    python benchmarks/engineering.py published [METHOD...]

A hit is feasible within 1e-6 and within 1e-4 relative of the best known value. Every method gets
the same batch evaluation, watched by one referee, and at most 200,000 evaluations.
"""

import csv
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution
from threadpoolctl import threadpool_limits

import psoapps
from psoapps.core.structure import Outputs
from psoapps.problems import ENGINEERING
from psoapps.workflows.problems import load_problem

BUDGET, SEEDS = 200_000, range(1, 11)
PUBLISHED = Path(__file__).parent / "published"


class FirstHit(BaseException):
    """The signal that ends a peer's run at its first hit, since the rest would only take time."""


class Referee:
    def __init__(self, problem, best_known):
        self.problem, self.best_known = problem, best_known
        self.equalities = np.array([each.equality for each in problem.constraints], dtype=bool)
        self.start, self.seconds_to_hit = time.perf_counter(), np.nan

    def hits(self, objective, slacks):
        close = self.problem.sign * (objective - self.best_known) <= 1e-4 * (
            abs(self.best_known) or 1
        )
        if slacks is None:
            return close
        return close & (np.where(self.equalities, -np.abs(slacks), slacks) >= -1e-6).all(axis=1)

    def watching(self, evaluation):
        def evaluate(values):
            outputs = evaluation(values)
            plain = outputs if isinstance(outputs, Outputs) else outputs[0]
            if np.isnan(self.seconds_to_hit) and self.hits(*plain[:2]).any():
                self.seconds_to_hit = time.perf_counter() - self.start
            return outputs

        return evaluate

    def for_peers(self, points):
        """Return objectives to minimise and slacks, with a failure as a large finite number."""
        evaluate = self.watching(self.problem.evaluate)
        objective, slacks, *_ = evaluate(self.problem.space.decode(np.ascontiguousarray(points)))
        if not np.isnan(self.seconds_to_hit):
            raise FirstHit
        slacks = np.empty((len(points), 0)) if slacks is None else slacks
        large = {"posinf": 1e30, "neginf": -1e30}
        return np.nan_to_num(self.problem.sign * objective, nan=1e30, **large), np.nan_to_num(
            slacks, nan=-1e30, **large
        )


def auto(referee, seed):
    """Run `auto` to its own stopping rule. Only its final answer can be a hit."""
    problem, watch = referee.problem, referee.watching
    structure = problem.structure
    detailed = vars(structure).keys() & {"components", "residuals"}
    structure = replace(structure, **{name: watch(getattr(structure, name)) for name in detailed})
    watched = replace(problem, evaluate=watch(problem.evaluate), structure=structure, readings=None)
    result = psoapps.solve(watched, seed=seed)
    if not (result.feasible and referee.hits(result.objective, None)):
        referee.seconds_to_hit = np.nan
    elif problem.sign * (result.objective - referee.best_known) < -1e-6 * abs(referee.best_known):
        print(f"{problem.name}, seed {seed}: {result.objective} beats the best known value")


def scipy_de(referee, seed, **options):
    """Run SciPy's differential evolution, with discrete variables as integer indices."""
    space = referee.problem.space
    lower, upper = space.box.lower.copy(), space.box.upper.copy()
    lower[space.discrete], upper[space.discrete] = 0, space.counts - 1

    def outputs(x):
        points = x.reshape(len(space), -1).T.copy()
        cells = space.with_numbers(points[0], np.rint(points[:, space.discrete]))
        points[:, space.discrete] = cells[:, space.discrete]
        return referee.for_peers(points)

    def slacks(x):
        return outputs(x)[1].T.reshape(-1, *x.shape[1:])

    equal = referee.equalities
    limits = NonlinearConstraint(slacks, np.where(equal, -1e-6, 0), np.where(equal, 1e-6, np.inf))
    differential_evolution(
        lambda x: outputs(x)[0].reshape(x.shape[1:]) if x.size else np.empty(0),
        list(zip(lower, upper, strict=True)),
        constraints=limits if len(equal) else (),
        integrality=space.discrete,
        maxiter=BUDGET // (15 * len(space)) - 1,
        vectorized=True,
        updating="deferred",
        rng=seed,
        **options,
    )


def pymoo_de(referee, seed):
    """Run pymoo's differential evolution with its defaults, for the whole budget."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Task(Problem):
        def _evaluate(self, x, out):
            out["F"], slacks = referee.for_peers(x)
            if slacks.size:
                out["G"] = np.where(referee.equalities, np.abs(slacks) - 1e-6, -slacks)

    box = referee.problem.space.box
    task = Task(
        n_var=box.dimension, n_ieq_constr=len(referee.equalities), xl=box.lower, xu=box.upper
    )
    minimize(task, DE(), ("n_eval", BUDGET), seed=seed)


METHODS = {
    "auto": auto,
    "scipy": scipy_de,
    "scipy-tuned": partial(scipy_de, tol=1e-8, polish=False),
    "pymoo": pymoo_de,
}


def cases(which):
    if which == "published":
        rows = csv.DictReader((PUBLISHED / "best_known.csv").read_text().splitlines())
        return [
            (load_problem(PUBLISHED / f"{r['name']}.yaml", {}), float(r["best_known"]))
            for r in rows
        ]
    problems = (load_problem(name, {}) for name in ENGINEERING)
    return [(problem, problem.best_known.value) for problem in problems]


def seconds_to_hit(method, problem, best_known, seed):
    referee = Referee(problem, best_known)
    with suppress(FirstHit):
        METHODS[method](referee, seed)
    return referee.seconds_to_hit


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    which, *methods = sys.argv[1:] or ["built-in"]
    totals = dict.fromkeys(methods or METHODS, 0)
    for method in totals:  # Imports and kernels are loaded before any clock starts.
        seconds_to_hit(method, *cases("built-in")[4], seed=0)
    print("| Case | " + " | ".join(totals) + " |")
    for problem, best_known in cases(which):
        cells = []
        for method in totals:
            times = np.array([seconds_to_hit(method, problem, best_known, seed) for seed in SEEDS])
            hits = int(np.isfinite(times).sum())
            totals[method] += hits
            cells.append(f"{hits}, {1e3 * np.nanmedian(times):.0f} ms" if hits else "0")
        print(f"| {problem.name} | " + " | ".join(cells) + " |", flush=True)
    print("| Hits | " + " | ".join(map(str, totals.values())) + " |")
