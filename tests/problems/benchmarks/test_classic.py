import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import psoapps
from psoapps.workflows.problems import load_problem

FORMULAS = {
    "quadric": lambda x, i: np.sum(np.cumsum(x) ** 2),
    "sphere": lambda x, i: x @ x,
    "schwefel-2.22": lambda x, i: np.abs(x).sum() + np.abs(x).prod(),
    "rosenbrock": lambda x, i: rosen(x),
    "sum-squares": lambda x, i: i @ x**2,
    "step": lambda x, i: np.sum(np.floor(x + 0.5) ** 2),
    "ackley": lambda x, i: (
        20 + np.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.cos(2 * np.pi * x).mean())
    ),
    "michalewicz": lambda x, i: -np.sin(x) @ np.sin(i * x**2 / np.pi) ** 20,
    "schwefel": lambda x, i: 418.9829 * len(x) - x @ np.sin(np.abs(x) ** 0.5),
    "dixon-price": lambda x, i: (x[0] - 1) ** 2 + i[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2,
    "griewank": lambda x, i: 1 + x @ x / 4000 - np.cos(x / i**0.5).prod(),
    "rastrigin": lambda x, i: np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10),
}


@pytest.mark.parametrize("name", FORMULAS)
@given(dim=st.integers(2, 40), seed=st.integers(0, 999))
def test_agrees_with_its_formula(name, dim, seed):
    problem = load_problem(name, {"dim": dim})
    batch = problem.space.box.sample(np.random.default_rng(seed), 3)

    expected = [FORMULAS[name](x, np.arange(1, dim + 1)) for x in batch]
    assert problem.evaluate(batch).objective == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", FORMULAS)
def test_stated_minimum_is_what_auto_finds_in_two_dimensions(name):
    known = load_problem(name, {"dim": 2}).best_known.value

    result = psoapps.solve(name, settings={"dim": 2}, seed=1)

    assert result.objective == pytest.approx(known, abs=1e-6)
