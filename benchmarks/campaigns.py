"""Campaigns of 8 batches of 4, beside Optuna's Gaussian-process sampler and its TPE.

    python benchmarks/campaigns.py [--seeds 10] [--methods suggest,gp,tpe] [NAME...]
    python benchmarks/campaigns.py time

The regret is the true value of the run that a method calls best, less the minimum. Noise has a
standard deviation of 5% of the distance from the function's minimum to its median. Each seed
shifts the bounds a little, so that no optimum sits at a centre or a corner.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

import psoapps

BATCHES, BATCH = 8, 4
WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
RATES = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
}
CENTRES = {
    3: [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    6: [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
}


def branin(x):
    a, b = x
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def hartmann(x):
    squares = (x - 1e-4 * np.array(CENTRES[len(x)])) ** 2
    return -WEIGHTS @ np.exp(-(np.array(RATES[len(x)]) * squares).sum(axis=1))


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def ackley(x):
    waves = np.exp(np.cos(2 * np.pi * x).mean())
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean())) - waves


def levy(x):
    w = 1 + (x - 1) / 4
    inner = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum()
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def styblinski(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def beale(x):
    a, b = x
    return sum((c - a + a * b**k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1))


def zakharov(x):
    total = np.arange(1, len(x) + 1) @ x / 2
    return x @ x + total**2 + total**4


def michalewicz(x):
    return -(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20).sum()


def griewank(x):
    return 1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(1, len(x) + 1))).prod()


# Each has its bounds and its minimum.
DEVELOPED_ON = {
    "branin": (branin, [(-5, 10), (0, 15)], 0.397887),
    "camel": (camel, [(-3, 3), (-2, 2)], -1.031628),
    "hartmann-3": (hartmann, [(0, 1)] * 3, -3.86278),
    "rosenbrock-4": (rosenbrock, [(-2, 2)] * 4, 0),
    "ackley-5": (ackley, [(-10, 15)] * 5, 0),
    "hartmann-6": (hartmann, [(0, 1)] * 6, -3.32237),
}
HELD_OUT = {
    "beale": (beale, [(-4.5, 4.5)] * 2, 0),
    "michalewicz": (michalewicz, [(0, np.pi)] * 2, -1.801303),
    "styblinski-3": (styblinski, [(-5, 5)] * 3, -3 * 39.166166),
    "levy-4": (levy, [(-10, 10)] * 4, 0),
    "zakharov-4": (zakharov, [(-5, 10)] * 4, 0),
    "griewank-8": (griewank, [(-400, 600)] * 8, 0),
}
FUNCTIONS = DEVELOPED_ON | HELD_OUT


@cache
def noise_of(name):
    function, bounds, least = FUNCTIONS[name]
    points = np.random.default_rng(0).uniform(*np.transpose(bounds), (2000, len(bounds)))
    return 0.05 * (np.median(list(map(function, points))) - least)


def problem_for(bounds, noisy):
    variables = {f"x{i}": tuple(each) for i, each in enumerate(bounds)}
    return psoapps.Problem(variables=variables, measured=["y"], minimize="y", noisy=noisy)


def by_suggest(measure, bounds, noisy, seed):
    problem, names = problem_for(bounds, noisy), [f"x{i}" for i in range(len(bounds))]
    table = {name: [] for name in [*names, "y"]}
    for _ in range(BATCHES):
        new = psoapps.suggest(problem, table, count=BATCH, seed=seed).suggested
        for name in names:
            table[name] += new[name]
        table["y"] += [measure(np.array(x)) for x in zip(*map(new.get, names), strict=True)]
    return np.array(list(psoapps.suggest(problem, table, count=1, seed=seed).variables.values()))


def study_for(kind, noisy, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    if kind == "tpe":
        return optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=seed, constant_liar=True)
        )
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=not noisy)
    return optuna.create_study(sampler=sampler)


def asked(study, bounds):
    trials = []
    for _ in range(BATCH):
        trial = study.ask()
        point = [trial.suggest_float(f"x{i}", *each) for i, each in enumerate(bounds)]
        trials.append((trial, np.array(point)))
    return trials


def by_optuna(kind, measure, bounds, noisy, seed):
    study = study_for(kind, noisy, seed)
    for _ in range(BATCHES):
        for trial, point in asked(study, bounds):
            study.tell(trial, measure(point))
    return np.array(list(study.best_params.values()))


def regret(job):
    method, name, noisy, seed = job
    (function, bounds, least), rng = FUNCTIONS[name], np.random.default_rng(seed)
    shifts = np.ptp(bounds, axis=1) * rng.uniform(-0.05, 0.05, len(bounds))
    bounds = (bounds + shifts[:, None]).round(4).tolist()

    def measure(x):
        return float(function(x) + noisy * noise_of(name) * rng.normal())

    arguments = measure, bounds, noisy, seed
    with threadpool_limits(1):
        best = by_suggest(*arguments) if method == "suggest" else by_optuna(method, *arguments)
    return function(best) - least


def times():
    import optuna

    print("| Function | `suggest` | Optuna's GP |")
    for name in ("branin", "branin", "hartmann-6", "griewank-8"):  # The first only warms up.
        function, bounds, _ = FUNCTIONS[name]
        points = np.random.default_rng(1).uniform(*np.transpose(bounds), (200, len(bounds)))
        table = {f"x{i}": x for i, x in enumerate(points.T)} | {"y": list(map(function, points))}
        ranges = {f"x{i}": optuna.distributions.FloatDistribution(*x) for i, x in enumerate(bounds)}
        ours, theirs = [], []
        for seed in range(5):
            study = study_for("gp", False, seed)
            for point, value in zip(points, table["y"], strict=True):
                given = dict(zip(ranges, point, strict=True))
                study.add_trial(
                    optuna.create_trial(params=given, distributions=ranges, value=value)
                )
            began = time.perf_counter()
            asked(study, bounds)
            middle = time.perf_counter()
            psoapps.suggest(problem_for(bounds, False), table, count=BATCH, seed=seed)
            ours.append(time.perf_counter() - middle)
            theirs.append(middle - began)
        print(f"| {name} | {np.median(ours):.2f} s | {np.median(theirs):.2f} s |", flush=True)


def regrets(names, methods, seeds, workers):
    print(f"| Function | Noise | {' | '.join(methods)} |")
    with ProcessPoolExecutor(workers) as pool:
        for name in names:
            for noisy in (False, True):
                jobs = ([(method, name, noisy, seed) for seed in seeds] for method in methods)
                cells = (f"{np.median(list(pool.map(regret, each))):.3g}" for each in jobs)
                print(f"| {name} | {'yes' if noisy else 'no'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(FUNCTIONS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", default="suggest,gp,tpe")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    if given.names == ["time"]:
        times()
    else:
        regrets(given.names, given.methods.split(","), range(1, given.seeds + 1), given.workers)
