"""The observables of a model file: their noise models, measurements and censoring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.keys import LOSSES, NOISE_KEYS
from psoapps.formats.model_file.sheets import Sheet
from psoapps.formats.nonmem.samples import Censoring, read_censoring
from psoapps.inference.measurements import Measurements
from psoapps.inference.noise import NOISE_MODELS, Noise
from psoapps.inference.observations import Observation
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.grid import excerpt
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, split_bound
from psoapps.ode.model import uses
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import is_name

_BLQ_WORDS = {"blq", "bql", "bloq", "bld", "nd", "n.d.", "<lod", "<loq", "<lloq", "undetectable"}
_TRUE, _FALSE = ("1", "1.0", "true", "yes", "y", "t"), ("0", "0.0", "false", "no", "n", "f")
_LARGEST_VALUE = 1e150  # The square of a value must not overflow.


def read_loss(file: ModelFile) -> str | None:
    """Return the name of the sum of squares that replaces the likelihood, if any does."""
    if "loss" not in file.keys:
        return None
    loss = file.keys["loss"].one_of(*LOSSES)
    if "noise" in file.keys:
        raise file.keys["noise"].error(
            f"`loss: {loss}` is a plain sum of squares, which has no `noise`. Remove one of them."
        )
    return loss


def read_noise(file: ModelFile) -> dict[str, Noise]:
    """Return each observable's noise. A single entry, such as `noise: poisson`, applies to all."""
    entry, names = file.keys.get("noise"), file.observed
    if loss := read_loss(file):
        noises = dict.fromkeys(names, Noise(NOISE_MODELS[LOSSES[loss]]))
        if loss != "orthogonal":
            return noises
        unit = replace(file.keys["loss"], value="1")
        return _with_x_errors(file, noises, dict.fromkeys(file.independent, unit), unit)
    if entry is None:
        return dict.fromkeys(names, Noise())
    if not (own := noise_by_column(file)):
        return dict.fromkeys(names, _noise(entry))
    of_x = {name: own.pop(name) for name in file.independent if name in own}
    for name, each in own.items():
        if name not in names:
            raise each.error(
                f"{unknown('observed column', name, names)} Write `noise: {{COLUMN: TYPE}}`. A "
                "column with errors in x must be named under `independent`."
            )
    noises = dict.fromkeys(names, Noise()) | {name: _noise(each) for name, each in own.items()}
    if not of_x:
        return noises
    return _with_x_errors(file, noises, {x: _x_sd(x, each) for x, each in of_x.items()}, entry)


def _x_sd(name: str, entry: Entry) -> Entry:
    if not isinstance(entry.value, dict) or "sd" not in entry.mapping(("sd",)):
        raise entry.error(f"give the error of an independent column as `{name}: {{sd: SD}}`.")
    return entry.mapping()["sd"]


def _with_x_errors(
    file: ModelFile, noises: Mapping[str, Noise], x_sds: Mapping[str, Entry], asked: Entry
) -> dict[str, Noise]:
    """Give the one observable its errors in x. `asked` is the entry that calls for them."""
    if not file.independent or file.section("implicit") or len(noises) > 1:
        raise asked.error(
            "errors in x need a plain curve with `independent`, one formula under `observe`, and "
            "no `implicit`. Fit each curve by itself, or leave the errors in x out."
        )
    [(name, noise)] = noises.items()
    censored = noise.below or noise.above or noise.censored
    if "loss" not in file.keys and (censored or not noise.sd or noise.model.name != "normal"):
        raise asked.error(
            f"with errors in x, {name} needs normal noise with a stated sd and no limits. Write "
            f"`{name}: {{sd: SD}}`, or use `loss: orthogonal` if all columns have the same error."
        )
    return {name: replace(noise, x_sds=x_sds)}


def noise_by_column(file: ModelFile) -> dict[str, Entry]:
    """Return each observable's own `noise` entry, or nothing if one entry applies to all."""
    entry = file.keys.get("noise")
    if entry is None or isinstance(entry.value, str):
        return {}
    for_all = entry.mapping().keys() <= set(NOISE_KEYS).difference(file.observed, file.independent)
    return {} if for_all else dict(entry.mapping())


def _noise(entry: Entry) -> Noise:
    keys = {"type": entry} if isinstance(entry.value, str) else dict(entry.mapping(NOISE_KEYS))
    kind = keys.pop("type", Entry("normal", ""))
    if kind.text() not in NOISE_MODELS:
        raise kind.error(unknown("noise type", kind.text(), NOISE_MODELS))
    model = NOISE_MODELS[kind.text()]
    if "sd" in keys and not model.accepts_sd:
        raise keys["sd"].error(f"{model.name} noise sets its own spread. Remove `sd`.")
    if "above" in keys and model.counts:
        raise keys["above"].error("counts can only be censored from below. Remove `above`.")
    return Noise(model, keys.get("sd"), keys.get("below"), keys.get("above"), keys.get("censored"))


@dataclass(frozen=True)
class ObservableReader:
    """A reader of one observable's measurements, which checks them against its noise model."""

    name: str
    noise: Noise
    loss: str | None
    axis: TimeAxis
    builder: ModelBuilder
    experiments: Mapping[Sheet, Indices]  # For each sheet, the experiment of each of its rows.

    def read(self) -> Observation:
        sheets = [sheet for sheet in self.experiments if self.name in sheet.observed]
        noise, model, columns = self.noise, self.builder.model, list[tuple[Entry, Term]]()
        sd = self._sd(noise.sd, sheets[0].table, columns) if noise.sd else None
        x_sds = tuple(
            self._sd(noise.x_sds[x], sheets[0].table, columns)
            if x in noise.x_sds
            else model.graph.constant(0)
            for x in (model.independent if noise.x_sds else ())
        )
        sd_columns = [entry for entry, _ in columns]
        parts = [self._rows(number, sheet, sd_columns) for number, sheet in enumerate(sheets)]
        rows, far_limits = np.vstack([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        data = Measurements.of(rows, [sheet.observed[self.name] for sheet in sheets], far_limits)
        output, symbols = model.outputs[self.name], tuple(symbol for _, symbol in columns)
        return Observation(self.name, noise, data, output.term, output.period, sd, symbols, x_sds)

    def _sd(self, entry: Entry, table: DataTable, columns: list[tuple[Entry, Term]]) -> Term:
        """Return a stated standard deviation. If it is a data column, add that to `columns`."""
        text, scope = entry.text(), self.builder.scope
        if scope.declares(text) and table.find(text):
            raise entry.error(f"{text!r} is both a column and a name in the model. Rename one.")
        is_column = table.find(text) or (is_name(text) and not scope.declares(text))
        if is_column and not entry.is_number:
            columns.append((entry, scope.graph.symbol()))
            return columns[-1][1]
        if (sd := self.builder.scalar(entry)).scalar is not None and not sd.scalar > 0:
            raise entry.error(f"an sd must be above 0. Remove it{self._without(entry)}.")
        if self.noise.x_sds and uses([sd], self.builder.model.symbols):
            raise entry.error(
                "with errors in x, an sd can't depend on parameters. Give a number or a column."
            )
        return sd

    def _without(self, sd: Entry) -> str:
        return " to have the noise estimated" if sd is self.noise.sd else " if that column is exact"

    def _rows(
        self, number: int, sheet: Sheet, sd_columns: Sequence[Entry]
    ) -> tuple[Matrix, Vector]:
        """Return the fields of a sheet's measurements side by side, and their far limits."""
        column = sheet.observed[self.name]
        values, sides, far_limits = self._values(sheet, column)
        present = ~np.isnan(values)
        self._check(column, values, sides)
        inputs = sheet.coordinate_values(self.axis)
        empty = f"this is empty, but {column.header!r} has a value. Fill it in, or remove the row."
        for each, numbers in zip(sheet.coordinates, inputs, strict=True):
            _refuse(each, present & np.isnan(numbers), empty)
        for entry in sd_columns:
            sds, is_of_x = sheet.table.column(entry.text()), entry is not self.noise.sd
            inputs.append(sds.numbers())
            valid = (inputs[-1] > 0) | ((inputs[-1] == 0) & is_of_x)  # An x may be exact.
            fix = f"Give one for each value, or remove `sd`{self._without(entry)}."
            _refuse(sds, present & ~valid, f"an sd must be above 0. {fix}")
        rows = np.arange(len(values))
        times = [] if sheet.stamps else [0 * rows]
        fields = [self.experiments[sheet], *times, *inputs, values, sides, 0 * rows + number, rows]
        return np.column_stack(fields)[present], far_limits[present]

    def _values(self, sheet: Sheet, column: Column) -> tuple[Vector, Vector, Vector]:
        """Return each row's value or limit, its side as in `Measurements`, and its far limit."""
        noise, number = self.noise, self.builder.conditions.number
        signs, cells = zip(*map(split_bound, column.cells), strict=True)
        blq = np.array([cell.lower().replace(" ", "") in _BLQ_WORDS for cell in column.cells])
        numeric = ("" if is_word else cell for cell, is_word in zip(cells, blq, strict=True))
        values = column.with_cells(numeric).numbers()
        sides = np.array([0 if not sign else 1 if sign[0] in ">≥" else -1 for sign in signs], float)
        if noise.model.counts:  # Fewer than 5 is at most 4.
            values = np.where(np.array(signs) == "<", np.ceil(values) - 1, values)
        if noise.censored is not None:
            flagged = _censoring_flags(sheet.table.column(noise.censored.text()))
            if noise.below is None or len(sheet.observed) > 1:  # An empty cell is then missing.
                flagged &= ~np.isnan(values)
            blq |= flagged & np.isnan(values)
            sides = np.where(flagged & (sides == 0), -1, sides)
        flags, far_limits = self._cens(sheet, column, values)
        blq |= (flags < 0) & np.isnan(values)
        sides = np.where(flags, flags, sides)
        if self.loss:
            cause = f"this is a limit, which `loss: {self.loss}` can't use."
            fix = "Remove `loss`, so that the likelihood is used, or empty the cell."
            _refuse(column, blq | (sides != 0), f"{cause} {fix}")
        if noise.below is None:
            fix = f"Write it as in <5, or give `noise: {{{self.name}: {{below: LIMIT}}}}`."
            _refuse(column, blq, f"this is below a limit that is not stated. {fix}")
        else:
            limit = number(noise.below)
            under = blq | ((values <= limit) & (sides == 0))
            under |= (sides < 0) & (values <= 0) & (not noise.model.counts)  # A flag may mark a 0.
            values, sides = np.where(under, limit, values), np.where(under, -1, sides)
        if noise.above is not None:
            over = (values >= (limit := number(noise.above))) & (sides == 0)
            values, sides = np.where(over, limit, values), np.where(over, 1, sides)
        return values, sides, far_limits

    def _cens(self, sheet: Sheet, column: Column, values: Vector) -> Censoring:
        """Read NONMEM's CENS and LIMIT, which belong to DV, or else to the only observed column."""
        items, dv = sheet.items, sheet.items and sheet.items.columns.get("DV")
        if not items or not (len(sheet.observed) == 1 or (dv and dv.position == column.position)):
            return Censoring(np.zeros(len(values)), np.full(len(values), np.nan))
        sides, far_limits = read_censoring(items, column, sheet.samples[self.name], values)
        if self.noise.model.counts:
            cause = "a LIMIT above 0, which counts can't have. Empty it, or use `combined` noise."
            items.refuse("LIMIT", far_limits > 0, cause)
            far_limits[:] = np.nan
        return Censoring(sides, far_limits)

    def _check(self, column: Column, values: Vector, sides: Vector) -> None:
        kind = self.noise.model.name
        _refuse(column, np.abs(values) > _LARGEST_VALUE, "this is too large. Change the unit.")
        if self.noise.x_sds:
            _refuse(column, sides != 0, "a limit can't be used with errors in x. Empty the cell.")
        if not self.noise.model.accepts_censored:
            _refuse(column, sides != 0, f"{kind} noise takes no censored values. Use another type.")
        if self.noise.model.logged:
            subject = f"`loss: {self.loss}`" if self.loss else f"{kind} noise"
            cause = f"{subject} takes logarithms, so a value must be above 0."
            keys = f"`noise: {{{self.name}: {{type: {kind}, below: LIMIT}}}}`"
            instead = " in place of `loss`" if self.loss else ""
            fix = f"If this one was too low to detect, say so with {keys}{instead}."
            _refuse(column, values <= 0, f"{cause} {fix}")
        if self.noise.model.counts:
            not_counts = (values < 0) | ((values % 1 > 0) & (sides == 0))
            cause = f"{kind} noise is for counts, which are whole and not negative."
            _refuse(column, not_counts, f"{cause} Correct it, or use `combined` noise.")
            most = capacity.CENSORED_COUNTS.most  # The likelihood sums over all counts up to it.
            unsupported = (sides > 0) | ((sides < 0) & (values > most))
            cause = f"a count can only be censored below a limit of up to {most:,}."
            _refuse(column, unsupported, f"{cause} Use `combined` noise.")


def _censoring_flags(column: Column) -> Mask:
    words = [normalised_name(cell) for cell in column.cells]
    invalid = ~np.isin(words, _TRUE + _FALSE) & [not is_missing(cell) for cell in column.cells]
    _refuse(column, invalid, "this is no flag. Write 1 for a censored value, and 0 for another.")
    return np.isin(words, _TRUE)


def _refuse(column: Column, wrong: Mask, message: str) -> None:
    if wrong.any():
        row, others = int(wrong.argmax()), int(wrong.sum()) - 1
        cell = f" ({excerpt(column.cells[row])})" if column.cells[row] else ""
        more = f" {others:,} more cells have this fault." if others > 1 else ""
        raise InputError(f"{column.place(row)}{cell}: {message}{more}")
