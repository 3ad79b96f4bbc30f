"""The sheets of .xls and .ods workbooks, which python-calamine reads."""

import datetime
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from psoapps.core import capacity
from psoapps.inputs.tables.grid import GridRow, filled_rows
from psoapps.inputs.tables.sheet_values import duration_text, value_text

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

# The library leaves an .ods duration of 24 hours or more as it is written.
_ISO_DURATION = re.compile(r"P(?:(\d{1,6})D)?T(\d{1,6})H(?:(\d\d?)M)?(?:(\d\d?(?:\.\d+)?)S)?")


def calamine_rows(
    path: Path, book: "CalamineWorkbook", name: str, errors: Mapping[tuple[int, int], str]
) -> Iterator[GridRow]:
    with warnings.catch_warnings():  # We use no merged ranges, and can say so only from 0.12 on.
        warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
        sheet = book.get_sheet_by_name(name)
    place = f"{path}, sheet {name!r}"
    last_row, last_column = sheet.end or (0, 0)
    capacity.CELLS.require((last_row + 1) * (last_column + 1), place)
    values = sheet.to_python(skip_empty_area=False)
    for (row, column), error in errors.items():
        if row < len(values) and values[row][column : column + 1] == [""]:
            values[row][column] = error
    columns = map(_column_text, zip(*values, strict=True))
    rows = enumerate(zip(*columns, strict=True), start=1)
    return filled_rows((GridRow(number, list(cells)) for number, cells in rows), f"{place}, row")


def _column_text(values: tuple[object, ...]) -> list[str]:
    # The library hides a cell's format, but dates that all fall in 1900 are h:mm past 24:00.
    are_durations = all(each.year == 1900 for each in values if isinstance(each, datetime.date))
    return [
        duration_text(each) if are_durations and isinstance(each, datetime.date) else _text(each)
        for each in values
    ]


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)  # An ID of 1 must match the 1 in another table.
    elif isinstance(value, str) and (parts := _ISO_DURATION.fullmatch(value)):
        days, hours, minutes, seconds = map(float, parts.groups("0"))
        value = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return value_text(value)
