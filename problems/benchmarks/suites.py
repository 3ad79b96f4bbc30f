"""The CEC competition functions, from the packages that agree with the organisers' own code."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import chdir
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.errors import InputError, unknown
from psoapps.core.problem import BestKnown, Family, Problem
from psoapps.core.settings import Rule, as_record, configure, describe, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable
from psoapps.problems import SUITES

_DIMENSIONS = (10, 30, 50, 100)  # The packages match the organisers' code at these sizes.
_EXTRA = 'Install it with: pip install "psoapps[suites]"'
_LSGO_CALL_LIMIT = 2_000_000  # A run is restarted after this many, before the package warns.
_PYGMO_DIFFERS = (
    "This is pygmo's version of the function. It differs from the organisers' C code, which "
    "truncates an exponent, so published figures may not compare."
)

_in_use: dict[str, object] = {}  # Each package keeps its current function in a global of its own.


def _dimension(given: Any) -> int:
    return _DIMENSIONS[_DIMENSIONS.index(whole(1, 100).convert(given))]


@dataclass(frozen=True)
class SuiteSettings:
    dim: int = setting(10, Rule("10, 30, 50 or 100", _dimension), "Number of variables")


@dataclass(frozen=True)
class LargeScaleSettings:
    pass


def suite_function(name: str) -> Family:
    suite = name.partition("-")[0]
    numbers = {f"{suite}-f{number}": number for number in SUITES[suite]}
    if name not in numbers:
        hint = " A whole suite can be named in a study." if name == suite else ""
        raise InputError(unknown("function", name, numbers) + hint)
    return partial(_problem, suite, numbers[name])


def _problem(suite: str, number: int, given: Mapping[str, object]) -> Problem:
    name = f"{suite}-f{number}"
    template = LargeScaleSettings if suite == "cec2013lsgo" else SuiteSettings
    settings = configure(template, given, f"{name} setting")
    if isinstance(settings, SuiteSettings):
        dim, bound = settings.dim, 100.0
        function = _cec2013(number, dim) if suite == "cec2013" else _minion(suite, number, dim)
        optimum = 100.0 * number
        if suite == "cec2013":  # Its minima run from -1400 to 1400, and skip 0.
            optimum -= 1500 if number <= 14 else 1400
    else:
        function, bound = _large_scale(number)
        dim, optimum = 905 if number in (13, 14) else 1_000, 0.0  # These two use only 905.
    return Problem(
        name=name,
        title=f"{suite.upper()} function {number}",
        space=Space(Variable(f"x{i + 1}", -bound, bound) for i in range(dim)),
        evaluate=lambda x: Outputs(np.array(function(x), dtype=float)),
        best_known=BestKnown(optimum, "the global minimum", precision=1e-8),
        settings=as_record(settings),
        adjustable=describe(template),
        warnings=(_PYGMO_DIFFERS,) if name in ("cec2013-f5", "cec2013-f21") else (),
    )


def _import_package(package: str, fix: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        name = package.partition(".")[0]
        raise InputError(f"this suite needs the package {name}. {fix}") from None


def _cec2013(number: int, dim: int) -> Callable[[Matrix], Any]:
    pygmo = _import_package("pygmo", f"{_EXTRA} (on Linux only).")
    fitness = pygmo.problem(pygmo.cec2013(prob_id=number, dim=dim)).fitness
    return lambda x: [fitness(row)[0] for row in x]


def _minion(suite: str, number: int, dim: int) -> Callable[[Matrix], Any]:
    family = getattr(_import_package("minionpy", _EXTRA), f"{suite.upper()}Functions")
    function = family(number, dim)

    def evaluate(x: Matrix) -> Any:
        if _in_use.get("minionpy") != suite:
            # Its two suites share a cache by number and size. Another number clears that.
            family(3 if number == 1 else 1, dim)(x[:1])
            _in_use["minionpy"] = suite
        return function(x)

    return evaluate


def _large_scale(number: int) -> tuple[Callable[[Matrix], Any], float]:
    fix = "It is under the GPL and needs a C++ compiler, so install it yourself."
    benchmark = _import_package("cec2013lsgo.cec2013", fix).Benchmark()
    scratch, state = tempfile.TemporaryDirectory(), dict[str, Any]()

    def evaluate(x: Matrix) -> Any:
        with chdir(scratch.name):  # The package writes results to the working folder.
            if _in_use.get("cec2013lsgo") is not state or state["calls"] > _LSGO_CALL_LIMIT:
                # Asking for a function also redirects every earlier one to it.
                state.update(calls=0, function=benchmark.get_function(number))
                benchmark.next_run()
                _in_use["cec2013lsgo"] = state
            state["calls"] += len(x)
            return list(map(state["function"], np.pad(x, ((0, 0), (0, 1_000 - x.shape[1])))))

    return evaluate, float(benchmark.get_info(number)["upper"])
