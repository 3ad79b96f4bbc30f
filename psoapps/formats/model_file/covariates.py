"""The constants that come from data columns, as numbers or as text."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import Group, SheetRows
from psoapps.formats.model_file.keys import FORMULA_KEYS
from psoapps.formats.model_file.sheets import compared_with_text
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, is_number
from psoapps.inputs.text import canonical
from psoapps.symbolic.syntax import names_in, parse


class Covariate:
    """The values of one constant's column. A text stands for its index among `labels`."""

    def __init__(
        self,
        column: Entry,
        groups: Sequence[Group],
        compared: Sequence[str] | None,
        open_labels: bool,
    ) -> None:
        """`compared` are the texts that formulas test it for, or None if no formula uses it.

        With `open_labels`, those texts need not occur in the data.
        """
        self._entry, self._name = column, column.text()
        sheets = dict.fromkeys(part.sheet for group in groups for part in group.parts)
        columns = {
            sheet: sheet.design[self._name] for sheet in sheets if self._name in sheet.design
        }
        cells = dict.fromkeys(cell for each in columns.values() for cell in each.cells)
        is_text = bool(compared)
        if compared is None:
            compared, is_text = [], not (any(map(is_number, cells)) or all(map(is_missing, cells)))
        # As a text, "none" is a label like any other.
        filled = [c for c in cells if not is_missing(c) or c.lower() == "none" or c in compared]
        self.labels: list[str] = []
        if not is_text:
            self._values = {sheet: sheet.numbers(each) for sheet, each in columns.items()}
            return
        self.labels = list(dict.fromkeys([*filled, *(compared if open_labels else ())]))
        indices = {label: index for index, label in enumerate(self.labels)}
        self._values = {
            sheet: np.array([indices.get(cell, np.nan) for cell in each.cells], dtype=float)
            for sheet, each in columns.items()
        }
        _require_one_spelling(column, self.labels)

    def stated(self, entry: Entry) -> float:
        """Return the index of a text that the model file gives one experiment."""
        if entry.text() not in self.labels:
            self.labels.append(entry.text())
        return self.labels.index(entry.text())

    def constant(self, group: Group) -> float:
        """Return its one value in an experiment, or in the whole of that experiment's subject."""
        return (group.subject or group).covariate(self._name, self._entry, self._of, self.labels)

    def on_records(self, group: Group) -> Vector:
        """Return its value on each record. An empty cell has the subject's last, or first."""
        own, whole = group.recorded, (group.subject or group).recorded
        assert own is not None
        assert whole is not None
        if own.sheet not in self._values or np.isnan(values := self._of(whole)).all():
            return np.full(len(own.rows), self.constant(group))
        if len(group.parts_with(self._name, self._entry)) > 1:  # Two tables must agree.
            return np.full(len(own.rows), self.constant(group))
        given = ~np.isnan(values)
        latest = np.maximum.accumulate(np.where(given, np.arange(len(given)), given.argmax()))
        return values[latest[np.searchsorted(whole.rows, own.rows)]]

    def _of(self, part: SheetRows) -> Vector:
        return self._values[part.sheet][part.rows]


def texts_compared(file: ModelFile) -> Mapping[str, list[str]]:
    """Return each canonical name that the formulas use, with the texts they compare it with."""
    found: dict[str, list[str]] = {}
    for entry in (leaf for key in FORMULA_KEYS for leaf in _formulas(file.keys.get(key))):
        with suppress(InputError):  # It is no formula, or its own reader will say what is wrong.
            for name in names_in(node := parse(entry)):
                found.setdefault(canonical(name), [])
            for name, text in compared_with_text(node):
                found[canonical(name)].append(text)
    return found


def _formulas(entry: Entry | None) -> Iterator[Entry]:
    if entry is None or entry.key == "column":
        return
    if isinstance(entry.value, dict | list):
        for each in entry.value.values() if isinstance(entry.value, dict) else entry.value:
            yield from _formulas(each)
    elif isinstance(entry.value, str):
        yield entry


def _require_one_spelling(column: Entry, labels: Sequence[str]) -> None:
    spellings: dict[str, str] = {}
    for label in labels:
        plain = normalised_name(label).rstrip(".")
        if (other := spellings.setdefault(plain, label)) != label:
            raise column.error(
                f"is {label!r} the same as {other!r} for the column {column.text()!r}? Write them "
                "alike in the data and the formulas, or give them names that differ more."
            )
