"""A model file's `parameters`: their bounds, which are optional, start values and priors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from psoapps.core.variables import Variable
from psoapps.inference.priors import Prior
from psoapps.inputs.entry import Entry
from psoapps.inputs.variables import VARIABLE_KEYS, VariableDeclaration, read_variable, with_starts

_Number: TypeAlias = Callable[[Entry], float]  # Evaluates a number, or a formula of constants.
_PRIOR_TYPES = ("normal", "lognormal", "laplace")
# Without bounds, the search begins within a factor of `start` (or of 1), and may widen from there.
_FACTOR_AROUND_START, _FACTOR_AROUND_ONE, _MOST_WIDENING = 1e3, 1e6, 1e30


def read_parameter(name: str, entry: Entry, folder: Path, number: _Number) -> VariableDeclaration:
    if entry.value is None:
        entry = replace(entry, value={})
    if isinstance(entry.value, str):
        raise entry.error(
            f"is {entry.value!r} the value of {name!r}, or a first guess? Move it to `constants`, "
            f"or write `{name}: {{start: {entry.value}}}`."
        )
    if isinstance(entry.value, dict):
        entry = _as_variable(entry)
        if not entry.mapping().keys() & {"bounds", "choices"}:
            return _unbounded(name, entry, folder, number)
    declared = read_variable(name, entry, folder, number)
    if declared.catalogue is not None:
        raise entry.error(f"the choices of {name!r} are labels. A parameter takes numbers.")
    return declared


def experiment_copy(experiment: str, variable: Variable, entry: Entry) -> Variable:
    """Return one experiment's copy of a parameter, with its own `start` if it has one."""
    start = entry.mapping().get("start")
    variable = replace(variable, name=f"{variable.name}[{experiment}]")
    if start is None or not isinstance(start.value, dict):
        return variable
    if experiment not in start.value:
        return replace(variable, start=math.nan)
    return with_starts([variable], start.value[experiment], vector=False)[0]


def _as_variable(entry: Entry) -> Entry:
    """Return the entry without `per` and `prior`, which only a parameter has."""
    keys = dict(entry.mapping((*VARIABLE_KEYS, "per", "prior")))
    if "per" in keys and "size" in keys:
        raise keys["per"].error("a vector can't be fitted per experiment. Name each entry.")
    if "per" in keys and "start" in keys and isinstance(starts := keys["start"].value, dict):
        del keys["start"]
        if starts:  # The median sets the search range. `experiment_copy` gives each its own.
            keys["start"] = sorted(starts.values(), key=Entry.number)[len(starts) // 2]
    return replace(entry, value={k: e for k, e in keys.items() if k not in ("per", "prior")})


def _unbounded(name: str, entry: Entry, folder: Path, number: _Number) -> VariableDeclaration:
    """Declare a parameter without bounds as positive, on a log scale around its start."""
    keys = entry.mapping()
    linear = "scale" in keys and keys["scale"].one_of("linear", "log") == "linear"
    starts = [each.number() for each in keys["start"].listed()] if "start" in keys else [1.0]
    if linear or min(starts, default=0) <= 0 or keys.keys() & {"type", "step"}:
        raise entry.error(
            f"{name!r} has no bounds, so it is a positive real number on a log scale. To have it "
            "otherwise, or to start it at 0 or below, give `bounds: [low, high]`."
        )
    factor = _FACTOR_AROUND_START if "start" in keys else _FACTOR_AROUND_ONE
    usual = min(starts) / factor, max(starts) * factor
    bounds = [usual[0] / _MOST_WIDENING, min(usual[1] * _MOST_WIDENING, 1e100)]
    added = Entry.of({"bounds": bounds, "scale": "log"}, entry.place).mapping()
    declared = read_variable(name, replace(entry, value=keys | added), folder, number)
    return replace(declared, variables=[replace(v, usual=usual) for v in declared.variables])


def read_priors(
    entry: Entry, variables: Sequence[Variable], first: int, number: _Number
) -> list[Prior]:
    """Return a prior for each variable that is not fixed. `first` is the index of the first."""
    given = list(entry.mapping(_PRIOR_TYPES).items()) if isinstance(entry.value, dict) else []
    if len(given) != 1 or len(given[0][1].sequence()) != 2:
        raise entry.error(
            "write one of {normal: [MEAN, SD]}, {lognormal: [MEDIAN, SD OF ITS NATURAL LOGARITHM]} "
            "or {laplace: [CENTRE, SCALE]}. A uniform prior is `bounds`."
        )
    [(kind, pair)] = given
    centre, spread = map(number, pair.sequence())
    logged, label = kind == "lognormal", f"{kind}({centre:g}, {spread:g})"
    if spread <= 0:
        raise pair.error("a prior's second number is its width, which must be above 0.")
    if logged and (centre <= 0 or variables[0].lower < 0):
        raise pair.error("a lognormal prior needs a median above 0, and no negative bound.")
    centre, base = (math.log(centre), math.e) if logged else (centre, None)
    return [
        Prior(index, centre, spread, label, kind == "laplace", base)
        for index, variable in enumerate(variables, first)
        if variable.lower < variable.upper
    ]
