"""A model file built for each dose or constant that a plan varies, with what it can measure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core import capacity
from psoapps.core.settings import number
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.groups import read_groups
from psoapps.formats.model_file.input_knots import last_reading
from psoapps.formats.model_file.observables import read_noise
from psoapps.formats.model_file.sheets import Sheet, is_nonzero
from psoapps.inference.noise import Noise
from psoapps.inference.observations import Observation
from psoapps.inference.planning.assay import Assay
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables.grid import StoredNumber
from psoapps.symbolic.syntax import is_name


@dataclass(frozen=True)
class VariedModel:
    """A model file with its tables, from which a model is built for each value that is varied."""

    file: ModelFile
    sheets: Sequence[Sheet]
    axis: TimeAxis
    fit: EstimationProblem | None

    @property
    def dose_columns(self) -> list[str]:
        return [name for dose in self.file.protocol.doses for name in dose.amount_columns]

    @property
    def observed(self) -> list[str]:
        """Return what is observed. Without `observe`, the tables' columns choose among states."""
        if self.fit:
            return [each.name for each in self.fit.observations]
        names = self.file.observed
        in_tables = [name for name in names if any(s.table.find(name) for s in self.sheets)]
        return names if self.file.section("observe") else in_tables or names

    def builder(self, settings: Settings, first_time: float) -> ModelBuilder:
        sheets = self.sheets
        for name in settings.keys() & self.dose_columns:
            amount = number(positive=True).read(name, settings[name])
            sheets = [_with_doses_of(amount, name, each) for each in sheets]
        groups = read_groups(self.file, sheets)
        if self.file.starts_at_first_rows and not sheets:
            groups = [replace(group, default_start=first_time) for group in groups]
        constants = {name: x for name, x in settings.items() if name not in self.dose_columns}
        return ModelBuilder(self.file, self.axis, constants, groups, simulating=self.fit is None)

    def assay(self, builder: ModelBuilder, name: str) -> Assay:
        noise, output = read_noise(self.file)[name], builder.model.outputs[name]
        stated = noise.sd is not None and not self._is_column(builder, noise)
        spread = builder.scalar(noise.sd) if noise.sd and stated else None
        if noise.sd and spread and spread.scalar is not None and not spread.scalar > 0:
            raise noise.sd.error("an sd must be above 0. Correct it, or remove it.")
        data = (
            next((o for o in self.fit.observations if o.name == name), None) if self.fit else None
        )
        below, above = (
            builder.conditions.number(entry) if entry else _limit_in(data, side)
            for entry, side in ((noise.below, -1), (noise.above, 1))
        )
        if noise.below and noise.model.counts:
            capacity.CENSORED_COUNTS.require(below, noise.below.place)
        return Assay(name, noise.model, output.term, output.period, spread, below, above)

    def _is_column(self, builder: ModelBuilder, noise: Noise) -> bool:
        assert noise.sd is not None
        text = noise.sd.text()
        in_tables = any(sheet.table.find(text) for sheet in self.sheets)
        return not (noise.sd.is_number or builder.scope.declares(text)) and (
            in_tables or is_name(text)
        )

    def input_warnings(self, experiments: Sequence[int], last: float) -> Iterator[str]:
        """Name each input whose values end before the last of the times."""
        inputs = self.file.protocol.inputs
        groups = read_groups(self.file, self.sheets) if inputs else []
        for name, given in inputs.items():
            ends = {last_reading(groups[i], given, self.axis)[0]: groups[i] for i in experiments}
            if (end := min(ends)) < last:
                where = f" in {ends[end].title}" if len(groups) > 1 else ""
                yield (
                    f"--times runs to {self.axis.written(last)}, past the end of the input {name} "
                    f"at {self.axis.written(end)}{where}. From there on, the plan takes it to keep "
                    "its last value."
                )


def _with_doses_of(amount: float, name: str, sheet: Sheet) -> Sheet:
    if (column := sheet.design.get(name)) is None:
        return sheet
    cell = StoredNumber(repr(amount))
    pairs = zip(column.cells, is_nonzero(column), strict=True)
    changed = column.with_cells(cell if dosed else own for own, dosed in pairs)
    return replace(sheet, design=sheet.design | {name: changed})


def _limit_in(observation: Observation | None, side: int) -> float:
    """Return the usual limit of the values that are censored on one side, if any are."""
    limits = observation.data.values[observation.data.sides == side] if observation else []
    return float(np.sort(limits)[len(limits) // 2]) if len(limits) else side * math.inf
