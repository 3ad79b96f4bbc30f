"""The classic test functions as problems, on the ranges of Chen, Tang and Yang (2024)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import BestKnown, Family, Problem
from psoapps.core.settings import as_record, configure, describe, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable
from psoapps.problems.benchmarks import formulas

# The customary constant 418.9829 is rounded up, so each variable adds this much at best.
_SCHWEFEL_FLOOR = 418.9829 - 418.9828872724338
_MICHALEWICZ_MINIMA = {2: -1.8013034101, 5: -4.6876581791, 10: -9.6601517156}


def _family(
    name: str,
    formula: Callable[[Matrix], Vector],
    text: str,
    bounds: tuple[float, float],
    *,
    default_dim: int = 30,
    least_dim: int = 1,
    minimum: Callable[[int], float | None] = lambda dim: 0.0,
) -> Family:
    @dataclass(frozen=True)
    class Settings:
        dim: int = setting(
            default_dim, whole(least_dim, capacity.VARIABLES.most), "Number of variables"
        )

    def build(given: Mapping[str, object]) -> Problem:
        settings = configure(Settings, given, f"{name} setting")
        least = minimum(settings.dim)
        return Problem(
            name=name,
            title=f"{name.replace('-', ' ').title()} function",
            description=f"Minimise {text}, with i = 1..dim.",
            space=Space(Variable(f"x{i + 1}", *bounds) for i in range(settings.dim)),
            evaluate=lambda values: Outputs(formula(values)),
            best_known=None if least is None else BestKnown(least, "the global minimum", 1e-8),
            settings=as_record(settings),
            adjustable=describe(Settings),
        )

    return build


QUADRIC = _family("quadric", formulas.quadric, "sum (x_1 + ... + x_i)^2", (-10, 10))
SPHERE = _family("sphere", formulas.sphere, "sum x_i^2", (-5.12, 5.12))
SCHWEFEL_2_22 = _family(
    "schwefel-2.22", formulas.schwefel_2_22, "sum |x_i| + prod |x_i|", (-10, 10)
)
ROSENBROCK = _family(
    "rosenbrock",
    formulas.rosenbrock,
    "sum over i < dim of 100 (x_(i+1) - x_i^2)^2 + (x_i - 1)^2",
    (-5, 10),
    least_dim=2,
)
SUM_SQUARES = _family("sum-squares", formulas.sum_squares, "sum i x_i^2", (-10, 10))
STEP = _family("step", formulas.step, "sum floor(x_i + 0.5)^2", (-100, 100))
ACKLEY = _family(
    "ackley",
    formulas.ackley,
    "20 + e - 20 exp(-0.2 sqrt(mean x_i^2)) - exp(mean cos(2 pi x_i))",
    (-32, 32),
)
MICHALEWICZ = _family(
    "michalewicz",
    formulas.michalewicz,
    "-sum sin(x_i) sin(i x_i^2 / pi)^20",
    (0, math.pi),
    default_dim=10,
    minimum=_MICHALEWICZ_MINIMA.get,
)
SCHWEFEL = _family(
    "schwefel",
    formulas.schwefel,
    "418.9829 dim - sum x_i sin(sqrt |x_i|)",
    (-500, 500),
    minimum=lambda dim: dim * _SCHWEFEL_FLOOR,
)
DIXON_PRICE = _family(
    "dixon-price",
    formulas.dixon_price,
    "(x_1 - 1)^2 + sum over i > 1 of i (2 x_i^2 - x_(i-1))^2",
    (-10, 10),
)
GRIEWANK = _family(
    "griewank", formulas.griewank, "1 + sum x_i^2 / 4000 - prod cos(x_i / sqrt i)", (-600, 600)
)
RASTRIGIN = _family(
    "rastrigin", formulas.rastrigin, "sum x_i^2 - 10 cos(2 pi x_i) + 10", (-5.12, 5.12)
)
