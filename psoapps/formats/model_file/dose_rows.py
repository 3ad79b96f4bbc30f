"""Reads from an experiment's rows when its doses are given, and how its inputs run."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.errors import InputError
from psoapps.formats.model_file.groups import Group, Part
from psoapps.formats.model_file.protocol import Dose, Input
from psoapps.inputs.series.axis import TimeAxis
from psoapps.symbolic.syntax import Apply, Name, Node, parse


class DoseRow(NamedTuple):
    place: str
    time: float  # NaN if the dose has a `time` of its own.
    values: dict[str, float]  # Of the dose's columns.


def input_knots(group: Group, given: Input, axis: TimeAxis, t0: float) -> Matrix:
    """From t0 on: each time, the value there, and the slope after it."""
    name, known = given.column.text(), dict[float, float]()
    for part in (parts := group.having(name, given.column)):
        filled = ~np.isnan(values := part.numbers(name))
        for index, t in zip(np.flatnonzero(filled).tolist(), part.times(axis, filled), strict=True):
            if known.setdefault(t, values[index]) != values[index]:
                raise InputError(
                    f"{part.place(name, index)}: {group.title} already has {known[t]:.10g} at "
                    "this time. Keep one value, or tell experiments apart with `experiments: "
                    "{by: COLUMN}`. For steps, use `interpolate: previous`."
                )
    if not known:
        raise InputError(f"{parts[0].place(name, 0)}: {group.title} has no values. Add some.")
    times, values = np.array(sorted(known.items())).T
    latest = max(int(np.searchsorted(times, t0, "right")) - 1, 0)
    start = np.interp(t0, times, values) if given.linear else values[latest]
    times, values = np.r_[t0, times[times > t0]], np.r_[start, values[times > t0]]
    slopes = np.r_[np.diff(values) / np.diff(times) * given.linear, 0]
    changes = np.r_[True, (np.diff(slopes) if given.linear else np.diff(values)) != 0]
    return np.column_stack([times[changes], values[changes], slopes[changes]])


def dose_rows(group: Group, dose: Dose, axis: TimeAxis) -> Iterator[DoseRow]:
    if not dose.by_row:
        own = {name: group.single(name, entry) for name, entry in dose.columns.items()}
        yield DoseRow(dose.entry.place, math.nan, own)
        return
    names = dose.amount_columns
    for part in group.parts:
        if part.sheet.stamps and (present := [n for n in names if n in part.sheet.design]):
            yield from _rows_of(group, part, dose, present, axis)


def _rows_of(
    group: Group, part: Part, dose: Dose, amounts: Sequence[str], axis: TimeAxis
) -> Iterator[DoseRow]:
    """The sparsest column in the amount says which rows are doses. Beside it, an empty cell of
    another stands for the experiment's one value. Any other empty cell is 0."""
    given = {name: np.nan_to_num(part.numbers(name)) != 0 for name in amounts}
    leading = min(amounts, key=lambda name: given[name].sum())
    table = np.zeros((len(part.rows), len(dose.columns)))
    for cells, (name, entry) in zip(table.T, dose.columns.items(), strict=True):
        cells[:] = part.numbers(name) if name in part.sheet.design else group.single(name, entry)
        if name in amounts and (gaps := np.isnan(cells) & given[leading]).any():
            cells[gaps] = group.single(name, entry)
    dosed = given[leading] if _is_a_factor(dose, leading) else np.any([*given.values()], axis=0)
    for index, t in zip(np.flatnonzero(dosed).tolist(), part.times(axis, dosed), strict=True):
        values = dict(zip(dose.columns, np.nan_to_num(table[index]).tolist(), strict=True))
        yield DoseRow(part.place(leading, index), t, values)


def _is_a_factor(dose: Dose, name: str) -> bool:
    def divides(node: Node) -> bool:
        match node:
            case Apply("*", arguments):
                return any(map(divides, arguments))
            case Apply("/" | "negative", (first, *_)):
                return divides(first)
        return node == Name(name)

    return divides(parse(dose.keys["amount"]))
