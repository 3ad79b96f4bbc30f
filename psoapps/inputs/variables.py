"""The reader of a variable's definition, for a scalar, a vector or a matrix."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.variables import Variable
from psoapps.inputs.catalogues import CHOICES, Catalogue, read_choices
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import FORMULA, PAIR, TEXT, TRUTH, Keys, choice, described, record
from psoapps.inputs.shapes import Shape, cells_of, entry_names, shape_of_bounds, spread
from psoapps.inputs.values import read_value, require_permutation

_INFINITY = re.compile(r"(?:(?P<minus>[-\N{MINUS SIGN}])|\+)?\.?inf(?:inity)?", re.IGNORECASE)
LARGEST_BOUND = 1e100  # Squares and cubes of the range stay finite.
_MOST_STEPS = 1e15  # A float tells whole numbers apart only up to about 9e15.
_ONLY_WITH_BOUNDS = ("type", "step", "scale")
_PERMUTATION_KEYS = ("type", "size", "start", "description")
SCALES = ("linear", "log")
_TYPES = ("real", "integer")
_DESIGN_TYPES = (*_TYPES, "permutation")

TOLERANCE_KEYS: Keys = {
    "normal": described("The standard deviation: a number, or a percentage such as 2%.", FORMULA),
    "uniform": described("Half the range's width: a number, or a percentage such as 2%.", FORMULA),
}
# A model's parameters take these, and a design's variables also those of `DESIGN_KEYS`.
VARIABLE_KEYS: Keys = {
    "bounds": described("The range, as [LOW, HIGH]. Write .inf for an open end.", PAIR),
    "choices": described("Numbers, labels with properties, or a table to choose from.", CHOICES),
    "type": described("The kind of number. Default: real.", choice(_TYPES)),
    "step": described("The values are the lower bound plus whole multiples of this.", FORMULA),
    "scale": described("With log, it is searched evenly over its decades.", choice(SCALES)),
    "size": described("The length of a vector.", FORMULA),
    "unit": described("The unit, for the report.", TEXT),
    "start": described("A first guess, which goes into the first population.", FORMULA),
    "description": described("What it means, for the report.", TEXT),
}
DESIGN_KEYS: Keys = {
    **VARIABLE_KEYS,
    "type": described("The kind of value. Default: real.", choice(_DESIGN_TYPES)),
    "size": described("The length of a vector or a permutation, or [ROWS, COLUMNS].", FORMULA),
    "periodic": described("Whether the two bounds are the same point, as for an angle.", TRUTH),
    "tolerance": described("How the value as made scatters.", record(TOLERANCE_KEYS)),
}

Number = Callable[[Entry], float]  # Evaluates a number, or a formula of constants.
Expand = Callable[[Entry], Entry]  # Writes out a formula of constants as a number, or as lists.


@dataclass(frozen=True)
class VariableDeclaration:
    """The scalar variables that one name under `variables` stands for, row by row."""

    name: str
    shape: Shape
    variables: list[Variable]
    catalogue: Catalogue | None = None
    warnings: tuple[str, ...] = ()


def read_variable(
    name: str, entry: Entry, folder: Path, number: Number, expand: Expand | None = None
) -> VariableDeclaration:
    """Read one definition. Without `expand` it is a model's, whose entries share their bounds."""
    allowed = DESIGN_KEYS if expand else VARIABLE_KEYS
    keys = {"bounds": entry} if isinstance(entry.value, list) else entry.mapping(allowed)
    shape = _stated_shape(keys["size"], number, expand) if "size" in keys else None
    kinds = _DESIGN_TYPES if expand else _TYPES
    if "type" in keys and keys["type"].one_of(*kinds) == "permutation":
        declared = _permutation(name, entry, shape)
    elif ("bounds" in keys) == ("choices" in keys):
        raise entry.error(
            f"{name!r} needs either `bounds: [low, high]` or `choices: [...]`, and not both."
        )
    elif "bounds" in keys:
        declared = _with_bounds(name, keys, shape, number, expand)
    else:
        declared = _with_choices(name, entry, shape or (), folder)

    variables = declared.variables
    if "description" in keys:
        description = keys["description"].text()
        variables = [replace(each, description=description) for each in variables]
    if start := keys.get("start"):
        cells = cells_of(start, None if declared.catalogue else expand)
        variables = _started(variables, spread(cells, declared.shape, "starts", start))
        if variables[0].permutation:
            require_permutation([each.start for each in variables], name, start)
    return replace(declared, variables=variables)


def _stated_shape(size: Entry, number: Number, expand: Expand | None) -> Shape:
    lengths = size.listed() if expand else [size]
    if len(lengths) not in (1, 2):
        raise size.error("write `size: LENGTH` for a vector, or `size: [ROWS, COLUMNS]`.")
    stated = (Entry.of(number(each), each.place, "size") for each in lengths)
    shape = tuple(each.whole(1, capacity.VARIABLES.most) for each in stated)
    capacity.VARIABLES.require(math.prod(shape), size.place)
    return shape


def _permutation(name: str, entry: Entry, shape: Shape | None) -> VariableDeclaration:
    for key, value in entry.mapping().items():
        if key not in _PERMUTATION_KEYS:
            raise value.error(
                f"a permutation takes no `{key}`: it holds each of 0 to size - 1 once. Remove it."
            )
    if shape is None or len(shape) > 1:
        raise entry.error(f"{name!r} needs the number of items to put in order, as in `size: 12`.")
    names = entry_names(name, shape)
    variables = [Variable(each, 0, shape[0] - 1, step=1, permutation=name) for each in names]
    return VariableDeclaration(name, shape, variables)


def _with_choices(name: str, entry: Entry, shape: Shape, folder: Path) -> VariableDeclaration:
    keys = entry.mapping()
    if key := next((key for key in keys if key in (*_ONLY_WITH_BOUNDS, "periodic")), None):
        raise keys[key].error(f"`{key}` goes with `bounds`, not with `choices`. Remove it.")
    choices, catalogue = read_choices(keys["choices"], folder), None
    if isinstance(choices, Catalogue):
        catalogue, template = choices, Variable.labelled(name, choices.labels)
    else:
        template = Variable.catalogue(name, choices, keys["unit"].text() if "unit" in keys else "")
    capacity.CHOICES.require(template.count, keys["choices"].place)
    capacity.ALL_CHOICES.require(math.prod(shape) * template.count, entry.place)
    variables = [replace(template, name=each) for each in entry_names(name, shape)]
    return VariableDeclaration(name, shape, variables, catalogue)


def _with_bounds(
    name: str, keys: dict[str, Entry], shape: Shape | None, number: Number, expand: Expand | None
) -> VariableDeclaration:
    bounds = keys["bounds"]
    if len(bounds.sequence()) != 2:
        fix = "Write [low, high], with decimal points and no thousands separators."
        if expand and any(isinstance(each.value, list) for each in bounds.sequence()):
            fix = "Write [low, high], where each is a number or a list with one for each entry."
        raise bounds.error(f"the bounds of {name!r} have {len(bounds.sequence())} values. {fix}")
    ends = [cells_of(each, expand) if expand else np.array(each) for each in bounds.sequence()]
    shape = shape_of_bounds(name, bounds, ends) if shape is None else shape
    lows, highs = (
        spread(
            np.frompyfunc(lambda cell: open_end(cell) or number(cell), 1, 1)(end), shape, w, bounds
        )
        for end, w in zip(ends, ("lower bounds", "upper bounds"), strict=True)
    )
    pairs = list(zip(lows, highs, strict=True))
    step = number(keys["step"]) if "step" in keys else None
    is_open = math.isinf(min(lows)) or math.isinf(max(highs))
    near = _extreme_starts(name, keys["start"], expand) if is_open and "start" in keys else []
    # An error names the entry, unless all are alike. Those that are alike are worked out once.
    build, alike = cache(partial(_bounded, keys, step, near)), len(set(pairs)) == 1
    variables = [
        replace(build(name if alike else own, *pair), name=own)
        for own, pair in zip(entry_names(name, shape), pairs, strict=True)
    ]
    return VariableDeclaration(
        name, shape, variables, warnings=_may_be_pairs(name, bounds, lows, highs)
    )


def _may_be_pairs(
    name: str, bounds: Entry, lows: Sequence[float], highs: Sequence[float]
) -> tuple[str, ...]:
    """Warn where two entries' bounds could as well be SciPy's pairs, with another meaning."""
    are_lists = all(isinstance(each.value, list) for each in bounds.sequence())
    if are_lists and len(lows) == 2 and lows[0] < lows[1] != highs[0] < highs[1]:
        return (
            f"{bounds.place}: the bounds are read as [lows, highs], and not as a pair for each "
            f"entry. So {name}[0] is from {lows[0]:g} to {highs[0]:g}.",
        )
    return ()


def open_end(entry: Entry) -> float | None:
    """Return infinity with its sign, if that is what a bound says."""
    written = _INFINITY.fullmatch(entry.value.strip()) if isinstance(entry.value, str) else None
    return None if written is None else -math.inf if written["minus"] else math.inf


def _bounded(
    keys: dict[str, Entry],
    step: float | None,
    near: Sequence[float],
    name: str,
    lower: float,
    upper: float,
) -> Variable:
    bounds, unit = keys["bounds"], keys["unit"].text() if "unit" in keys else ""
    if lower > upper:
        raise bounds.error(f"the bounds of {name!r} are reversed. Write [{upper:g}, {lower:g}].")
    is_open = math.isinf(lower) or math.isinf(upper)
    if is_open and lower == upper:
        raise bounds.error(f"the bounds of {name!r} leave no room. Write [-.inf, .inf] for any.")
    if any(LARGEST_BOUND < abs(end) < math.inf for end in (lower, upper)):
        raise bounds.error(
            f"the bounds of {name!r} are beyond {LARGEST_BOUND:g}. Narrow them, or write .inf for "
            "an open end."
        )
    log = "scale" in keys and keys["scale"].one_of(*SCALES) == "log"
    integer = "type" in keys and keys["type"].text() == "integer"
    step = float(integer) if step is None else step
    periodic = "periodic" in keys and keys["periodic"].truth()
    if periodic and (is_open or log or step or lower == upper):
        raise keys["periodic"].error(
            f"{name!r} can be periodic only as a real variable on a linear scale, whose bounds are "
            "one period apart, as in [0, 360]. Change it, or remove `periodic`."
        )
    if "step" in keys and (step <= 0 or (integer and step % 1)):
        kind = "a whole number" if integer else "a number"
        raise keys["step"].error(f"the step of {name!r} is {step:g}. Give {kind} above 0.")
    if math.isinf(lower) and step not in (0, 1):
        raise bounds.error(
            f"the steps of {name!r} count from its lower bound, which is open. Give a finite one, "
            f"or use {step:g} times a variable of `type: integer`."
        )
    if integer or (step and math.isinf(lower)):
        lower, upper = float(np.ceil(lower)) + 0.0, float(np.floor(upper)) + 0.0  # Avoid -0.
        if lower > upper:
            raise bounds.error(f"no whole number lies in the bounds of {name!r}. Widen them.")
    if log and lower <= step / 2:
        raise bounds.error(
            f"{name!r} has a log scale, which can't reach or cross zero, but starts at {lower:g}. "
            f"Give a lower bound above {step / 2:g}, or remove `scale: log`."
        )
    if is_open:
        opened = Variable(name, lower, upper, unit, step=step).with_open_bounds(lower, upper, near)
        return replace(opened, log=log)
    if not step:
        return Variable(name, lower, upper, unit, periodic=periodic, log=log)
    if max(-lower, upper) / step > _MOST_STEPS:
        raise bounds.error(f"{name!r} has too many steps to tell apart. Make it a real variable.")
    return Variable.stepped(name, lower, upper, step, unit, log)


def _extreme_starts(name: str, start: Entry, expand: Expand | None) -> list[float]:
    """Return the least and greatest start, which say where to look in an open range."""
    starts = [each.number() for each in cells_of(start, expand).flat]
    if max(map(abs, starts), default=0) > LARGEST_BOUND:
        raise start.error(f"the start of {name!r} is beyond {LARGEST_BOUND:g}. Rescale it.")
    return [min(starts), max(starts)] if starts else []


def with_starts(variables: list[Variable], start: Entry, vector: bool) -> list[Variable]:
    shape = (len(variables),) if vector else ()
    return _started(variables, spread(cells_of(start, None), shape, "starts", start))


def _started(variables: list[Variable], starts: Sequence[Entry]) -> list[Variable]:
    started = []
    for variable, entry in zip(variables, starts, strict=True):
        value = read_value(entry, variable)
        if not variable.lower <= value <= variable.upper:
            fix = "Move the start, or widen the bounds."
            raise entry.error(
                f"the start of {variable.name!r}, {value:g}, is outside its range, "
                f"{variable.allowed}. {'Count the items from 0.' if variable.permutation else fix}"
            )
        started.append(replace(variable, start=value))
    return started
