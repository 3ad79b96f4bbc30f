"""A table's columns. Cells stay text until numbers are asked for, so `007` can be a label."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.errors import InputError, listing, unknown
from psoapps.inputs.tables.grid import UnevaluatedFormula, excerpt
from psoapps.inputs.tables.names import loose_names, normalised_name
from psoapps.inputs.tables.notation import (
    MARK_NAMES,
    NOTATIONS,
    has_mark,
    is_missing,
    looks_like_time,
    marks_that_fit,
    split_bound,
)


@dataclass(frozen=True)
class RowLocations:
    """The positions of a table's header and rows in its file, for messages."""

    source: str
    row_word: str
    header: int | None  # None for data that came from no file.
    rows: Sequence[int] = field(repr=False)
    sheet: str = ""

    def of_header(self) -> str:
        return self.source + (f", {self.row_word} {self.header}" if self.header else "")

    def of_row(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.rows[row]}"


@dataclass(frozen=True, eq=False)
class Column:
    header: str  # "Area (in^2)"
    name: str  # "Area"
    unit: str | None  # "in^2"
    cells: tuple[str, ...] = field(repr=False)
    position: int  # The column's number in the file, from 1.
    _decimal: str | None = field(repr=False)  # The decimal mark, if anything settles it.
    _places: RowLocations = field(repr=False)
    stem: str = ""  # "A", if a label above or below that header made it "A mean".

    @property
    def is_named(self) -> bool:
        """Return whether it has a header. pandas calls a column without one `Unnamed: 2`."""
        return not re.fullmatch(rf"column {self.position}|Unnamed: \d+", self.header)

    def place(self, row: int) -> str:
        return f"{self._places.of_row(row)}, column {self.header!r}"

    def with_cells(self, cells: Iterable[str]) -> "Column":
        return replace(self, cells=tuple(cells))

    def numbers(self) -> Vector:
        """Return the cells as finite numbers, with NaN for those that are missing."""
        notation = NOTATIONS[self._decimal or "."]
        values = []
        for row, cell in enumerate(self.cells):
            value = notation.read(cell)
            if value is None and is_missing(cell):
                value = math.nan
            elif value is None or math.isinf(value) or (not self._decimal and has_mark(cell)):
                raise InputError(f"{self.place(row)}: {self._fault(cell)}")
            values.append(value)
        return np.array(values, dtype=np.float64)

    def _fault(self, cell: str) -> str:
        shown, marks = excerpt(cell), marks_that_fit(cell)
        if isinstance(cell, UnevaluatedFormula):
            return (
                f"the formula {shown} has no stored value. Open the workbook in a spreadsheet "
                "program and save it again, or type the number in."
            )
        if not marks and looks_like_time(cell):
            return (
                f"can't read {shown} as a number. Dates and clock times can only be the time `t`, "
                "in a column that holds nothing else. If this is the time, call it `t` in the "
                "model and leave it out of `independent`. If not, write a number."
            )
        if not marks or split_bound(cell)[0]:
            return (
                f"can't read {shown} as a number. Write a number such as 12 or -1e-3, with no "
                "unit, or leave the cell empty if there is no value."
            )
        if self._decimal is None and has_mark(cell):
            return (
                f"{shown} is {NOTATIONS['.'].read(cell):.15g} with a decimal point but "
                f"{NOTATIONS[','].read(cell):.15g} with a decimal comma, and the file doesn't "
                'settle which. Say so with `decimal: "."` or `decimal: ","`.'
            )
        if self._decimal and self._decimal not in marks:
            return (
                f"{shown} doesn't fit the decimal {MARK_NAMES[self._decimal]} that this column is "
                f'read with. Use one mark throughout, or set `decimal: "{marks[0]}"`.'
            )
        return f"{shown} is too large. Write a number below 1e308."


@dataclass(frozen=True, eq=False)
class DataTable:
    """Columns of equal length. Rows count from 0, starting at the first row of data."""

    columns: tuple[Column, ...]
    notes: tuple[str, ...]  # How the file was read, and each line that was skipped.
    _places: RowLocations = field(repr=False)
    warnings: tuple[str, ...] = ()  # Readings that the user should confirm.
    separator: str | None = None  # Only a text file has one.

    def __len__(self) -> int:
        return len(self._places.rows)

    @property
    def source(self) -> str:
        return self._places.source

    @property
    def sheet(self) -> str:
        """Return the name of the workbook's sheet, or "" for any other source."""
        return self._places.sheet

    def place(self, row: int) -> str:
        return self._places.of_row(row)

    def row_name(self, row: int) -> str:
        return f"{self._places.row_word} {self._places.rows[row]}"

    def repeated_rows(self) -> Mask:
        """Return which rows repeat an earlier row of the file, to hold a further replicate."""
        rows = np.asarray(self._places.rows)
        return np.asarray(np.diff(rows, prepend=-1) == 0)

    def blocks(self) -> list[range]:
        """Return the runs of rows between the file's blank or skipped lines."""
        starts = np.flatnonzero(np.diff(self._places.rows) > 1) + 1
        return [range(*ends) for ends in pairwise([0, *starts.tolist(), len(self)])]

    def only(self, rows: Sequence[int]) -> "DataTable":
        """Return a table of these rows, which keep their places in the file."""
        places = replace(self._places, rows=[self._places.rows[row] for row in rows])
        columns = (
            replace(column, cells=tuple(column.cells[row] for row in rows), _places=places)
            for column in self.columns
        )
        return replace(self, columns=tuple(columns), _places=places)

    def error(self, message: str) -> InputError:
        """Return an error that points at the header."""
        return InputError(f"{self._places.of_header()}: {message}")

    def find(self, name: str, taken: Container[Column] = (), exact: bool = False) -> Column | None:
        """Return the column with this header, or else this name, or else a loose spelling."""
        headers, names, loose = self._indexes
        similar = [] if exact else loose.get(normalised_name(name), [])
        tiers = headers.get(name, []), names.get(name, []), similar
        free = ([column for column in tier if column not in taken] for tier in tiers)
        matches = next(filter(None, free), [])
        if len(matches) > 1:
            found = listing(f"{each.header!r} (column {each.position})" for each in matches)
            if len({each.header for each in matches}) == 1:
                fix = "Give each a name of its own, or each table a file if there are two."
            else:
                fix = "Give the header exactly as written."
            raise self.error(f"{name!r} matches several columns: {found}. {fix}")
        return matches[0] if matches else None

    @cached_property
    def _indexes(self) -> tuple[dict[str, list[Column]], ...]:
        """Return the columns indexed by header, by name, and by either spelled loosely."""
        headers, names, loose = (defaultdict[str, list[Column]](list) for _ in range(3))
        for column in self.columns:
            headers[column.header].append(column)
            names[column.name].append(column)
            for spelling in loose_names(column.header):
                loose[spelling].append(column)
        return headers, names, loose

    def column(self, name: str) -> Column:
        if column := self.find(name):
            return column
        names = [column.name for column in self.columns]
        raise self.error(unknown("column", name, names))
