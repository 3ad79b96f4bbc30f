"""The reader of a table of past runs, with a column for each variable and output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.errors import InputError, did_you_mean, listing, unknown
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.core.variables import Variable
from psoapps.inputs.design_table import unescaped
from psoapps.inputs.tables import Column, DataTable, read_table
from psoapps.inputs.tables.layout import lay_out
from psoapps.inputs.tables.memory import NoRowsError, table_of
from psoapps.inputs.tables.notation import is_missing

_FAILED = {"failed", "fail", "failure", "error"}
_MOST_NOTED = 3


@dataclass(frozen=True)
class RunTable:
    runs: RunData  # Those that have finished.
    pending: Matrix  # The values of those under way.
    rows: Sequence[str] = ()  # Where each finished run is, as in "line 4".
    # Each column's header, and the name of the variable in it, if it has one.
    columns: Sequence[tuple[str, str]] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_runs(
    source: object, problem: Problem, sheet: str | None = None, decimal: str | None = None
) -> RunTable:
    """Read a file or a table in memory. Without either, there are no runs yet."""
    variables = [each for each in problem.space.variables if not each.internal]
    outputs = [problem.outputs[k] for k in problem.used_outputs]
    names = [*(each.name for each in variables), *outputs]
    if (table := _table(source, names, sheet, decimal)) is None:
        nothing = RunData.none(len(problem.space), len(problem.outputs))
        headers = [(name, "" if name in outputs else name) for name in names]
        return RunTable(nothing, nothing.values, columns=headers)
    capacity.PAST_RUNS.require(len(table), table.source)
    optional = {each.name for each in variables if each.lower == each.upper}
    found = _columns(table, names, optional)
    # A sheet may have rows that hold only a run's number, ready to be filled in.
    used = [row for row in range(len(table)) if any(c.cells[row] for c in found.values())]
    table = table.only(used)
    found = _columns(table, names, optional)
    values = np.tile(problem.space.lower, (len(table), 1))
    for index, variable in enumerate(variables):
        if variable.name in found:
            values[:, index] = _values(found[variable.name], variable)
    measured = np.full((len(table), len(problem.outputs)), np.nan)
    blank = np.ones(len(table), dtype=bool)
    for index, name in zip(problem.used_outputs, outputs, strict=True):
        cells = ("" if cell.lower() in _FAILED else cell for cell in found[name].cells)
        measured[:, index] = found[name].with_cells(cells).numbers()
        blank &= np.array([not cell for cell in found[name].cells], dtype=bool)
    pending = blank & bool(outputs)
    failed = np.isnan(measured).all(axis=1) & bool(outputs)
    owners = {found[each.name]: each.name for each in variables if each.name in found}
    return RunTable(
        runs=RunData(values, measured, failed)[~pending],
        pending=values[pending],
        rows=[table.row_name(row) for row in np.flatnonzero(~pending).tolist()],
        columns=[(each.header, owners.get(each, "")) for each in table.columns],
        notes=list(table.notes),
        warnings=[
            *table.warnings,
            *_unit_warnings(table, variables, found),
            *_outside(problem, found, values, ~problem.space.allows_each(values)),
        ],
    )


def _table(
    source: Any, names: Sequence[str], sheet: str | None, decimal: str | None
) -> DataTable | None:
    try:
        if isinstance(source, Path):
            arrange = partial(lay_out, needs_rows=False)
            return read_table(source, sheet=sheet, decimal=decimal, expected=names, arrange=arrange)
        return None if source is None else table_of(source, "runs", names, decimal)
    except NoRowsError:
        return None


def _columns(table: DataTable, names: Sequence[str], optional: set[str]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for exact in (True, False):  # `t` must not take the column of `T`.
        for name in names:
            if name not in found and (column := table.find(name, found.values(), exact)):
                found[name] = column
    if missing := [name for name in names if name not in found and name not in optional]:
        spare = [each.header for each in table.columns if each not in found.values()]
        others = f" Its other columns are {listing(map(repr, spare))}." if spare else ""
        others += did_you_mean(missing[0], spare)
        raise table.error(
            f"there is no column for {listing(map(repr, missing))}.{others} The table needs one "
            "for each variable and each output, by the problem's own names."
        )
    return found


def _values(column: Column, variable: Variable) -> Vector:
    for row, cell in enumerate(column.cells):
        if is_missing(cell) and cell not in variable.labels:
            raise InputError(
                f"{column.place(row)}: the value is missing. Every run needs all its variables, so "
                "fill it in or remove the row."
            )
    if not variable.labels:
        return column.numbers()
    for row, label in enumerate(labels := list(map(unescaped, column.cells))):
        if label not in variable.labels:
            fault = unknown(f"choice for {variable.name}:", label, variable.labels)
            raise InputError(f"{column.place(row)}: {fault}")
    return np.array(list(map(variable.labels.index, labels)), dtype=float)


def _unit_warnings(
    table: DataTable, variables: Sequence[Variable], found: Mapping[str, Column]
) -> list[str]:
    pairs = ((each, found[each.name]) for each in variables if each.name in found)
    return [
        f"{table.source}: the column {column.header!r} is in {column.unit}, but the problem has "
        f"{each.name} in {each.unit}. Its numbers are not converted, so check that they agree."
        for each, column in pairs
        if each.unit and column.unit not in (None, each.unit) and column.header != each.name
    ]


def _outside(
    problem: Problem, found: Mapping[str, Column], values: Matrix, outside: Mask
) -> list[str]:
    notes = []
    for row, index in np.argwhere(outside)[:_MOST_NOTED]:
        variable = problem.space.variables[index]
        notes.append(
            f"{found[variable.name].place(row)}: {values[row, index]:.10g} is outside what is "
            f"allowed ({variable.allowed}). The run is used, but can't be the best."
        )
    if (count := int(outside.sum())) > _MOST_NOTED:
        notes[-1] += f" The same goes for {count - _MOST_NOTED:,} more such cells."
    return notes
