"""Fits of random reaction networks, on which the search was not tuned.

    python benchmarks/networks.py [COUNT]

Each has 6 to 12 species, with half of them measured up to a scale, in three experiments with 5%
noise. Every parameter has the bounds 0.001 to 1000 and no start. A hit is a fit, within 20 s, that
is at least as likely as the true values.
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp

import psoapps

TIMES, DOSES = np.r_[0, np.geomspace(0.1, 30, 14)], (0.3, 1.0, 4.0)


def network(rng):
    """Return the reactions, as pairs of lists of species, and the number of species."""
    n = int(rng.integers(6, 13))
    reactions = [([int(rng.integers(max(i - 3, 0), i))], [i]) for i in range(1, n)]
    for _ in range(n // 2):
        a, b, c = map(int, rng.choice(n, 3, replace=False))
        reactions.append([([a, b], [c]), ([a, b], [a, c]), ([a], [])][rng.integers(3)])
    return reactions, n


def case(seed):
    """Return a model, its data, and the negative log-likelihood of the true values."""
    rng = np.random.default_rng(seed)
    reactions, n = network(rng)
    constants, seen = 10 ** rng.uniform(-1.3, 0.7, len(reactions)), rng.permutation(n)[: n // 2]
    scales = 10 ** rng.uniform(-1, 2, len(seen))

    def rates(_, x):
        change = np.zeros(n)
        for k, (used, made) in zip(constants, reactions, strict=True):
            change[used] -= (flux := k * x[used].prod())
            change[made] += flux
        return change

    options = {"t_eval": TIMES, "method": "LSODA", "rtol": 1e-10, "atol": 1e-13}
    paths = [solve_ivp(rates, (0, 30), np.eye(n)[0] * dose, **options).y for dose in DOSES]
    means = np.hstack(paths)[seen] * scales[:, None]
    measured = means + 0.05 * means.max(axis=1, keepdims=True) * rng.normal(size=means.shape)
    data = {"t": np.tile(TIMES, 3), "dose": np.repeat(DOSES, len(TIMES))}
    data |= {f"y{i}": row for i, row in zip(seen, measured, strict=True)}
    truth = {f"k{j}": k for j, k in enumerate(constants.tolist())}
    truth |= {f"s{i}": s for i, s in zip(seen, scales.tolist(), strict=True)}
    equations = dict.fromkeys((f"x{i}" for i in range(n)), "0")
    for j, (used, made) in enumerate(reactions):
        flux = "*".join([f"k{j}", *(f"x{i}" for i in used)])
        for sign, side in (("-", used), ("+", made)):
            for i in side:
                equations[f"x{i}"] += f" {sign} {flux}"
    model = {
        "equations": equations,
        "initial": dict.fromkeys(equations, 0) | {"x0": "dose"},
        "experiments": {"by": "dose"},
        "constants": {"dose": {"column": "dose"}},
        "observe": {f"y{i}": f"s{i} * x{i}" for i in seen},
        "parameters": {name: {"bounds": [1e-3, 1e3]} for name in truth},
    }
    variances = np.mean((measured - means) ** 2, axis=1)
    return model, data, means.shape[1] * np.sum(np.log(2 * np.pi * variances) + 1) / 2


if __name__ == "__main__":
    seconds = []
    for seed in range(count := int(sys.argv[1]) if sys.argv[1:] else 20):
        model, data, goal = case(seed)
        result = psoapps.fit(model, data, seed=1, time=20, target=goal)
        seconds += [result.seconds] if result.objective <= goal else []
        size, gap = len(model["parameters"]), result.objective - goal
        print(f"{seed}: {size} parameters, {gap:.2f} above the truth, {result.seconds:.1f} s")
    print(f"{len(seconds)} of {count} hits, in a median of {np.median(seconds):.1f} s")
