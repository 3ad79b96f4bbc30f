"""The classic test functions as problems, on the ranges of Chen, Tang and Yang (2024)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.problem import BestKnown, Family, Problem
from psoapps.core.settings import as_record, configure, describe, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable

# The customary constant 418.9829 is rounded up, so each variable adds this much at best.
_SCHWEFEL_MINIMUM = 418.9829 - 418.9828872724338
_MICHALEWICZ_MINIMA = {2: -1.8013034101, 5: -4.6876581791, 10: -9.6601517156}

Formula = Callable[[Matrix], Vector]


def _family(
    name: str,
    text: str,
    bounds: tuple[float, float],
    default_dim: int = 30,
    min_dim: int = 1,
    minimum: Callable[[int], float | None] = lambda dim: 0.0,
) -> Callable[[Formula], Family]:
    """Return a decorator that makes a family of problems from a formula over a batch of points."""
    dimensions = whole(min_dim, capacity.VARIABLES.most)

    @dataclass(frozen=True)
    class Settings:
        dim: int = setting(default_dim, dimensions, "Number of variables")

    def build(formula: Formula, given: Mapping[str, object]) -> Problem:
        settings = configure(Settings, given, f"{name} setting")
        optimum = minimum(settings.dim)
        return Problem(
            name=name,
            title=f"{name.replace('-', ' ').title()} function",
            description=f"Minimise {text}, with i = 1..dim.",
            space=Space(Variable(f"x{i + 1}", *bounds) for i in range(settings.dim)),
            evaluate=lambda values: Outputs(formula(values)),
            best_known=None if optimum is None else BestKnown(optimum, "the global minimum", 1e-8),
            settings=as_record(settings),
            adjustable=describe(Settings),
        )

    return lambda formula: partial(build, formula)


@_family("quadric", "sum (x_1 + ... + x_i)^2", (-10, 10))
@kernel
def quadric(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        running = 0.0
        for value in x[k]:
            running += value
            f[k] += running**2
    return f


@_family("sphere", "sum x_i^2", (-5.12, 5.12))
@kernel
def sphere(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += value**2
    return f


@_family("schwefel-2.22", "sum |x_i| + prod |x_i|", (-10, 10))
@kernel
def schwefel_2_22(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        product = 1.0
        for value in x[k]:
            f[k] += abs(value)
            product *= abs(value)
        f[k] += product
    return f


@_family(
    "rosenbrock", "sum over i < dim of 100 (x_(i+1) - x_i^2)^2 + (x_i - 1)^2", (-5, 10), min_dim=2
)
@kernel
def rosenbrock(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        total = 0.0
        for i in range(x.shape[1] - 1):
            total += 100 * (x[k, i + 1] - x[k, i] ** 2) ** 2 + (x[k, i] - 1) ** 2
        f[k] = total
    return f


@_family("sum-squares", "sum i x_i^2", (-10, 10))
@kernel
def sum_squares(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for i, value in enumerate(x[k], 1):
            f[k] += i * value**2
    return f


@_family("step", "sum floor(x_i + 0.5)^2", (-100, 100))
@kernel
def step(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += np.floor(value + 0.5) ** 2
    return f


@_family("ackley", "20 + e - 20 exp(-0.2 sqrt(mean x_i^2)) - exp(mean cos(2 pi x_i))", (-32, 32))
@kernel
def ackley(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        squares = cosines = 0.0
        for value in x[k]:
            squares += value**2
            cosines += math.cos(2 * math.pi * value)
        funnel = 20 - 20 * math.exp(-0.2 * math.sqrt(squares / x.shape[1]))
        f[k] = funnel + (math.e - math.exp(cosines / x.shape[1]))
    return f


@_family(
    "michalewicz",
    "-sum sin(x_i) sin(i x_i^2 / pi)^20",
    (0, math.pi),
    default_dim=10,
    minimum=_MICHALEWICZ_MINIMA.get,
)
@kernel
def michalewicz(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for i, value in enumerate(x[k], 1):
            f[k] -= math.sin(value) * math.sin(i * value**2 / math.pi) ** 20
    return f


@_family(
    "schwefel",
    "418.9829 dim - sum x_i sin(sqrt |x_i|)",
    (-500, 500),
    minimum=lambda dim: dim * _SCHWEFEL_MINIMUM,
)
@kernel
def schwefel(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += 418.9829 - value * math.sin(math.sqrt(abs(value)))
    return f


@_family("dixon-price", "(x_1 - 1)^2 + sum over i > 1 of i (2 x_i^2 - x_(i-1))^2", (-10, 10))
@kernel
def dixon_price(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        f[k] = (x[k, 0] - 1) ** 2
        for i in range(1, x.shape[1]):
            f[k] += (i + 1) * (2 * x[k, i] ** 2 - x[k, i - 1]) ** 2
    return f


@_family("griewank", "1 + sum x_i^2 / 4000 - prod cos(x_i / sqrt i)", (-600, 600))
@kernel
def griewank(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        product = 1.0
        for i, value in enumerate(x[k], 1):
            f[k] += value**2 / 4000
            product *= math.cos(value / math.sqrt(i))
        f[k] += 1 - product
    return f


@_family("rastrigin", "sum x_i^2 - 10 cos(2 pi x_i) + 10", (-5.12, 5.12))
@kernel
def rastrigin(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += value**2 + 10 * (1 - math.cos(2 * math.pi * value))
    return f
