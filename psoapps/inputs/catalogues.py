"""The `choices` of a variable: numbers, labels with properties, or the rows of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError, InputError, unknown
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import (
    ANYTHING,
    EMPTY,
    TEXT,
    Keys,
    described,
    either,
    list_of,
    named,
    record,
)
from psoapps.inputs.table_constants import DECIMAL_KEY, FILE_KEY, SHEET_KEY
from psoapps.inputs.tables import Column, read_table
from psoapps.inputs.text import canonical

_TABLE_KEYS: Keys = {
    "file": FILE_KEY,
    "label": described("The column that names each row. Default: the first.", TEXT),
    "sort": described("The column to order the rows by: the property that matters most.", TEXT),
    "column": described("Choose among the numbers of this column alone.", TEXT),
    "sheet": SHEET_KEY,
    "decimal": DECIMAL_KEY,
}
CHOICES = either(list_of(TEXT), record(_TABLE_KEYS, "file"), named(EMPTY, named(ANYTHING)))


@dataclass(frozen=True)
class Catalogue:
    labels: Sequence[str]
    numbers: Callable[[str], Sequence[float]]  # Gives a named property's value for each label.
    texts: Callable[[str], Sequence[str]]
    row: Callable[[int], dict[str, float | str]]  # Gives every property of one label.
    notes: Sequence[str] = ()  # How the catalogue's file was read.


def read_choices(entry: Entry, folder: Path) -> Catalogue | list[float]:
    if isinstance(entry.value, dict) and entry.value:
        from_file = "file" in entry.value and not isinstance(entry.value["file"].value, dict)
        return _from_table(entry, folder) if from_file else _inline(entry.value)
    items = entry.sequence()
    if not items:
        raise entry.error("there are no choices. List at least one.")
    numeric = [item for item in items if item.is_number]
    if len(numeric) == len(items):
        return [item.number() for item in items]
    if numeric:
        text = next(item for item in items if not item.is_number)
        raise text.error(
            f"the choices mix numbers ({numeric[0].value}) and labels ({text.text()!r}). Give "
            "numbers alone, or labels with properties: {small: {area: 1}, large: {area: 2}}."
        )
    _require_distinct([item.text() for item in items], lambda row: items[row].place)
    return _inline({item.text(): Entry({}, item.place) for item in items})


def _inline(entries: dict[str, Entry]) -> Catalogue:
    rows = [{} if entry.value is None else entry.mapping() for entry in entries.values()]
    names = {canonical(name): name for row in rows for name in row}

    def cells(wanted: str) -> list[Entry]:
        if (name := names.get(canonical(wanted))) is None:
            raise ExpressionError(unknown("property", wanted, names.values()))
        for entry, row in zip(entries.values(), rows, strict=True):
            if name not in row:
                raise entry.error(f"{entry.key!r} has no {name!r}. Give it one, like the others.")
        return [row[name] for row in rows]

    def row(index: int) -> dict[str, float | str]:
        return {name: e.number() if e.is_number else e.text() for name, e in rows[index].items()}

    return Catalogue(
        list(entries),
        lambda name: [cell.number() for cell in cells(name)],
        lambda name: [cell.text() for cell in cells(name)],
        row,
    )


def _from_table(entry: Entry, folder: Path) -> Catalogue | list[float]:
    keys = {key: value.text() for key, value in entry.mapping(_TABLE_KEYS).items()}
    try:
        table = read_table(
            folder / keys["file"],
            sheet=keys.get("sheet"),
            decimal=keys.get("decimal"),
            expected=[keys[key] for key in ("label", "sort", "column") if key in keys],
        )
        capacity.CHOICES.require(len(table), table.source)
        if "column" in keys or ("label" not in keys and len(table.columns) == 1):
            column = table.column(keys["column"]) if "column" in keys else table.columns[0]
            return _all_numbers(column, range(len(table)))
        labels = table.column(keys["label"]) if "label" in keys else table.columns[0]
        order = list(range(len(table)))
        if "sort" in keys:
            order.sort(key=_all_numbers(table.column(keys["sort"]), order).__getitem__)
        if "" in labels.cells:
            raise InputError(
                f"{labels.place(labels.cells.index(''))}: the label is empty. Add one."
            )
        _require_distinct(labels.cells, labels.place)
    except InputError as error:
        raise InputError(f"{error} (The catalogue is named in {entry.place}.)") from None

    def column_of(name: str) -> Column:
        if (column := table.find(name)) is None:
            headers = [column.name for column in table.columns]
            raise ExpressionError(unknown(f"column of {keys['file']}:", name, headers))
        return column

    names = [column.name for column in table.columns if column is not labels]
    cells = [_numbers_or_text(column) for column in table.columns if column is not labels]
    return Catalogue(
        [labels.cells[row] for row in order],
        lambda name: _all_numbers(column_of(name), order),
        lambda name: [column_of(name).cells[row] for row in order],
        lambda index: {name: each[order[index]] for name, each in zip(names, cells, strict=True)},
        [f"{keys['file']} has {len(table)} choices.", *table.notes],
    )


def _all_numbers(column: Column, order: Sequence[int]) -> list[float]:
    numbers = column.numbers()
    if (missing := np.isnan(numbers)).any():
        raise InputError(
            f"{column.place(int(missing.argmax()))}: the value is missing, and the problem uses "
            "this column. Fill it in, or remove the row."
        )
    return [float(numbers[row]) for row in order]


def _numbers_or_text(column: Column) -> Sequence[float] | Sequence[str]:
    try:
        return [float(number) for number in column.numbers()]
    except InputError:
        return column.cells


def _require_distinct(labels: Sequence[str], place: Callable[[int], str]) -> None:
    first_rows: dict[str, int] = {}
    for row, label in enumerate(labels):
        if first_rows.setdefault(label, row) != row:
            raise InputError(
                f"{place(row)}: the label {label!r} is used twice (also at "
                f"{place(first_rows[label])}). Make each label distinct."
            )
