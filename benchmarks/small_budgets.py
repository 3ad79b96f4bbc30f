"""The engineering cases as black boxes, at 30 evaluations for each variable.

    python benchmarks/small_budgets.py [METHOD...]

Each cell is the median over seeds of how far the best feasible point is above the best known value,
as a share of it. Every method searches the same box, and a referee keeps its best.
"""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution
from threadpoolctl import threadpool_limits

import psoapps
from psoapps.core.structure import Structure
from psoapps.problems import ENGINEERING
from psoapps.workflows.problems import load_problem

PER_VARIABLE, SEEDS = 30, range(1, 6)


class Spent(BaseException):
    pass


class Referee:
    def __init__(self, problem):
        self.problem, self.box = problem, problem.space.box
        self.equalities = np.array([each.equality for each in problem.constraints], dtype=bool)
        self.budget, self.best, self.seen = PER_VARIABLE * len(problem.space), np.inf, {}

    def evaluate(self, values):
        outputs = self.problem.evaluate(values)
        objective, excess = self.read(outputs)
        self.best = min([self.best, *objective[(excess <= 0).all(axis=1)]])
        return outputs

    def read(self, outputs):
        """Return objectives to minimise, and how far each constraint is from passing."""
        slacks = np.empty((len(outputs.objective), 0)) if outputs.slacks is None else outputs.slacks
        excess = np.where(self.equalities, np.abs(slacks), -slacks) - 1e-6
        objective = self.problem.sign * outputs.objective
        return tuple(np.nan_to_num(x, nan=1e30, posinf=1e30) for x in (objective, excess))

    def at(self, point):
        """Evaluate a point for a peer. As for psoapps, a repeated point costs nothing."""
        values = self.problem.space.decode(np.array([point], dtype=float))
        if (key := values.tobytes()) not in self.seen:
            if len(self.seen) == self.budget:
                raise Spent
            self.seen[key] = [each[0] for each in self.read(self.evaluate(values))]
        return self.seen[key]


def auto(referee, seed):
    box = replace(referee.problem, evaluate=referee.evaluate, structure=Structure(), readings=None)
    result = psoapps.solve(box, seed=seed, evals=referee.budget)
    referee.best = box.sign * result.objective if result.feasible else np.inf


def scipy_de(referee, seed):
    """Run SciPy with 5 members a variable, since the default 15 would leave two generations."""
    limits = NonlinearConstraint(lambda x: referee.at(x)[1], -np.inf, 0)
    differential_evolution(
        lambda x: referee.at(x)[0],
        list(zip(referee.box.lower, referee.box.upper, strict=True)),
        constraints=limits if len(referee.equalities) else (),
        popsize=5,
        tol=0,
        polish=False,
        rng=seed,
    )


def pymoo_pso(referee, seed):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Task(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], excess = referee.at(x)
            if excess.size:
                out["G"] = excess

    box, count = referee.box, len(referee.equalities)
    task = Task(n_var=box.dimension, n_ieq_constr=count, xl=box.lower, xu=box.upper)
    minimize(task, PSO(), ("n_eval", 3 * referee.budget), seed=seed)


def optuna_tpe(referee, seed):
    import optuna

    def objective(trial):
        edges = enumerate(zip(referee.box.lower, referee.box.upper, strict=True))
        value, excess = referee.at([trial.suggest_float(f"x{i}", *each) for i, each in edges])
        trial.set_user_attr("excess", excess.tolist())
        return value

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    limits = (lambda trial: trial.user_attrs["excess"]) if len(referee.equalities) else None
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=limits)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=referee.budget)


METHODS = {"auto": auto, "scipy": scipy_de, "pymoo": pymoo_pso, "optuna": optuna_tpe}


def median_gap(method, problem):
    gaps, known = [], problem.sign * problem.best_known.value
    for seed in SEEDS:
        referee = Referee(problem)
        with suppress(Spent):
            METHODS[method](referee, seed)
        gaps.append(max(referee.best - known, 0) / (abs(known) or 1))
    return float(np.median(gaps))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    methods, wins = sys.argv[1:] or list(METHODS), 0
    print("| Case | " + " | ".join(methods) + " |")
    for name in ENGINEERING:
        first, *others = gaps = [median_gap(method, load_problem(name, {})) for method in methods]
        wins += all(first < other for other in others)
        print(f"| `{name}` | " + " | ".join(f"{gap:.2g}" for gap in gaps) + " |", flush=True)
    print(f"{methods[0]} has the best median on {wins} of {len(ENGINEERING)}")
