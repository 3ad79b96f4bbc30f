"""The cells of one observed column, checked against what its noise allows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.formats.model_file.sheets import Sheet
from psoapps.inference.measurements import Measurements
from psoapps.inference.noise import Noise
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.grid import excerpt
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, split_bound

_UNDETECTED = {"blq", "bql", "bloq", "bld", "nd", "n.d.", "<lod", "<loq", "<lloq", "undetectable"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "t"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "f"), False
)
_LARGEST_CENSORED_COUNT = 1_000
_LARGEST_VALUE = 1e150  # Its square must be a number too.


@dataclass(frozen=True)
class Reader:
    """Reads one observed quantity from every sheet that has it."""

    name: str
    noise: Noise
    loss: str | None
    axis: TimeAxis
    number: Callable[[Entry], float]
    experiments: Mapping[Sheet, Indices]  # Of each row.

    def read(self, sheets: Sequence[Sheet], has_sd_column: bool) -> Measurements:
        sheets = [sheet for sheet in sheets if self.name in sheet.observed]
        parts = [self._rows(number, sheet, has_sd_column) for number, sheet in enumerate(sheets)]
        return Measurements.of(np.vstack(parts), [sheet.observed[self.name] for sheet in sheets])

    def _rows(self, number: int, sheet: Sheet, has_sd_column: bool) -> Matrix:
        column = sheet.observed[self.name]
        values, sides = self._values(sheet, column)
        present = ~np.isnan(values)
        self._check(column, values, sides)
        known = [self.axis.times(sheet.stamps)] if sheet.stamps else []
        known += [each.numbers() for each in sheet.independent.values()]
        for each, numbers in zip(sheet.known, known, strict=True):
            _refuse(
                each,
                present & np.isnan(numbers),
                f"this is empty, but {column.header!r} has a value. Fill it in, or remove the row.",
            )
        if has_sd_column:
            assert self.noise.sd is not None
            errors = sheet.table.column(self.noise.sd.text())
            known.append(errors.numbers())
            fix = "Give one for each value, or remove `sd` to have the noise estimated."
            _refuse(errors, present & ~(known[-1] > 0), f"an sd must be above 0. {fix}")
        rows = np.arange(len(values))
        untimed = [] if sheet.stamps else [0 * rows]
        fields = [self.experiments[sheet], *untimed, *known, values, sides, 0 * rows + number, rows]
        return np.column_stack(fields)[present]

    def _values(self, sheet: Sheet, column: Column) -> tuple[Vector, Vector]:
        noise = self.noise
        signs, plain = zip(*map(split_bound, column.cells), strict=True)
        lost = np.array([c.lower().replace(" ", "") in _UNDETECTED for c in column.cells])
        values = column.with_cells(
            "" if b else c for c, b in zip(plain, lost, strict=True)
        ).numbers()
        sides = np.array([0 if not sign else 1 if sign[0] in ">≥" else -1 for sign in signs], float)
        if noise.model.counts:  # Fewer than 5 is at most 4.
            values = np.where(np.array(signs) == "<", np.ceil(values) - 1, values)
        if noise.censored is not None:
            flagged = _flags(sheet.table.column(noise.censored.text()))
            mine = flagged & ~(np.isnan(values) & (noise.below is None or len(sheet.observed) > 1))
            lost, sides = lost | (mine & np.isnan(values)), np.where(mine & (sides == 0), -1, sides)
        if self.loss:
            _refuse(
                column,
                lost | (sides != 0),
                f"this is a limit, which `loss: {self.loss}` can't use. Remove `loss`, so that the "
                "likelihood is used, or empty the cell.",
            )
        if noise.below is None:
            fix = f"Write it as in <5, or give `noise: {{{self.name}: {{below: LIMIT}}}}`."
            _refuse(column, lost, f"this is below a limit that is not stated. {fix}")
        else:
            limit = self.number(noise.below)
            under = lost | ((values <= limit) & (sides == 0))
            under |= (sides < 0) & (values <= 0) & (not noise.model.counts)  # A flagged zero.
            values, sides = np.where(under, limit, values), np.where(under, -1, sides)
        if noise.above is not None:
            over = (values >= (limit := self.number(noise.above))) & (sides == 0)
            values, sides = np.where(over, limit, values), np.where(over, 1, sides)
        return values, sides

    def _check(self, column: Column, values: Vector, sides: Vector) -> None:
        kind = self.noise.model.name
        _refuse(column, np.abs(values) > _LARGEST_VALUE, "this is too large. Change the unit.")
        if self.noise.model.logged:
            cause = f"`loss: {self.loss}`" if self.loss else f"{kind} noise"
            fix = f"`noise: {{{self.name}: {{type: {kind}, below: LIMIT}}}}`"
            _refuse(
                column,
                values <= 0,
                f"{cause} takes logarithms, so a value must be above 0. If this one was too low to "
                f"detect, say so with {fix}{' in place of `loss`' if self.loss else ''}.",
            )
        if self.noise.model.counts:
            _refuse(
                column,
                (values < 0) | ((values % 1 > 0) & (sides == 0)),
                f"{kind} noise is for counts, which are whole and not negative. Correct it, or "
                "use `combined` noise.",
            )
            _refuse(
                column,
                (sides > 0) | ((sides < 0) & (values > _LARGEST_CENSORED_COUNT)),
                f"a count can only be censored below a limit of up to {_LARGEST_CENSORED_COUNT:,}. "
                "Use `combined` noise.",
            )


def _flags(column: Column) -> Mask:
    odd = np.array([not is_missing(c) and normalised_name(c) not in _FLAGS for c in column.cells])
    _refuse(column, odd, "this is no flag. Write 1 for a censored value, and 0 for another.")
    return np.array([_FLAGS.get(normalised_name(cell), False) for cell in column.cells])


def _refuse(column: Column, wrong: Mask, message: str) -> None:
    if wrong.any():
        row, others = int(wrong.argmax()), int(wrong.sum()) - 1
        cell = f" ({excerpt(column.cells[row])})" if column.cells[row] else ""
        more = f" {others:,} more cells have this fault." if others > 1 else ""
        raise InputError(f"{column.place(row)}{cell}: {message}{more}")
