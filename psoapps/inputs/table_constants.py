"""The constants that name a table: a column is a vector, and the whole table a matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, listing, shape_in_words
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import TEXT, TRUTH, Keys, choice, described, one_or_more, record
from psoapps.inputs.tables import Column, DataTable, read_table
from psoapps.inputs.tables.layout import is_total, lay_out
from psoapps.inputs.tables.matrix_layout import lay_out_matrix
from psoapps.inputs.tables.notation import NOTATIONS, is_number, is_word
from psoapps.inputs.text import is_file

FILE_KEY = described("A table, relative to this file.", TEXT)
SHEET_KEY = described("The workbook's sheet to read.", TEXT)
DECIMAL_KEY = described("The decimal mark, if the table leaves it open.", choice(NOTATIONS))
_KEYS: Keys = {
    "file": FILE_KEY,
    "column": described("One column, as a vector.", one_or_more(TEXT)),
    "columns": described("These columns in this order, as a matrix.", one_or_more(TEXT)),
    "label": described("A column to leave out. With false, a first one that counts is kept.", TEXT),
    "header": described("Whether the first row is a header.", TRUTH),
    "sheet": SHEET_KEY,
    "decimal": DECIMAL_KEY,
}
TABLE = record(_KEYS, "file")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet")
_SHORTEST_COUNT = 3  # Two numbers that rise by one are no sign of numbering.
_WITH_UNIT = re.compile(r"[-+]?[$€£]?\s?\d[\d.,]*\s?[^\d\s]*")  # As in 5%, 12 mm or $3.


@dataclass
class TableConstants:
    arrays: dict[str, Matrix] = field(default_factory=dict)  # Of integers, if all are whole.
    faults: dict[str, str] = field(default_factory=dict)  # Why each of the others can't be read.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def names_a_table(entry: Entry) -> bool:
    return isinstance(entry.value, dict) and "file" in entry.value


def read_table_constants(
    constants: Mapping[str, Entry], folder: Path, for_code: bool
) -> TableConstants:
    """Read the tables. The user's code may take any dict, so there a fault counts only on use."""
    found = TableConstants()
    for name, entry in constants.items():
        if not names_a_table(entry):
            continue
        try:
            if for_code and not entry.mapping(_KEYS)["file"].text().lower().endswith(
                TABLE_SUFFIXES
            ):
                raise entry.error(f"a table's name must end in one of {listing(TABLE_SUFFIXES)}.")
            _TableReader(name, entry, found).read(folder)
        except InputError as error:
            if not for_code:
                raise
            found.faults[name] = str(error)
    return found


class _TableReader:
    def __init__(self, name: str, entry: Entry, found: TableConstants) -> None:
        self._name, self._entry, self._found = name, entry, found
        self._keys = keys = entry.mapping(_KEYS)
        if len(choices := [key for key in ("column", "columns", "label") if key in keys]) > 1:
            raise entry.error(f"there is both `{choices[0]}` and `{choices[1]}`. Keep one.")
        wanted = keys.get("column") or keys.get("columns")
        self._wanted = [each.text() for each in wanted.listed()] if wanted else []
        if wanted and not self._wanted:
            raise wanted.error("there are no columns. List at least one.")
        label = self._text("label")
        self._label = None if label in ("false", "False") else label
        self._has_header = keys["header"].truth() if "header" in keys else None
        if wanted and self._has_header is False:
            raise keys["header"].error(
                f"`{choices[0]}` needs a header to find names in. Add one to the file, or read the "
                f"whole table and take a column by its position, as in {name}[:, 0]."
            )
        self._notes: list[str] = []
        self._warnings: list[str] = []

    def read(self, folder: Path) -> None:
        file = self._keys["file"]
        path = folder / file.text()
        if file.place.startswith("--set") and not is_file(path):
            path = Path(file.text())
        try:
            table = read_table(
                path,
                sheet=self._text("sheet"),
                decimal=self._text("decimal"),
                expected=self._wanted,
                arrange=lay_out if self._wanted else partial(lay_out_matrix, self._has_header),
            )
            columns = list(map(table.column, self._wanted)) or self._numeric_columns(table)
            capacity.VECTOR_ENTRIES.require(len(table) * len(columns), table.source)
            array = np.column_stack([_numbers(column) for column in columns])
        except InputError as error:
            raise InputError(f"{error} (The table is named in {self._entry.place}.)") from None
        if self._has_header is None and not self._wanted:
            self._check_header(table, columns, array[0])
        self._check_gaps(table)
        array = array[:, 0] if len(columns) == 1 and "columns" not in self._keys else array
        is_whole = (array == np.rint(array)).all() and np.abs(array).max() < 2**53
        self._found.arrays[self._name] = array.astype(int) if is_whole else array
        read = f"{self._name} has {shape_in_words(array.shape)}, from {path.name}."
        self._found.notes.append(" ".join([read, *table.notes, *self._notes]))
        self._found.warnings += [*table.warnings, *self._warnings]

    def _text(self, key: str) -> str | None:
        return self._keys[key].text() if key in self._keys else None

    def _numeric_columns(self, table: DataTable) -> list[Column]:
        first, *rest = table.columns
        labels = [
            column
            for column in table.columns
            if not any(map(is_number, column.cells))
            and (column is first or is_word(column.cells[0]))
        ]
        if self._label:
            labels.append(table.column(self._label))
        elif "label" not in self._keys and rest and first not in labels:
            if not first.is_named and rest[0].is_named:
                labels.append(first)
            elif _counts(first):
                self._warnings.append(
                    f"{table.source}: the first column counts {listing(first.cells[:3])} and on, "
                    f"and is read as part of {self._name!r}. If it only numbers the rows, add "
                    f"`label: {first.name}`. If not, add `label: false`."
                )
        if labels:
            self._notes.append(f"Left out, as labels: {listing(each.header for each in labels)}.")
        if not (columns := [column for column in table.columns if column not in labels]):
            raise table.error("there is no column of numbers. Check the file.")
        self._check_columns(table, columns, labels)
        return columns

    def _check_columns(
        self, table: DataTable, columns: Sequence[Column], labels: Sequence[Column]
    ) -> None:
        """Warn where the matrix is unlikely to be the one that the user sees in the file."""
        headers, choose = [each.header for each in columns], "list the ones to use in `columns`"
        for label in labels:
            is_unasked = label.position > 1 and not self._label
            if is_unasked and all(map(_WITH_UNIT.fullmatch, label.cells)):
                self._warnings.append(
                    f"{label.place(0)}: {label.cells[0]!r} is not a plain number, so this column "
                    f"is left out of {self._name!r}. Move the unit to the header, or {choose}."
                )
            if list(label.cells) != headers and sorted(label.cells) == sorted(headers):
                self._warnings.append(
                    f"{table.source}: the rows ({listing(label.cells[:5])}) and the columns "
                    f"({listing(headers[:5])}) of {self._name!r} have the same names in another "
                    "order, and are read as they stand. Put them in one order."
                )
        if len(columns) > 1 and is_total(columns[-1].name):
            self._warnings.append(
                f"{table.source}: the column {headers[-1]!r} is read as part of {self._name!r}. If "
                f"it only adds up the other columns, {choose}."
            )

    def _check_gaps(self, table: DataTable) -> None:
        """Warn of a blank line in a file of one column, which is how an empty cell looks there."""
        blocks = table.blocks()
        if len(table.columns) == 1 and 1 < len(blocks) < len(table):  # Not if double-spaced.
            self._warnings.append(
                f"{table.place(blocks[1].start)}: the gap above this value is skipped, so "
                f"{self._name!r} has {len(table):,} entries. If a value is missing, fill it in."
            )

    def _check_header(self, table: DataTable, columns: Sequence[Column], first: Vector) -> None:
        """Warn of a first row that could as well be a header as data."""
        headers = [column.header for column in columns if column.is_named]
        if not headers and _is_numbering(first):
            self._warnings.append(
                f"{table.place(0)}: this row counts {first[0]:g}, {first[1]:g}, {first[2]:g} and "
                f"on, and is read as part of {self._name!r}. If it only numbers the columns, add "
                "`header: true`. If not, add `header: false`."
            )
        elif not headers and _may_be_decimal_commas(table):
            self._warnings.append(
                f"{table.place(0)}: {','.join(each.cells[0] for each in columns)} is read as two "
                f"entries of {self._name!r}. If it is one number with a decimal comma, write a "
                "name above the column. If not, add `header: false`."
            )
        elif any(map(is_number, headers)) and (
            any(map(is_word, headers)) or _lacks_first_number(table.columns[0])
        ):
            self._warnings.append(
                f"{table.source}: {listing(headers[:5])} is read as the header of {self._name!r}, "
                "though it holds numbers. If it is, add `header: true`. If not, correct the row."
            )


def _numbers(column: Column) -> Vector:
    numbers = column.numbers()
    if (missing := np.isnan(numbers)).any():
        raise InputError(
            f"{column.place(int(missing.argmax()))}: the value is missing. Fill it in, with 0 if "
            "there is none."
        )
    return numbers


def _may_be_decimal_commas(table: DataTable) -> bool:
    if table.separator != "," or len(table.columns) != 2:
        return False
    whole, fraction = table.columns
    return all(cell.lstrip("+-").isdecimal() for cell in whole.cells) and all(
        map(str.isdecimal, fraction.cells)
    )


def _lacks_first_number(column: Column) -> bool:
    """Return whether an empty corner stands above data, and not above names or row numbers."""
    if column.is_named or not all(map(is_number, column.cells)):
        return False
    is_digits = all(cell.isdecimal() for cell in column.cells)
    return not (is_digits and (np.diff(column.numbers()) == 1).all())


def _counts(column: Column) -> bool:
    is_digits = all(cell.isdecimal() for cell in column.cells)
    return is_digits and _is_numbering(column.numbers())


def _is_numbering(numbers: Vector) -> bool:
    rises_by_one = len(numbers) >= _SHORTEST_COUNT and (np.diff(numbers) == 1).all()
    return bool(rises_by_one and numbers[0] in (0, 1))
