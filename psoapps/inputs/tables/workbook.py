"""The reader of one sheet of a workbook, as rows of text."""

import datetime
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing, unknown
from psoapps.inputs.archives import require_plain_workbook
from psoapps.inputs.tables.calamine import calamine_rows
from psoapps.inputs.tables.error_cells import ods_with_errors_as_text, xls_errors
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
from psoapps.inputs.tables.sheet_values import duration_text, value_text
from psoapps.inputs.text import record_input

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LONGEST_DURATION = datetime.timedelta(days=3650)  # Any later, and h:mm shows a date's time of day.


class _Tab(NamedTuple):
    is_visible: bool
    rows: Callable[[], Iterator[GridRow]]


def signature(path: Path) -> bytes:
    """Return a file's first bytes, which tell its format. Exports often have the wrong suffix."""
    try:
        if not path.is_file():  # Looking into a pipe would use up its first bytes.
            return b""
        with path.open("rb") as file:
            return file.read(8)
    except OSError:
        return b""  # The text reader says why.


def is_workbook(path: Path) -> bool:
    return signature(path).startswith((_ZIP, _XLS))


def read_workbook(path: Path, sheet: str | None) -> CellGrid:
    record_input(path)
    with _tabs(path) as tabs:
        names = list(tabs)
        name = _only_data_sheet(path, tabs) if sheet is None else _named_sheet(path, sheet, names)
        rows = list(tabs[name].rows())
    if any(isinstance(cell, UnevaluatedFormula) for row in rows for cell in row.cells):
        with _opened(path, stored_values=True) as book:  # openpyxl gives one or the other.
            _fill_in_formulas(rows, book[name])
    others = listing(repr(other) for other in names if other != name)
    note = f"Read sheet {name!r}" + (f", and not {others}." if others else ".")
    filled = [row for row in rows if any(row.cells)]
    return CellGrid(f"{path}, sheet {name!r}", filled, [note], sheet=name)


def data_sheets(path: Path) -> list[str]:
    with _tabs(path) as tabs:
        return _data_sheets(path, tabs)


@contextmanager
def _tabs(path: Path) -> Iterator[dict[str, _Tab]]:
    """Yield the sheets by name. Only openpyxl shows formats, and formulas without a value."""
    with _refusing_damage(path):
        is_xlsx = False
        if is_zip := signature(path).startswith(_ZIP):
            require_plain_workbook(path)
            with ZipFile(path) as archive:
                is_xlsx = "content.xml" not in archive.namelist()
        if is_xlsx:
            with _opened(path, stored_values=False) as book:
                yield {
                    each.title: _Tab(each.sheet_state == "visible", partial(_rows, path, each))
                    for each in book.worksheets
                }
            return
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        file = ods_with_errors_as_text(path) if is_zip else BytesIO(path.read_bytes())
        with CalamineWorkbook.from_filelike(file) as other:
            sheets = [each for each in other.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            errors = {} if is_zip else xls_errors(file.getvalue())
            yield {
                each.name: _Tab(
                    each.visible == SheetVisibleEnum.Visible,
                    partial(calamine_rows, path, other, each.name, errors.get(each.name, {})),
                )
                for each in sheets
            }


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
    except BaseException as error:  # A damaged workbook can raise nearly anything.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise  # A panic in calamine's Rust is no Exception, and has no class to import.
        raise InputError(
            f"{path}: can't read it as an .xlsx, .xls or .ods workbook. It may be damaged, "
            "locked by a password or in another format. Save it again as .xlsx or CSV."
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


def _data_sheets(path: Path, tabs: dict[str, _Tab]) -> list[str]:
    tops = {
        name: list(islice(tab.rows(), ROWS_SAMPLED)) for name, tab in tabs.items() if tab.is_visible
    }
    filled = [name for name, rows in tops.items() if rows]
    names = [name for name in filled if _holds_data(tops[name])] or filled
    if not names:
        raise InputError(f"{path}: its visible sheets are empty. Check that it was saved.")
    return names


def _only_data_sheet(path: Path, tabs: dict[str, _Tab]) -> str:
    if len(names := _data_sheets(path, tabs)) > 1:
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
        case int() if type(value) is int and re.fullmatch("00+", cell.number_format):
            return StoredNumber(str(value).zfill(len(cell.number_format)))  # 7 is shown as 007.
        case datetime.datetime() if _shows_only_time(cell.number_format):
            epoch = cell.parent.parent.epoch
            if datetime.timedelta() <= value - epoch < _LONGEST_DURATION:
                return duration_text(value, epoch)
    return value_text(value)


def _shows_only_time(number_format: str) -> bool:
    codes = set(re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format.lower()))
    return codes.isdisjoint("dy") and not codes.isdisjoint("hs")
