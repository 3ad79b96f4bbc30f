"""The true HIV model, and data from it. SciPy simulates them, so they owe nothing to our solver."""

from collections.abc import Mapping

import numpy as np

from psoapps.core.arrays import Matrix, Vector

STATES = ("C", "I", "V")
START, TIMES = np.array([100.0, 150.0, 50_000.0]), np.arange(60.0)
WEIGHTS = np.array([1, 1, 0.01])
# The SpadePSO paper prints 15 and 0.5 for 0.15 and 5.5, but its results used these.
TRUTH = {
    "C": {"1": 80.0, "C": -0.15, "C*V": -2e-5},
    "I": {"I": -0.55, "C*V": 2e-5},
    "V": {"I": 495.0, "V": -5.5, "C*V": -2e-5},
}


def by_scipy(terms: Mapping[str, Mapping[str, float]]) -> Matrix:
    """Simulate these equations, as (time, state). The result is NaN if the solution blows up."""
    from scipy.integrate import solve_ivp

    def factors(term: str) -> list[int]:
        name, _, power = term.partition("**")
        return [STATES.index(each) for each in name.split("*") if each != "1"] * int(power or 1)

    sums = [[(value, factors(term)) for term, value in terms[state].items()] for state in STATES]

    def rates(_: float, y: Vector) -> list[float]:
        return [sum(value * y[each].prod() for value, each in own) for own in sums]

    with np.errstate(all="ignore"):
        solution = solve_ivp(rates, (0, TIMES[-1]), START, "LSODA", TIMES, rtol=1e-13, atol=1e-12)
    return np.asarray(solution.y.T) if solution.success else np.full((len(TIMES), 3), np.nan)


def measurements(noise: float, seed: int) -> Matrix:
    exact = by_scipy(TRUTH)
    draws = np.random.default_rng(seed).normal(size=exact.shape)
    return np.asarray(exact + noise * exact.std(axis=0) * draws)
