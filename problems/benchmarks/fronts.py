"""Test problems with known fronts: ZDT (Zitzler, Deb and Thiele 2000), DTLZ2 (Deb et al. 2002),
and the changing DF suite of CEC2018 (Jiang et al. 2018), from pymoo."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import require_extra
from psoapps.core.problem import Changes, Family, Objective, Problem
from psoapps.core.settings import as_record, configure, describe, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable

_PUBLISHED_DIMENSIONS = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10, "dtlz2": 12}
_SAMPLES = 1_000  # Points on a true front.
_DF13_WARNING = (
    "This is pymoo's DF13, which multiplies all of f3 by g, where the organisers' code multiplies "
    "only its first term. Published figures may not compare."
)


@dataclass(frozen=True)
class FrontSettings:
    dim: int | None = setting(None, whole(3, 1_000), "Number of variables; by default as published")


@dataclass(frozen=True)
class ChangingSettings:
    dim: int = setting(10, whole(3, 1_000), "Number of variables")
    period: int = setting(1_000, whole(1, 10**9), "Evaluations between changes")
    steps: int = setting(10, whole(1, 1_000), "Changes in one unit of time, nt; fewer are harsher")


def _zdt(number: int, x: Matrix) -> Matrix:
    f1, rest = x[:, 0], x[:, 1:]
    g = 1 + 9 * rest.mean(axis=1)
    if number == 4:
        g = 1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1)
    if number == 6:
        f1, g = 1 - np.exp(-4 * f1) * np.sin(6 * np.pi * f1) ** 6, 1 + 9 * rest.mean(axis=1) ** 0.25
    return np.column_stack([f1, _zdt_f2(number, f1, g)])


def _zdt_f2(number: int, f1: Vector, g: Vector | float) -> Vector:
    f2 = g * (1 - (f1 / g) ** (2 if number in (2, 6) else 0.5))
    return f2 - f1 * np.sin(10 * np.pi * f1) if number == 3 else f2


def _zdt_front(number: int) -> Matrix:
    f1 = np.linspace(0.2807753191 if number == 6 else 0, 1, _SAMPLES * (4 if number == 3 else 1))
    f2 = _zdt_f2(number, f1, g=1.0)
    return np.asarray(np.column_stack([f1, f2])[f2 == np.minimum.accumulate(f2)])


def _dtlz2(x: Matrix) -> Matrix:
    (a, b), radius = np.pi / 2 * x[:, :2].T, 1 + ((x[:, 2:] - 0.5) ** 2).sum(axis=1)
    direction = np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
    return np.asarray(radius[:, None] * direction)


def _dtlz2_front() -> Matrix:
    lattice = np.array([(i, j, 43 - i - j) for i in range(44) for j in range(44 - i)], dtype=float)
    return np.asarray(lattice / np.linalg.norm(lattice, axis=1, keepdims=True))


def _problem(name: str, bounds: Matrix, count: int, settings: object, **more: Any) -> Problem:
    return Problem(
        name=name,
        title=f"{name.upper()}, with {count} objectives",
        space=Space(Variable(f"x{i + 1}", *pair) for i, pair in enumerate(bounds.tolist())),
        objectives=tuple(Objective(f"f{i + 1}") for i in range(count)),
        attachments=("front.csv",),
        settings=as_record(settings),
        adjustable=describe(type(settings)),
        **more,
    )


def _static(name: str, default_dim: int, given: Mapping[str, object]) -> Problem:
    settings = configure(FrontSettings, given, f"{name} setting")
    bounds = np.tile([0.0, 1.0], (settings.dim or default_dim, 1))
    if name == "zdt4":
        bounds[1:] = -5, 5
    count, number = 3 if name == "dtlz2" else 2, int(name[-1])
    function = _dtlz2 if name == "dtlz2" else partial(_zdt, number)
    front = _dtlz2_front if name == "dtlz2" else partial(_zdt_front, number)

    def evaluate(x: Matrix) -> Outputs:
        return Outputs.of_several(function(x))

    return _problem(name, bounds, count, settings, evaluate=evaluate, true_front=front)


def _dynamic(number: int, given: Mapping[str, object]) -> Problem:
    settings = configure(ChangingSettings, given, f"df{number} setting")
    require_extra("pymoo", "suites", f"df{number}")
    kind = getattr(import_module("pymoo.problems.dynamic.df"), f"DF{number}")

    @lru_cache(2)
    def at_time(changes: int) -> Any:
        """Build pymoo's problem anew for each time, since it caches its front."""
        return kind(n_var=settings.dim, time=changes / settings.steps)

    def evaluate(changes: int, x: Matrix) -> Outputs:
        with np.errstate(all="ignore"):  # DF12 multiplies across a batch, so its rows go singly.
            batches = x[:, None] if number == 12 else [x]
            return Outputs.of_several(np.vstack([at_time(changes).evaluate(b) for b in batches]))

    def front(changes: int) -> Matrix:
        with np.errstate(all="ignore"):
            points = at_time(changes).pareto_front(n_pareto_points=_SAMPLES)
        return np.asarray(points[np.isfinite(points).all(axis=1)], dtype=float)

    first = at_time(0)
    return _problem(
        f"df{number}",
        np.column_stack([first.xl, first.xu]),
        first.n_obj,
        settings,
        evaluate=partial(evaluate, 0),
        changes=Changes(settings.period, evaluate, front),
        warnings=(_DF13_WARNING,) if number == 13 else (),
    )


FAMILIES: dict[str, Family] = {
    **{name: partial(_static, name, dim) for name, dim in _PUBLISHED_DIMENSIONS.items()},
    **{f"df{n}": partial(_dynamic, n) for n in range(1, 15)},
}


def __getattr__(name: str) -> Family:
    """Offer each family as an attribute, which is how the registry loads it."""
    if name not in FAMILIES:
        raise AttributeError(name)
    return FAMILIES[name]
