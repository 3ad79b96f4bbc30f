"""The reader of one variable's value, as a start or as part of a design."""

import math
from collections.abc import Sequence

from psoapps.core.errors import listing, unknown
from psoapps.core.variables import OPEN_END, Variable
from psoapps.inputs.entry import Entry


def read_value(entry: Entry, variable: Variable) -> float:
    """Return a value of the variable's kind, without checking its bounds."""
    if variable.labels:
        if entry.text() not in variable.labels:
            raise entry.error(unknown(f"choice for {variable.name}:", entry.value, variable.labels))
        return variable.labels.index(entry.text())
    value = entry.number()
    if variable.choices:
        nearest = min(variable.choices, key=lambda choice: abs(choice - value))
    elif variable.step:
        steps = round(max(-OPEN_END, min(OPEN_END, (value - variable.origin) / variable.step)))
        nearest = round(variable.origin + steps * variable.step, variable.decimals)
    else:
        return value
    if not math.isclose(value, nearest, rel_tol=1e-9, abs_tol=1e-9 * variable.step):
        raise entry.error(
            f"{variable.name} can't be {entry.value}: it is {variable.allowed}. "
            f"The nearest such value is {nearest:.10g}."
        )
    return nearest


def require_permutation(values: Sequence[float], name: str, entry: Entry) -> None:
    if missing := sorted(set(range(len(values))) - set(values)):
        raise entry.error(
            f"{name!r} is a permutation, but lacks {listing(map(str, missing))}. List each of 0 to "
            f"{len(values) - 1} once."
        )
