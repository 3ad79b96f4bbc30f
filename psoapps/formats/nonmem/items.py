"""The columns that NONMEM gives a meaning, which it calls data items, and its comment rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.errors import InputError, listing
from psoapps.formats.nonmem.keys import code
from psoapps.inputs.series.columns import matched
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

ITEMS = {
    "DV": "the measurements",
    "AMT": "the amount of a dose",
    "RATE": "the rate of an infusion",
    "EVID": "the kind of record",
    "MDV": "marks a row with no measurement",
    "CMT": "the compartment",
    "II": "the time between doses",
    "ADDL": "the number of further doses",
    "SS": "marks a dose at steady state",
    "DVID": "what is measured",
    "CENS": "marks a censored value",
    "LIMIT": "the other end of a censored value's interval",
}
OBSERVATION, DOSE, OTHER, RESET, RESET_AND_DOSE = range(5)  # The values of EVID.


def find_items(table: DataTable) -> dict[str, Column]:
    return matched(table, ITEMS)


def without_comments(table: DataTable) -> DataTable:
    """Skip rows that start with C or @, and drop the mark from a header such as `#ID`."""
    first, *others = table.columns
    if re.match(r"[#@]\w", first.header):
        first = replace(first, header=first.header[1:], name=first.name[1:])
    # Comment rows are routine in these tables, so they earn a note and no warning.
    routine = [text for text in table.warnings if "marks a comment" in text]
    table = replace(
        table,
        columns=(first, *others),
        notes=(*table.notes, *routine),
        warnings=tuple(text for text in table.warnings if text not in routine),
    )
    marked = [cell[:1] in ("C", "c", "@") for cell in first.cells]
    kept = [row for row, is_marked in enumerate(marked) if not is_marked]
    if not any(marked) or not is_mostly_numbers([first.cells[row] for row in kept]):
        return table
    rows = listing(table.row_name(row) for row, is_marked in enumerate(marked) if is_marked)
    if any(re.fullmatch(r"[Cc]\d+", cell) for cell in first.cells):  # It could be a subject's name.
        warning = (
            f"{table.source}: a leading C marks a comment, so these rows are not used: {rows}. If "
            "it is part of a subject's name, change that."
        )
        return replace(table.only(kept), warnings=(*table.warnings, warning))
    return replace(table.only(kept), notes=(*table.notes, f"Skipped as comments: {rows}."))


@dataclass(frozen=True, eq=False)
class Items:
    """A table's data items. One that is absent reads as empty."""

    table: DataTable
    subjects: Sequence[Column]  # The columns that name a row's subject.

    @cached_property
    def columns(self) -> dict[str, Column]:
        return find_items(self.table)

    @cached_property
    def _numbers(self) -> dict[str, Vector]:
        return {}

    def numbers(self, item: str) -> Vector:
        """Return an item's values, with 0 where it is empty."""
        if item not in self._numbers:
            column = self.columns.get(item)
            values = column.numbers() if column else np.zeros(len(self.table))
            self._numbers[item] = np.nan_to_num(values)
        return self._numbers[item]

    def codes(self, item: str) -> list[str]:
        """Return an item's labels in one spelling, with "" where it is empty."""
        cells = self.columns[item].cells if item in self.columns else [""] * len(self.table)
        known = {cell: "" if is_missing(cell) else code(cell) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def subject(self, row: int) -> str:
        name = "/".join(column.cells[row] for column in self.subjects)
        return f"subject {name!r}" if name else "the subject"

    def require_subjects(self) -> None:
        """Refuse NONMEM's empty cell as a subject's name, which would make a further subject."""
        for column in self.subjects:
            if "." in column.cells:
                raise InputError(
                    f"{column.place(column.cells.index('.'))}: this is empty, so the record has "
                    "no subject. Fill it in on every row."
                )

    def refuse(self, item: str | Column, wrong: Mask, cause: str) -> None:
        """Raise an error for the first wrong row. `cause` follows "subject '1' has"."""
        if not wrong.any():
            return
        row, others = int(wrong.argmax()), int(wrong.sum()) - 1
        column = self.columns.get(item) if isinstance(item, str) else item
        place = column.place(row) if column else self.table.place(row)
        cause = cause.replace("{cell}", column.cells[row] if column else "")
        more = f" {others:,} more rows have this fault." if others > 1 else ""
        raise InputError(f"{place}: {self.subject(row)} has {cause}{more}")

    @cached_property
    def evid(self) -> Vector:
        """Return each record's EVID. Where there is none, infer it as NM-TRAN does."""
        codes = np.array(self.codes("EVID"), dtype=str)
        self.refuse(
            "EVID",
            ~np.isin(codes, ("", *"01234")),
            "the unknown EVID {cell}. Write 0 for an observation, 1 for a dose, 2 for another "
            "event, 3 for a reset, or 4 for a reset and a dose.",
        )
        dosed = np.any([self.numbers(item) != 0 for item in ("AMT", "RATE", "SS")], axis=0)
        inferred = np.where(dosed, DOSE, np.where(self.numbers("MDV"), OTHER, OBSERVATION))
        return np.where(codes == "", inferred, np.where(codes == "", "0", codes).astype(float))
