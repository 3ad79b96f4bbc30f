"""A model file's `parameters`: their bounds, which are optional, start values and priors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from psoapps.core.variables import Variable
from psoapps.formats.model_file.keys import PARAMETER_KEYS, PRIOR_KEYS
from psoapps.inference.priors import Prior
from psoapps.inputs.entry import Entry
from psoapps.inputs.variables import (
    SCALES,
    VARIABLE_KEYS,
    VariableDeclaration,
    open_end,
    read_variable,
    with_starts,
)

_Number: TypeAlias = Callable[[Entry], float]  # Evaluates a number, or a formula of constants.
# Without bounds, the search begins within a factor of `start` (or of 1), and may widen from there.
_FACTOR_AROUND_START, _FACTOR_AROUND_ONE, _MOST_WIDENING = 1e3, 1e6, 1e30
_LEAST, _MOST = 1e-300, 1e300  # Floating-point numbers end a little further on.


def read_parameter(name: str, entry: Entry, folder: Path, number: _Number) -> VariableDeclaration:
    if entry.value is None:
        entry = replace(entry, value={})
    if isinstance(entry.value, str):
        raise entry.error(
            f"is {entry.value!r} the value of {name!r}, or a first guess? Move it to `constants`, "
            f"or write `{name}: {{start: {entry.value}}}`."
        )
    if isinstance(entry.value, list):
        entry = replace(entry, value={"bounds": entry})
    keys = (entry := _as_variable(entry)).mapping()
    ends = keys["bounds"].listed() if "bounds" in keys else []
    is_open = len(ends) == 2 and any(map(open_end, ends))
    if "choices" not in keys and (is_open or "bounds" not in keys):
        return _with_open_bounds(name, entry, folder, number)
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
    """Return the entry without the keys that only a parameter has."""
    keys = dict(entry.mapping(PARAMETER_KEYS))
    if "per" in keys and "size" in keys:
        raise keys["per"].error("a vector can't be fitted per experiment. Name each entry.")
    if "per" in keys and "start" in keys and isinstance(starts := keys["start"].value, dict):
        del keys["start"]
        if starts:  # The median sets the search range. `experiment_copy` gives each its own.
            keys["start"] = sorted(starts.values(), key=Entry.number)[len(starts) // 2]
    return replace(entry, value={k: e for k, e in keys.items() if k in VARIABLE_KEYS})


def _with_open_bounds(
    name: str, entry: Entry, folder: Path, number: _Number
) -> VariableDeclaration:
    """Declare a parameter whose bounds are open at one end or both, or are not given."""
    keys = dict(entry.mapping())
    if key := next((key for key in ("type", "step") if key in keys), None):
        raise keys[key].error(
            f"`{key}` needs both ends of the range. Give {name!r} `bounds: [low, high]`."
        )
    start, bounds = keys.pop("start", None), keys.pop("bounds", None)
    scale = keys.pop("scale").one_of(*SCALES) if "scale" in keys else None
    starts = [each.number() for each in start.listed()] if start else []
    by_default = bounds is None and min(starts, default=1) > 0
    lower, upper = 0.0 if by_default else -math.inf, math.inf
    if bounds is not None:
        lower, upper = (open_end(each) or number(each) for each in bounds.sequence())
        if lower >= upper:
            raise bounds.error(f"the bounds of {name!r} leave no room. Write the lower one first.")
    if scale == "log" and lower < 0:
        raise entry.error(
            f"{name!r} may be negative, so it can't have a log scale. Remove `scale`, or give it a "
            "start and bounds above 0."
        )
    stand_in = Entry.of({"bounds": [0, 1]}, entry.place).mapping()
    declared = read_variable(name, replace(entry, value=keys | stand_in), folder, number)
    if scale == "log" or (by_default and scale is None):
        variables = [on_a_log_scale(each, lower, starts) for each in declared.variables]
    else:
        variables = [each.with_open_bounds(lower, upper, starts) for each in declared.variables]
    variables = [replace(each, positive_by_default=by_default) for each in variables]
    if start is not None:
        variables = with_starts(variables, start, vector=bool(declared.shape))
    return replace(declared, variables=variables)


def on_a_log_scale(variable: Variable, lower: float, starts: Sequence[float]) -> Variable:
    """Return the variable on a log scale that is open above."""
    factor = _FACTOR_AROUND_START if starts else _FACTOR_AROUND_ONE
    centres = [each for each in starts if each > lower] or [max(lower, 1.0)]
    usual = max(min(centres) / factor, lower, _LEAST), min(max(centres) * factor, _MOST)
    lower, upper = lower or max(usual[0] / _MOST_WIDENING, _LEAST), usual[1] * _MOST_WIDENING
    return replace(variable, lower=lower, upper=min(upper, _MOST), log=True, usual=usual)


def widened_for_a_curve(variable: Variable) -> Variable:
    """Let a default range span any size, since `a` in a*exp(b*year) can be 1e-100."""
    if not (variable.positive_by_default and variable.log):
        return variable
    return replace(variable, lower=_LEAST, upper=_MOST)


def read_priors(
    entry: Entry, variables: Sequence[Variable], first: int, number: _Number
) -> list[Prior]:
    """Return a prior for each variable that is not fixed. `first` is the index of the first."""
    given = list(entry.mapping(PRIOR_KEYS).items()) if isinstance(entry.value, dict) else []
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
        Prior(index, "normal" if logged else kind, (centre, spread), label, base)
        for index, variable in enumerate(variables, first)
        if variable.lower < variable.upper
    ]
