"""The reader of one sheet of an .xlsx workbook, as rows of text."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing, unknown
from psoapps.inputs.archives import require_plain_workbook
from psoapps.inputs.tables.grid import (
    CellGrid,
    GridRow,
    StoredNumber,
    UnevaluatedFormula,
    filled_rows,
)
from psoapps.inputs.tables.header import ROWS_SAMPLED
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_number
from psoapps.inputs.text import record_input

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # The second is .xls, which we can only refuse.


def is_workbook(path: Path) -> bool:
    """Return whether the content is a workbook's, since exports often have the wrong extension."""
    try:
        if not path.is_file():  # Looking into a pipe would use up its first bytes.
            return False
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False  # The text reader says why.


def read_workbook(path: Path, sheet: str | None) -> CellGrid:
    record_input(path)
    _require_plain(path)
    with _opened(path, stored_values=False) as book:
        names = [each.title for each in book.worksheets]
        name = _only_data_sheet(path, book) if sheet is None else _named_sheet(path, sheet, names)
        rows = list(_rows(path, book[name]))
    if any(isinstance(cell, UnevaluatedFormula) for row in rows for cell in row.cells):
        with _opened(path, stored_values=True) as book:  # openpyxl gives one or the other.
            _fill_in_formulas(rows, book[name])
    others = listing(repr(other) for other in names if other != name)
    note = f"Read sheet {name!r}" + (f", and not {others}." if others else ".")
    filled = [row for row in rows if any(row.cells)]
    return CellGrid(f"{path}, sheet {name!r}", filled, [note], sheet=name)


def data_sheets(path: Path) -> list[str]:
    _require_plain(path)
    with _opened(path, stored_values=False) as book:
        return _data_sheets(path, book)


def _require_plain(path: Path) -> None:
    with _refusing_damage(path):
        require_plain_workbook(path)


@contextmanager
def _opened(path: Path, *, stored_values: bool) -> Iterator[Any]:
    from openpyxl import load_workbook  # Slow to import, and most tables are text.

    # Given an open file, openpyxl doesn't go by the extension, and a failure leaves nothing open.
    with _refusing_damage(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and charts.
        book = load_workbook(file, read_only=True, data_only=stored_values, keep_links=False)
        with closing(book):
            yield book


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise InputError(
            f"{path}: can't read it as an .xlsx workbook. It may be damaged, locked by a password "
            "or in another format, such as .xls or .ods. Save it again as .xlsx or CSV."
        ) from error


def _named_sheet(path: Path, sheet: str, names: list[str]) -> str:
    matches = (
        [sheet]
        if sheet in names
        else [n for n in names if normalised_name(n) == normalised_name(sheet)]
    )
    if len(matches) != 1:
        raise InputError(f"{path}: {unknown('sheet', sheet, names)}")
    return matches[0]


def _data_sheets(path: Path, book: Any) -> list[str]:
    tops: dict[str, list[GridRow]] = {
        sheet.title: list(islice(_rows(path, sheet), ROWS_SAMPLED))
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    filled = [name for name, rows in tops.items() if rows]
    names = [name for name in filled if _holds_data(tops[name])] or filled
    if not names:
        raise InputError(f"{path}: its visible sheets are empty. Check that it was saved.")
    return names


def _only_data_sheet(path: Path, book: Any) -> str:
    if len(names := _data_sheets(path, book)) > 1:
        raise InputError(
            f"{path}: several sheets hold data: {listing(map(repr, names))}. "
            "Choose one with `sheet: NAME`, or in a model fit all with `experiments: {by: sheet}`."
        )
    return names[0]


def _holds_data(rows: list[GridRow]) -> bool:
    return any(is_number(cell) for row in rows[1:] for cell in row.cells)


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs record too small a size, which would cut rows off.
    return enumerate(sheet.iter_rows(), start=1)


def _rows(path: Path, sheet: Any) -> Iterator[GridRow]:
    # openpyxl fills each gap between rows with empty ones, however far off the next is.
    rows = (
        GridRow(number, list(map(_text, cells)))
        for number, cells in _numbered(sheet)
        if cells or number > capacity.ROWS.most
    )
    return filled_rows(rows, f"{path}, sheet {sheet.title!r}, row")


def _fill_in_formulas(rows: list[GridRow], values: Any) -> None:
    by_number = {row.number: row.cells for row in rows}
    for number, cells in _numbered(values):
        texts = by_number.get(number, [])
        for position, text in enumerate(texts):
            cell = cells[position]
            is_stored = cell.value is not None or cell.data_type == "str"  # A result of "" counts.
            if isinstance(text, UnevaluatedFormula) and is_stored:
                texts[position] = _text(cell)


def _text(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "f":
        return UnevaluatedFormula(value if isinstance(value, str) else "=...")
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() if re.fullmatch("00+", cell.number_format):  # How a sheet shows 7 as 007.
            return StoredNumber(str(value).zfill(len(cell.number_format)))
        case int() | float():
            return StoredNumber(value)
        case datetime.date() | datetime.time():
            return value.isoformat().removesuffix("T00:00:00")
        case datetime.timedelta():
            return f"PT{value.total_seconds():.15g}S"
        case _:
            return str(value).strip()
