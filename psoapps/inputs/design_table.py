"""The reader of a design.csv, also after a spreadsheet has saved it again."""

import math
from pathlib import Path

from psoapps.core.errors import InputError
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables.reader import read_table
from psoapps.inputs.tables.table import Column

_ESCAPED = ("'=", "'+", "'-", "'@")  # Our CSV files guard such text against being run as a formula.


def read_design_table(path: Path) -> Entry | None:
    """Return the `name: value` pairs, or None if the file is no table of `variable` and `value`."""
    try:
        table = read_table(path, expected=("variable", "value"))
    except InputError:
        if not path.exists():
            raise
        return None
    names, values = table.find("variable"), table.find("value")
    if names is None or values is None:
        return None
    given: dict[str, Entry] = {}
    for row, (name, cell) in enumerate(zip(names.cells, values.cells, strict=True)):
        if name in given:
            raise InputError(f"{table.place(row)}: {name!r} is given twice. Remove one.")
        given[name] = Entry(_plain(values, cell), table.place(row), name)
    return Entry(given, table.source)


def _plain(column: Column, cell: str) -> str:
    """Return a number with a decimal point, and a label as the problem spells it."""
    if cell.startswith(_ESCAPED) or "," not in cell:
        return unescaped(cell)
    try:
        number = float(column.with_cells([cell]).numbers()[0])
    except InputError:
        return cell
    return cell if math.isnan(number) else repr(number)


def unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith(_ESCAPED) else cell
