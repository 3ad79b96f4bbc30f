"""The reader of a variable's definition, for a scalar or a vector."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from psoapps.core import capacity
from psoapps.core.variables import Variable
from psoapps.inputs.catalogues import Catalogue, read_choices
from psoapps.inputs.entry import Entry
from psoapps.inputs.values import read_value

_INFINITY = re.compile(r"(?:(?P<minus>[-\N{MINUS SIGN}])|\+)?\.?inf(?:inity)?", re.IGNORECASE)
LARGEST_BOUND = 1e100  # Squares and cubes of the range stay finite.
_MOST_STEPS = 1e15  # A float tells whole numbers apart only up to about 9e15.
_ONLY_WITH_BOUNDS = ("type", "step", "scale")
VARIABLE_KEYS = ("bounds", "choices", *_ONLY_WITH_BOUNDS, "size", "unit", "start", "description")


@dataclass(frozen=True)
class VariableDeclaration:
    """The scalar variables that one name under `variables` stands for."""

    name: str
    shape: tuple[int, ...]
    variables: list[Variable]
    catalogue: Catalogue | None = None


def read_variable(
    name: str, entry: Entry, folder: Path, number: Callable[[Entry], float]
) -> VariableDeclaration:
    """Read one definition. `number` evaluates a bound or a step, which may use constants."""
    keys = {"bounds": entry} if isinstance(entry.value, list) else entry.mapping(VARIABLE_KEYS)
    if ("bounds" in keys) == ("choices" in keys):
        raise entry.error(
            f"{name!r} needs either `bounds: [low, high]` or `choices: [...]`, and not both."
        )
    unit = keys["unit"].text() if "unit" in keys else ""
    catalogue = None
    if "bounds" in keys:
        template = _bounded(name, unit, keys, number)
    else:
        if key := next((key for key in keys if key in _ONLY_WITH_BOUNDS), None):
            raise keys[key].error(f"`{key}` goes with `bounds`, not with `choices`. Remove it.")
        choices = read_choices(keys["choices"], folder)
        if isinstance(choices, Catalogue):
            catalogue, template = choices, Variable.labelled(name, choices.labels)
        else:
            template = Variable.catalogue(name, choices, unit)
        capacity.CHOICES.require(template.count, keys["choices"].place)

    if "description" in keys:
        template = replace(template, description=keys["description"].text())
    shape: tuple[int, ...] = ()
    variables = [template]
    if "size" in keys:
        stated = Entry.of(number(keys["size"]), keys["size"].place, "size")
        size = stated.whole(1, capacity.VARIABLES.most)
        capacity.ALL_CHOICES.require(size * len(template.labels or template.choices), entry.place)
        shape, variables = (size,), [replace(template, name=f"{name}[{i}]") for i in range(size)]
    if "start" in keys:
        variables = with_starts(variables, keys["start"], vector=bool(shape))
    return VariableDeclaration(name, shape, variables, catalogue)


def open_end(entry: Entry) -> float | None:
    """Return infinity with its sign, if that is what a bound says."""
    written = _INFINITY.fullmatch(entry.value.strip()) if isinstance(entry.value, str) else None
    return None if written is None else -math.inf if written["minus"] else math.inf


def _bounded(
    name: str, unit: str, keys: dict[str, Entry], number: Callable[[Entry], float]
) -> Variable:
    bounds = keys["bounds"]
    if len(bounds.sequence()) != 2:
        raise bounds.error(
            f"the bounds of {name!r} have {len(bounds.sequence())} values. Write [low, high], with "
            "decimal points and no thousands separators."
        )
    lower, upper = (open_end(each) or number(each) for each in bounds.sequence())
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
    log = "scale" in keys and keys["scale"].one_of("linear", "log") == "log"
    integer = "type" in keys and keys["type"].one_of("real", "integer") == "integer"
    step = number(keys["step"]) if "step" in keys else float(integer)
    if "step" in keys and (step <= 0 or (integer and step % 1)):
        kind = "a whole number" if integer else "a number"
        raise keys["step"].error(f"the step of {name!r} is {step:g}. Give {kind} above 0.")
    if is_open and step:
        raise bounds.error(
            f"{name!r} goes in {'whole numbers' if integer else 'steps'}, which need both ends of "
            "the range. Give a finite bound in place of infinity; a generous one will do."
        )
    if integer:
        lower, upper = float(math.ceil(lower)), float(math.floor(upper))
        if lower > upper:
            raise bounds.error(f"no whole number lies in the bounds of {name!r}. Widen them.")
    if log and lower <= step / 2:
        raise bounds.error(
            f"{name!r} has a log scale, which can't reach or cross zero, but starts at {lower:g}. "
            f"Give a lower bound above {step / 2:g}, or remove `scale: log`."
        )
    if is_open:
        return _open(Variable(name, lower, upper, unit, log=log), keys.get("start"))
    if not step:
        return Variable(name, lower, upper, unit, log=log)
    if max(-lower, upper) / step > _MOST_STEPS:
        raise bounds.error(f"{name!r} has too many steps to tell apart. Make it a real variable.")
    return Variable.stepped(name, lower, upper, step, unit, log)


def _open(variable: Variable, start: Entry | None) -> Variable:
    starts = [each.number() for each in start.listed()] if start else []
    if start and max(map(abs, starts), default=0) > LARGEST_BOUND:
        raise start.error(
            f"the start of {variable.name!r} is beyond {LARGEST_BOUND:g}. Rescale it."
        )
    opened = variable.with_open_bounds(variable.lower, variable.upper, starts)
    return replace(opened, log=variable.log)


def with_starts(variables: list[Variable], start: Entry, vector: bool) -> list[Variable]:
    starts = start.value if vector and isinstance(start.value, list) else [start] * len(variables)
    if len(starts) != len(variables):
        raise start.error(
            f"there are {len(starts)} starts for {len(variables)} entries. Give one, or one each."
        )
    started = []
    for variable, entry in zip(variables, starts, strict=True):
        value = read_value(entry, variable)
        if not variable.lower <= value <= variable.upper:
            raise entry.error(
                f"the start of {variable.name!r}, {value:g}, is outside its range, "
                f"{variable.allowed}. Move the start, or widen the bounds."
            )
        started.append(replace(variable, start=value))
    return started
