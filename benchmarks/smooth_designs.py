"""Smooth constrained designs, given to `minimize` as Python functions with default settings.

    python benchmarks/smooth_designs.py trusses [--seeds 10]
    python benchmarks/smooth_designs.py large [--variables 200] [--jac] [--seeds 3] [--only NAME...]

A hit is feasible and within 0.1% of the optimum. That of a truss is the published weight, and
that of a large design comes from a closed form, a one-dimensional equation or an exact algorithm.
`auto` was tuned on all but `sewer` and `allocation`.
"""

import argparse
import time
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, isotonic_regression
from threadpoolctl import threadpool_limits

import psoapps


class Design(NamedTuple):
    fun: Callable
    jac: Callable | None
    bounds: list
    constraints: list  # SciPy's dicts.
    optimum: float


def truss(nodes, groups, loads, stress, sway, areas, optimum):
    """Return the sizing of an aluminium truss, in inches and kips.

    `groups` lists the members that share each area, and `loads` has a dict of forces by node for
    each load case. Nodes count from 1, and the last ones are pinned. `stress` has the limits in
    tension and compression, and `sway` the limit on each displacement of each free node.
    """
    nodes, sway = np.array(nodes, dtype=float), np.array(sway, dtype=float)
    members = np.array([member for group in groups for member in group]) - 1
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    spans = nodes[members[:, 1]] - nodes[members[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    elongation = np.zeros((len(members), *nodes.shape))
    for end, sign in enumerate([-1, 1]):
        elongation[np.arange(len(members)), members[:, end]] = sign * spans / lengths[:, None]
    elongation = elongation[:, : len(sway)].reshape(len(members), -1)
    forces = np.zeros((*sway.shape, len(loads)))
    for case, load in enumerate(loads):
        for node, force in load.items():
            forces[node - 1, :, case] = force
    tension, compression = (np.broadcast_to(each, len(groups))[group_of, None] for each in stress)
    limited, moduli = np.isfinite(sway.ravel()), 10_000 / lengths

    def margins(x):
        stiffness = (elongation.T * moduli * x[group_of]) @ elongation
        moved = np.linalg.solve(stiffness, forces.reshape(sway.size, -1))
        stresses = moduli[:, None] * (elongation @ moved)
        ratios = np.maximum(stresses / tension, -stresses / compression)
        return 1 - np.append(ratios, np.abs(moved[limited]) / sway.reshape(-1, 1)[limited])

    def weight(x):
        return 0.1 * x[group_of] @ lengths

    return Design(weight, None, [areas] * len(groups), [{"type": "ineq", "fun": margins}], optimum)


def ten_bar():
    """It has a second local minimum, at 5076.67 lb."""
    nodes = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
    members = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
    groups, load = [[member] for member in members], {2: (0, -100), 4: (0, -100)}
    return truss(nodes, groups, [load], (25, 25), np.full((4, 2), 2), (0.1, 35), 5060.854)


def twenty_five_bar():
    square = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    nodes = [(-37.5, 0, 200), (37.5, 0, 200)]
    nodes += [(half * x, half * y, z) for half, z in [(37.5, 100), (100, 0)] for x, y in square]
    groups = [
        [(1, 2)],
        [(1, 4), (2, 3), (1, 5), (2, 6)],
        [(2, 5), (2, 4), (1, 3), (1, 6)],
        [(3, 6), (4, 5)],
        [(3, 4), (5, 6)],
        [(3, 10), (6, 7), (4, 9), (5, 8)],
        [(3, 8), (4, 7), (6, 9), (5, 10)],
        [(3, 7), (4, 8), (5, 9), (6, 10)],
    ]
    loads = [
        {1: (0, 20, -5), 2: (0, -20, -5)},
        {1: (1, 10, -5), 2: (0, 10, -5), 3: (0.5, 0, 0), 6: (0.5, 0, 0)},
    ]
    buckling = [35.092, 11.590, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082]
    return truss(nodes, groups, loads, (40, buckling), np.full((6, 3), 0.35), (0.01, 3.4), 545.163)


def seventy_two_bar():
    square = [(0, 0), (120, 0), (120, 120), (0, 120)]
    nodes, groups = [(x, y, z) for z in (240, 180, 120, 60, 0) for x, y in square], []
    for first in range(1, 17, 4):
        top = range(first, first + 4)
        edges = [(a, b) for a, b in combinations(top, 2) if b - a != 2]
        groups += [
            [(a, a + 4) for a in top],
            [pair for a, b in edges for pair in [(a, b + 4), (b, a + 4)]],
            edges,
            [(first, first + 2), (first + 1, first + 3)],
        ]
    loads = [{1: (5, 5, -5)}, dict.fromkeys(range(1, 5), (0, 0, -5))]
    sway = np.full((16, 3), np.inf)
    sway[:4, :2] = 0.25
    return truss(nodes, groups, loads, (25, 25), sway, (0.1, 4), 379.615)


def tube(n):
    """The lightest cantilever of n square sections, with a limit on the tip's deflection."""
    weights = np.diff(np.arange(n + 1.0) ** 3)[::-1] * 125 / n**3
    deflection = {
        "type": "ineq",
        "fun": lambda x: 1 - weights @ x**-3,
        "jac": lambda x: 3 * weights * x**-4,
    }
    optimum = (weights**0.25).sum() ** (4 / 3) / n
    return Design(np.mean, lambda x: np.full(n, 1 / n), [(0.01, 20)] * n, [deflection], optimum)


def stepped_beam(n):
    """Vanderplaats's cantilever, with a width, a height and two limits for each of n / 2 steps."""
    steps = n // 2
    length, arms = 500 / steps, np.arange(steps, 0, -1) * 500 / steps
    bending = 6 * 50_000 * arms / 14_000
    flexure = 4 * 50_000 / 2e7 * (arms**3 - (arms - length) ** 3) / 2.5

    def margins(x):
        b, h = x[:steps], x[steps:]
        tip = 1 - flexure @ (1 / (b * h**3))
        return np.concatenate([1 - bending / (b * h**2), 20 * b - h, [tip]])

    def jacobian(x):
        b, h = x[:steps], x[steps:]
        stress, tip, k = bending / (b * h**2), flexure / (b * h**3), np.arange(steps)
        rows = np.concatenate([k, k, k + steps, k + steps, np.full(n, n)])
        ones = np.ones(steps)
        values = np.concatenate(
            [stress / b, 2 * stress / h, 20 * ones, -ones, tip / b, 3 * tip / h]
        )
        return sparse.csr_array((values, (rows, np.tile(np.arange(n), 3))))

    def sections(multiplier):
        """Each section is as slender as it may be, and then as low as the limits allow."""
        h = np.maximum((800 * multiplier * flexure) ** (1 / 6), (20 * bending) ** (1 / 3))
        on_bound = np.maximum((3 * multiplier * flexure) ** 0.25, np.sqrt(bending))
        h = np.where(h >= 20, h, np.clip(on_bound, 5, 20))
        return np.append(np.maximum(h / 20, 1), h)

    def volume(x):
        return length * x[:steps] @ x[steps:]

    best = sections(brentq(lambda multiplier: margins(sections(multiplier))[-1], 1e-9, 1e12))
    return Design(
        volume,
        lambda x: length * np.roll(x, steps),
        [(1, 100)] * steps + [(5, 100)] * steps,
        [{"type": "ineq", "fun": margins, "jac": jacobian}],
        volume(best),
    )


def dispatch(n):
    """The cheapest outputs of n generators that meet a demand and their own losses."""
    rng = np.random.default_rng(0)
    a, b, loss = rng.uniform(5, 15, n), 10 ** rng.uniform(-3, -1, n), rng.uniform(0, 3e-4, n)
    balance = {
        "type": "eq",
        "fun": lambda p: (p - loss * p**2).sum() - 120 * n,
        "jac": lambda p: 1 - 2 * loss * p,
    }

    def outputs(price):
        return np.clip((price - a) / (2 * (b + price * loss)), 10, 300)

    def cost(p):
        return a @ p + b @ p**2

    best = outputs(brentq(lambda price: balance["fun"](outputs(price)), 0, 1e3))
    return Design(cost, lambda p: a + 2 * b * p, [(10, 300)] * n, [balance], cost(best))


def chain(n):
    """The lowest chain of rigid links through n / 2 joints. Each link's length is an equality."""
    joints = n // 2
    link = 2 / (joints + 1)

    def links(x):
        return np.diff(x[:joints], prepend=0, append=1), np.diff(x[joints:], prepend=0, append=0)

    def jacobian(x):
        dx, dy = (2 * each / link**2 for each in links(x))
        k = np.arange(joints)
        places = np.concatenate([k, k, k + 1, k + 1]), np.tile(np.arange(n), 2)
        return sparse.csr_array((np.concatenate([dx[:-1], dy[:-1], -dx[1:], -dy[1:]]), places))

    def angles(tension):
        return np.arctan((np.arange(joints + 1) - joints / 2) / tension)

    tension = brentq(lambda tension: link * np.cos(angles(tension)).sum() - 1, 1e-3, 1e6)
    lengths = {"type": "eq", "fun": lambda x: (np.hypot(*links(x)) / link) ** 2 - 1}
    return Design(
        lambda x: x[joints:].mean(),
        lambda x: np.repeat([0, 1 / joints], joints),
        [(0, 1)] * joints + [(-1, 0)] * joints,
        [lengths | {"jac": jacobian}],
        link * np.sin(angles(tension)).cumsum()[:-1].mean(),
    )


def sewer(n):
    """The levels of a pipe that must never rise, as near as they can be to uneven ground."""
    rng = np.random.default_rng(0)
    ground = np.linspace(8, 2, n) + rng.normal(0, 0.5, n)
    falls = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")

    def digging(x):
        return (x - ground) @ (x - ground)

    downhill = {"type": "ineq", "fun": falls.dot, "jac": lambda x: falls}
    best = isotonic_regression(ground, increasing=False).x
    return Design(digging, lambda x: 2 * (x - ground), [(0, 12)] * n, [downhill], digging(best))


def allocation(n):
    """Shares of a fund, with a dense covariance. The returns make chosen shares meet KKT."""
    rng = np.random.default_rng(0)
    factors, own = rng.normal(0, 0.1, (10, n)), rng.uniform(0.01, 0.3, n)
    held = rng.random(n) < 0.3
    best = held * rng.uniform(0.2, 1, n)
    best /= best.sum()

    def covariance_times(x):
        return factors.T @ (factors @ x) + own * x

    returns = 2 * covariance_times(best) - ~held * rng.uniform(0, 1 / n, n)

    def cost(x):
        return x @ (covariance_times(x) - returns)

    whole = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(n)}
    return Design(
        cost, lambda x: 2 * covariance_times(x) - returns, [(0, 1)] * n, [whole], cost(best)
    )


def measure(design, with_jac, seed):
    """Return the relative error, the evaluations, and the processor's seconds to a hit and all."""
    began, hit_at, size = time.process_time(), np.nan, abs(design.optimum)

    def fun(x):
        nonlocal hit_at
        value = design.fun(x)
        if np.isnan(hit_at) and abs(value - design.optimum) <= 1e-3 * size and is_feasible(x):
            hit_at = time.process_time() - began
        return value

    def is_feasible(x):
        margins = ((each["type"], each["fun"](x)) for each in design.constraints)
        return all(np.all(abs(m) <= 1e-7 if kind == "eq" else m >= -1e-9) for kind, m in margins)

    kept = ("type", "fun", "jac") if with_jac else ("type", "fun")
    constraints = [{key: each[key] for key in kept} for each in design.constraints]
    jac = design.jac if with_jac else None
    result = psoapps.minimize(fun, design.bounds, jac=jac, constraints=constraints, rng=seed)
    error = (result.fun - design.optimum) / size if is_feasible(result.x) else np.inf
    return error, result.nfev, hit_at, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", choices=["trusses", "large"])
    parser.add_argument("--variables", type=int, default=200)
    parser.add_argument("--jac", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    chosen = parser.parse_args()
    if chosen.which == "trusses":
        designs = {make.__name__: make() for make in (ten_bar, twenty_five_bar, seventy_two_bar)}
    else:
        makers = tube, stepped_beam, dispatch, chain, sewer, allocation
        designs = {make.__name__: make(chosen.variables) for make in makers}
    measure(ten_bar(), False, 0)  # Imports and kernels are loaded before any clock starts.
    print("| Design | Hits | Worst error | Median evaluations | Most | Seconds to a hit | In all |")
    for name in chosen.only or designs:
        runs = [measure(designs[name], chosen.jac, seed + 1) for seed in range(chosen.seeds)]
        errors, evaluations, to_hit, in_all = np.array(runs).T
        print(
            f"| {name} | {(errors <= 1e-3).sum()} | {errors.max():.1g} "
            f"| {np.median(evaluations):,.0f} | {evaluations.max():,.0f} "
            f"| {np.median(to_hit):.2f} | {np.median(in_all):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    threadpool_limits(1)
    main()
