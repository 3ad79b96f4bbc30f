"""Joins a model file to its data, and refuses what can't be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.errors import InputError, unknown
from psoapps.core.variables import Variable
from psoapps.inputs.expressions.graph import Term
from psoapps.inputs.expressions.syntax import is_name
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.source import Source
from psoapps.problems.ode.builder import Builder
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.measurements import Reader
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.noise import Noise, read_loss, read_noise
from psoapps.problems.ode.observations import Observation
from psoapps.problems.ode.sheets import Sheet


def assemble(
    file: ModelFile, sources: Sequence[Source], settings: Mapping[str, object], integrator: str
) -> Calibration:
    noises, loss = read_noise(file), read_loss(file)
    if not file.section("parameters"):
        raise file.root.error(
            "there are no `parameters` to fit. Add them, or run the model with `psoapps simulate`."
        )
    sheets = [Sheet.read(source, file) for source in sources]
    stamps = [sheet.stamps for sheet in sheets if sheet.stamps]
    axis = TimeAxis.of(stamps, file.keys.get("t0"), sources[0].reading.dates)
    builder = Builder(file, axis, settings)
    _require_columns(file, sheets)

    observations = [
        _observation(name, noise, builder, sheets, loss, axis)
        for name, noise in noises.items()
        if any(name in sheet.observed for sheet in sheets)
    ]
    builder.require_settings_used(settings)
    if not (observations := [each for each in observations if len(each.data)]):
        raise sheets[0].table.error("every cell of the observed columns is empty. Add values.")
    if all(each.data.sides.all() for each in observations):
        raise sheets[0].table.error("every value is censored. Check the limits and their units.")
    if builder.model.dynamic:
        _require_times_from_t0(file, builder.model, axis, observations, sheets)
    model, observations = _with_levels(builder.model, observations)
    return Calibration(
        file=builder.settled_file(),
        model=_accurate_for(model, observations),
        axis=axis,
        sheets=sheets,
        observations=observations,
        loss=loss,
        integrator=integrator,
        settings=builder.settings,
    )


def _require_columns(file: ModelFile, sheets: Sequence[Sheet]) -> None:
    noise = file.keys.get("noise")
    named = file.section("observe") | (
        noise.value if noise and isinstance(noise.value, dict) else {}
    )
    for name, entry in named.items():
        if not any(name in sheet.observed for sheet in sheets):
            headers = [column.name for sheet in sheets for column in sheet.table.columns]
            raise sheets[0].table.error(
                f"{unknown('column', name, dict.fromkeys(headers))} ({entry.place} names it.)"
            )


def _observation(
    name: str, noise: Noise, builder: Builder, sheets: Sequence[Sheet], loss: str | None,
    axis: TimeAxis,
) -> Observation:  # fmt: skip
    spread = column = None
    if noise.sd is not None:
        text, table = noise.sd.text(), next(s.table for s in sheets if name in s.observed)
        if builder.defines(text) and table.find(text):
            raise noise.sd.error(f"{text!r} is both a column and a name in the model. Rename one.")
        if not noise.sd.is_number and (
            table.find(text) or (is_name(text) and not builder.defines(text))
        ):
            spread = column = builder.model.graph.symbol()
        else:
            spread = builder.scalar(noise.sd)
        if spread.scalar is not None and not spread.scalar > 0:
            raise noise.sd.error("an sd must be above 0. Remove it to have the noise estimated.")
    data = Reader(name, noise, loss, axis, builder.number).read(sheets, column is not None)
    output = builder.model.outputs[name]
    return Observation(name, noise, data, output.term, output.period, spread, column)


def _require_times_from_t0(
    file: ModelFile, model: Model, axis: TimeAxis, observations: Sequence[Observation],
    sheets: Sequence[Sheet],
) -> None:  # fmt: skip
    first = min(float(np.nanmin(axis.times(sheet.stamps))) for sheet in sheets if sheet.stamps)
    if "t0" not in file.keys and axis.kind == "numbers" and first != 0:
        raise file.keys["initial"].error(
            f"the data start at {first:.10g}, so when does `initial` hold? Add `t0: {first:.10g}` "
            "for the first row, or an earlier time such as `t0: 0`."
            if first > 0
            else f"the data start at {first:.10g}. Say when `initial` holds: `t0: {first:.10g}`."
        )
    for each in observations:
        earliest = float(each.data.times[0]) - each.period
        if earliest < model.t0 - 1e-9 * each.period:
            what = "the period that ends at this row begins" if each.period else "this row is"
            raise InputError(
                f"{each.data.place(0)}: {what} at {axis.written(earliest)}, before `initial` holds "
                f"at {axis.written(model.t0)}. Set `t0: {axis.written(earliest)}`, or remove the "
                "row."
            )


def _with_levels(
    model: Model, observations: Sequence[Observation]
) -> tuple[Model, list[Observation]]:
    levels: dict[Term, Variable] = {}

    def level(variable: Variable) -> Term:
        levels[symbol := model.graph.symbol()] = variable
        return symbol

    observations = [each.with_levels(model, level) for each in observations]
    parameters = (*model.parameters, *levels.values())
    return replace(model, parameters=parameters, symbols=(*model.symbols, *levels)), observations


def _accurate_for(model: Model, observations: Sequence[Observation]) -> Model:
    """On a log scale, a state's smallest values count as much as its peak."""
    ranges = [o.data.values.min() / o.data.values.max() for o in observations if o.noise.logged]
    floor = min(model.accuracy.floor, max(1e-2 * min(ranges, default=1), 1e-100))
    return replace(model, accuracy=replace(model.accuracy, floor=float(floor)))
