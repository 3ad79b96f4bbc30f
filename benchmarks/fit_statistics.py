"""How often 95% intervals cover the truth, and how often hard models are fitted from wide ranges.

    python benchmarks/fit_statistics.py coverage
    python benchmarks/fit_statistics.py hard

The data come from formulas and from SciPy, never from psoapps.
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp

import psoapps

LOGISTIC = {
    "equations": {"y": "r * y * (1 - y / K)"},
    "initial": {"y": "y0"},
    "parameters": {"r": {"start": 1}, "K": {"start": 50}, "y0": {"start": 1}},
    "derived": {"steepest": "r * K / 4"},
}
TRUTH = {"r": 0.8, "K": 200, "y0": 10, "steepest": 40}
NOISES = {
    "normal": ("normal", lambda rng, y: y + rng.normal(0, 4, len(y))),
    "lognormal, censored": (
        {"type": "lognormal", "below": 15},
        lambda rng, y: y * rng.lognormal(0, 0.1, len(y)),
    ),
    "poisson": ("poisson", lambda rng, y: rng.poisson(y)),
    "negative-binomial": (
        "negative-binomial",
        lambda rng, y: rng.negative_binomial(30, 30 / (30 + y)),
    ),
    "combined": ("combined", lambda rng, y: y + rng.normal(0, np.hypot(2, 0.05 * y))),
}


def coverage():
    for label, (noise, scattered) in NOISES.items():
        for points in (10, 100):
            t, covered = np.linspace(0, 10, points), []
            exact = 200 / (1 + 19 * np.exp(-0.8 * t))
            for seed in range(200):
                data = {"t": t, "y": scattered(np.random.default_rng(seed), exact)}
                result = psoapps.fit(LOGISTIC | {"noise": {"y": noise}}, data, seed=seed)
                ends = (result.details["uncertainty"][name]["interval"] for name in TRUTH)
                covered.append(
                    [
                        (low or -np.inf) <= true <= (high or np.inf)
                        for (low, high), true in zip(ends, TRUTH.values(), strict=True)
                    ]
                )
            shares = ", ".join(f"{share:.1%}" for share in np.mean(covered, axis=0))
            print(f"{label}, {points} points: {shares} for {', '.join(TRUTH)}", flush=True)


HARD = {  # Equations, initial values, true parameters and times.
    "Robertson": (
        {"x": "-a*x + c*y*z", "y": "a*x - c*y*z - b*y*y", "z": "b*y*y"},
        [1, 0, 0],
        {"a": 0.04, "b": 3e7, "c": 1e4},
        np.geomspace(1e-3, 1e5, 30),
    ),
    "Oregonator": (
        {"x": "s*(y + x*(1 - q*x - y))", "y": "(z - (1 + x)*y)/s", "z": "w*(x - z)"},
        [1, 2, 3],
        {"s": 77.27, "q": 8.375e-6, "w": 0.161},
        np.linspace(0, 360, 61),
    ),
    "Van der Pol, mu = 1000": (
        {"x": "v", "v": "mu*(1 - x*x)*v - x"},
        [2, 0],
        {"mu": 1000},
        np.linspace(0, 3000, 61),
    ),
    "FitzHugh-Nagumo": (
        {"V": "c*(V - V*V*V/3 + R)", "R": "-(V - a + b*R)/c"},
        [-1, 1],
        {"a": 0.2, "b": 0.2, "c": 3},
        np.linspace(0, 20, 81),
    ),
    "Brusselator": (
        {"x": "a + k*x*x*y - (b + 1)*x", "y": "b*x - k*x*x*y"},
        [1, 1],
        {"a": 1, "b": 3, "k": 1},
        np.linspace(0, 30, 61),
    ),
    "Lotka-Volterra, 6 cycles": (
        {"x": "a*x - b*x*y", "y": "c*x*y - d*y"},
        [30, 4],
        {"a": 0.55, "b": 0.028, "c": 0.024, "d": 0.8},
        np.linspace(0, 60, 61),
    ),
    "Damped spring, 10 cycles": (
        {"x": "v", "v": "-k*x - c*v"},
        [1, 0],
        {"k": 9.5, "c": 0.08},
        np.linspace(0, 20, 101),
    ),
}


def solution(equations, start, truth, t):
    source = compile(f"[{', '.join(equations.values())}]", "rates", "eval")

    def rates(_, y):
        return eval(source, truth | dict(zip(equations, y, strict=True)))

    return solve_ivp(rates, (0, t[-1]), start, "LSODA", t, rtol=1e-11, atol=1e-16).y


def hard():
    """Fit from ranges of five decades, with the truth anywhere but in the outer half decades."""
    for name, (equations, start, truth, t) in HARD.items():
        exact, hits, seconds = solution(equations, start, truth, t), 0, []
        for seed in range(1, 11):
            rng = np.random.default_rng(seed)
            noisy = exact + rng.normal(0, 0.03 * exact.std(axis=1, keepdims=True), exact.shape)
            lows = {key: value * 10 ** -rng.uniform(0.5, 4.5) for key, value in truth.items()}
            model = {
                "equations": equations,
                "initial": dict(zip(equations, start, strict=True)),
                "t0": 0,
                "parameters": {
                    k: {"bounds": [x, 1e5 * x], "scale": "log"} for k, x in lows.items()
                },
            }
            result = psoapps.fit(
                model, dict(zip(["t", *equations], [t, *noisy], strict=True)), seed=seed
            )
            variances = np.mean((noisy - exact) ** 2, axis=1)
            hits += (
                result.objective <= (len(t) / 2 * np.log(2 * np.pi * np.e * variances)).sum() + 0.01
            )
            seconds.append(result.seconds)
        print(
            f"{name}: as likely as the truth in {hits} of 10, median {np.median(seconds):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    {"coverage": coverage, "hard": hard}[sys.argv[1]]()
