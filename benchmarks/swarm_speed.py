"""Cost per evaluation beside pygmo's C++ PSO: `python benchmarks/swarm_speed.py`.

30-D Rosenbrock, 40 particles, 200,000 evaluations. The contenders take turns, so that a busy
moment on the machine slows them alike.
"""

import time
from statistics import median

import pygmo

import psoapps

EVALUATIONS, PARTICLES, ROUNDS = 200_000, 40, 15


def pygmo_seconds(seed):
    population = pygmo.population(pygmo.rosenbrock(30), PARTICLES, seed=seed)
    swarm = pygmo.algorithm(pygmo.pso(gen=EVALUATIONS // PARTICLES, seed=seed))
    start = time.perf_counter()
    swarm.evolve(population)
    return time.perf_counter() - start


def our_seconds(algorithm, seed):
    """The whole call, with its checks, on a clock of the benchmark's own."""
    start = time.perf_counter()
    psoapps.solve("rosenbrock", algorithm=algorithm, refine=False, evals=EVALUATIONS, seed=seed)
    return time.perf_counter() - start


if __name__ == "__main__":
    seconds = {"pygmo": [], "pso": [], "hclpso": [], "spadepso": []}
    for seed in range(ROUNDS + 1):
        for name, times in seconds.items():
            times.append(pygmo_seconds(seed) if name == "pygmo" else our_seconds(name, seed))
    for name, times in seconds.items():  # The first round loads the kernels.
        ratio = median(t / peer for t, peer in zip(times[1:], seconds["pygmo"][1:], strict=True))
        cost = median(times[1:]) / EVALUATIONS * 1e6
        print(f"{name:9} {cost:.3f} µs per evaluation, {ratio:.2f} times pygmo's")
