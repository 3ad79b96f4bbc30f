"""Test problems with known fronts: ZDT (Zitzler, Deb and Thiele 2000), DTLZ2 (Deb et al. 2002),
and the changing DF suite of CEC2018 (Jiang et al. 2018), from pymoo."""

from collections.abc import Callable, Mapping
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

_SAMPLES = 1_000
_DF13 = (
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
    shape = 1 - (f1 / g) ** (2 if number in (2, 6) else 0.5)
    return np.column_stack([f1, g * shape - (number == 3) * f1 * np.sin(10 * np.pi * f1)])


def _zdt_front(number: int) -> Matrix:
    f1 = np.linspace(0.2807753191 if number == 6 else 0, 1, _SAMPLES * (4 if number == 3 else 1))
    f2 = 1 - f1 ** (2 if number in (2, 6) else 0.5) - (number == 3) * f1 * np.sin(10 * np.pi * f1)
    return np.asarray(np.column_stack([f1, f2])[f2 == np.minimum.accumulate(f2)])


def _dtlz2(x: Matrix) -> Matrix:
    (a, b), radius = np.pi / 2 * x[:, :2].T, 1 + ((x[:, 2:] - 0.5) ** 2).sum(axis=1)
    return np.asarray(
        radius[:, None] * np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
    )


def _dtlz2_front() -> Matrix:
    lattice = np.array([(i, j, 43 - i - j) for i in range(44) for j in range(44 - i)], dtype=float)
    return np.asarray(lattice / np.linalg.norm(lattice, axis=1, keepdims=True))


def _posed(
    name: str, lower: Vector, upper: Vector, count: int, settings: object, **more: Any
) -> Problem:
    return Problem(
        name=name,
        title=f"{name.upper()}, with {count} objectives",
        space=Space(
            Variable(f"x{i + 1}", *edges)
            for i, edges in enumerate(zip(lower.tolist(), upper.tolist(), strict=True))
        ),
        objectives=tuple(Objective(f"f{i + 1}") for i in range(count)),
        attachments=("front.csv",),
        settings=as_record(settings),
        adjustable=describe(type(settings)),
        **more,
    )


def _fixed(
    name: str,
    usual: int,
    function: Callable[[Matrix], Matrix],
    front: Callable[[], Matrix],
    given: Mapping[str, object],
) -> Problem:
    settings = configure(FrontSettings, given, f"{name} setting")
    lower, upper = np.zeros(settings.dim or usual), np.ones(settings.dim or usual)
    if name == "zdt4":
        lower[1:], upper[1:] = -5, 5
    count = 3 if name == "dtlz2" else 2
    return _posed(
        name,
        lower,
        upper,
        count,
        settings,
        evaluate=lambda x: Outputs.of_several(function(x)),
        true_front=front,
    )


def _changing(number: int, given: Mapping[str, object]) -> Problem:
    settings = configure(ChangingSettings, given, f"df{number} setting")
    require_extra("pymoo", "suites", f"df{number}")
    kind = getattr(import_module("pymoo.problems.dynamic.df"), f"DF{number}")

    @lru_cache(2)
    def frozen(changes: int) -> Any:
        """A new object for each time, since one whose time is set keeps its old front."""
        return kind(n_var=settings.dim, time=changes / settings.steps)

    def evaluate(changes: int, x: Matrix) -> Outputs:
        with np.errstate(all="ignore"):  # DF12 multiplies across a batch, so its rows go singly.
            parts = [
                frozen(changes).evaluate(rows) for rows in (x[:, None] if number == 12 else [x])
            ]
        return Outputs.of_several(np.vstack(parts))

    def front(changes: int) -> Matrix:
        with np.errstate(all="ignore"):
            points = np.asarray(frozen(changes).pareto_front(n_pareto_points=_SAMPLES), dtype=float)
        return np.asarray(points[np.isfinite(points).all(axis=1)])

    first = frozen(0)
    return _posed(
        f"df{number}", first.xl, first.xu, first.n_obj, settings,
        evaluate=partial(evaluate, 0),
        changes=Changes(settings.period, evaluate, front),
        warnings=(_DF13,) * (number == 13),
    )  # fmt: skip


FAMILIES: dict[str, Family] = {
    **{
        f"zdt{n}": partial(
            _fixed, f"zdt{n}", 30 if n < 4 else 10, partial(_zdt, n), partial(_zdt_front, n)
        )
        for n in (1, 2, 3, 4, 6)
    },
    "dtlz2": partial(_fixed, "dtlz2", 12, _dtlz2, _dtlz2_front),
    **{f"df{n}": partial(_changing, n) for n in range(1, 15)},
}


def __getattr__(name: str) -> Family:
    """For the registry, which names an attribute."""
    if name not in FAMILIES:
        raise AttributeError(name)
    return FAMILIES[name]
