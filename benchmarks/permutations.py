"""`auto` on orders: flow shops, tours and quadratic assignments whose optimum is known.

    python benchmarks/permutations.py [--time SECONDS] [--seeds N] [NAME...]

Without --time, a run has the default 200,000 evaluations. Only ta001 was used in development.
The flow shops are Taillard's (1993), and nug12 is from Nugent, Vollmann and Ruml (1968).
"""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

import psoapps
from psoapps.problems.engineering.flow_shop import taillard_times
from psoapps.workflows.problems import load_problem

TAILLARD = {  # Jobs, machines, seed, and the least makespan.
    "ta001": (20, 5, 873654221, 1278),
    "ta002": (20, 5, 379008056, 1359),
    "ta003": (20, 5, 1866992158, 1081),
    "ta011": (20, 10, 587595453, 1582),
    "ta021": (20, 20, 479340445, 2297),
    "ta031": (50, 5, 1328042058, 2724),
}
NUG12_FLOWS = [  # The upper triangle, row by row.
    *(5, 2, 4, 1, 0, 0, 6, 2, 1, 1, 1, 3, 0, 2, 2, 2, 0, 4, 5, 0, 0, 0, 0, 0, 0, 5, 5, 2, 2, 2),
    *(5, 2, 2, 10, 0, 0, 5, 5, 10, 0, 0, 0, 5, 1, 1, 5, 1, 1, 5, 4, 0, 10, 5, 2, 3, 3),
    *(0, 0, 5, 0, 0, 10, 10, 5, 0, 2),
]


def order_of(size):
    return {"order": {"type": "permutation", "size": size}}


def flow_shop(jobs, machines, seed, least):
    settings = {"jobs": jobs, "machines": machines, "time_seed": seed}
    return load_problem("flow-shop", settings), least


def flow_shop_in_python(jobs, machines, seed, least):
    times = taillard_times(jobs, machines, seed).tolist()

    def makespan(order):
        done = [0] * machines
        for job in order.tolist():
            ready = 0
            for machine, time in enumerate(times[job]):
                ready = done[machine] = max(ready, done[machine]) + time
        return done[-1]

    return psoapps.Problem(variables=order_of(jobs), minimize=makespan), least


def shortest_tour(distance):
    """Return the proven least length, by adding subtour constraints to an integer program."""
    size = len(distance)
    first, second = np.triu_indices(size, 1)
    cities = np.arange(size)[:, None]
    rules = [LinearConstraint((first == cities) | (second == cities), 2, 2)]
    while True:
        found = milp(
            distance[first, second],
            constraints=rules,
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 0},
        )
        used = np.zeros((size, size))
        used[first, second] = found.x.round()
        count, part = connected_components(used, directed=False)
        if count == 1:
            return round(found.fun)
        for k in range(count):
            rules.append(LinearConstraint((part[first] == k) != (part[second] == k), 2))


def tour(size):
    cities = 1000 * np.random.default_rng(size).random((size, 2))
    distance = np.rint(np.linalg.norm(cities[:, None] - cities, axis=-1))
    length = "sum(distance[order[:-1], order[1:]]) + distance[order[-1], order[0]]"
    constants = {"distance": distance}
    problem = psoapps.Problem(variables=order_of(size), constants=constants, minimize=length)
    return problem, shortest_tour(distance)


def grid_distances(rows, columns):
    sites = np.array(list(np.ndindex(rows, columns)))
    return np.abs(sites[:, None] - sites).sum(axis=-1)


def assignment(flow, distance):
    return psoapps.Problem(
        variables=order_of(len(flow)),
        constants={"flow": flow, "distance": distance},
        minimize="sum(flow * distance[order[:, None], order])",
    )


def nug12():
    flow = np.zeros((12, 12))
    flow[np.triu_indices(12, 1)] = NUG12_FLOWS
    return assignment(flow + flow.T, grid_distances(3, 4)), 578


def planted_assignment():
    """Make flows only between neighbours of a hidden layout, which nothing can then beat."""
    rng, distance = np.random.default_rng(0), grid_distances(5, 6)
    flow = np.triu(rng.integers(1, 10, distance.shape) * (distance == 1))
    hidden = rng.permutation(len(flow))
    return assignment(flow[np.ix_(hidden, hidden)], distance), flow.sum()


CASES = {
    "ta001-python": partial(flow_shop_in_python, *TAILLARD["ta001"]),
    **{name: partial(flow_shop, *row) for name, row in TAILLARD.items()},
    **{f"tour{size}": partial(tour, size) for size in (30, 50)},
    "nug12": nug12,
    "grid30": planted_assignment,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--time", type=float)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    print("| Problem | Optimum | Hits | Mean gap | Worst gap | Evaluations | Seconds |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name in given.names:
        problem, least = CASES[name]()
        runs = [psoapps.solve(problem, seed=s + 1, time=given.time) for s in range(given.seeds)]
        gaps = np.array([run.objective for run in runs]) / least - 1
        evaluations, seconds = np.median([(run.evaluations, run.seconds) for run in runs], axis=0)
        print(
            f"| {name} | {least} | {(gaps <= 0).sum()} of {len(runs)} | {gaps.mean():.2%} | "
            f"{gaps.max():.2%} | {evaluations:,.0f} | {seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
