"""Sets up a simulation: the model, its experiments, where to run it, and at which values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Section
from psoapps.core.errors import InputError, listing
from psoapps.core.space import Space
from psoapps.inputs.point import PointFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.models import load_calibration
from psoapps.problems.ode.builder import Builder
from psoapps.problems.ode.course import Rows
from psoapps.problems.ode.description import experiment_sections, model_section
from psoapps.problems.ode.groups import read_groups
from psoapps.problems.ode.model import Model, Output, uses
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.saving import with_conditions
from psoapps.problems.ode.sheets import Sheet, read_sheets
from psoapps.workflows.fit.request import as_word
from psoapps.workflows.fit.times import (
    is_table,
    require_runnable,
    rows_of_table,
    rows_of_values,
    values_of,
)


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    title: str
    model: Model
    axis: TimeAxis
    rows: Rows
    nominal: Vector
    settings: Mapping[str, object]
    paths: list[Path]
    sections: Callable[[], list[Section]]  # The account of the model.


def set_stage(
    source: object, times: object, point: PointFile | None, settings: Mapping[str, object]
) -> Stage:
    file = ModelFile.read(source)
    if file.is_petab:
        recorded = point.settings_for(file.name) if point else {}
        stage = _of_petab(source, times, {**recorded, **settings})
    else:
        stage = _of_model_file(file, times, point, settings)
    require_runnable(stage.rows, stage.model, stage.axis)
    return stage


def parameter_values(
    source: object, model: Model, nominal: Vector, point: PointFile | None,
    settings: Mapping[str, object],
) -> Vector:  # fmt: skip
    """A setting wins, then the point, then the file. Noise levels that are searched stay NaN."""
    if not model.parameters:
        return np.empty(0)
    space, values = Space(model.parameters), nominal
    if point is not None:
        is_set = [name.partition("[")[0] in settings for name in space.names]
        values = np.where(is_set, values, point.values(space, defaults=values))
    pairs = zip(space.variables, values, strict=True)
    if missing := [v.name for v, x in pairs if math.isnan(x) and not v.internal]:
        raise InputError(
            f"{as_word(source, 'model')}: there is no value for {listing(missing)}. Give each a "
            "`start` or nominal value, a fit's result.json, or --set "
            f"{missing[0].partition('[')[0]}=VALUE."
        )
    return values


def _of_model_file(
    file: ModelFile, times: object, point: PointFile | None, settings: Mapping[str, object]
) -> Stage:
    """A table of times also gives the experiments. Otherwise the model's `data` do, if need be."""
    if point is not None and point.t0 is not None and not file.starts_at_first_rows:
        file = file.with_keys(t0=point.t0.plain())
    recorded = point.settings_for(file.name) if point else {}
    sheets, axis = list[Sheet](), TimeAxis.of([], file.origin, file.text("dates") or None)
    if is_table(times):
        stated = None if file.starts_at_first_rows else axis
        sheets, axis = read_sheets(file, file.sources([times], {}), stated, measured=False)
    elif "data" in file.keys and (file.has_experiments or file.starts_at_first_rows):
        sheets, axis = read_sheets(file, file.sources([], {}))
    groups = read_groups(file, sheets)
    if file.starts_at_first_rows and not sheets:
        groups = [replace(group, begins=float(values_of(times, axis).min())) for group in groups]
    builder = Builder(file, axis, {**recorded, **settings}, groups)
    builder.require_settings_used(among=settings)
    model, varied = builder.model, builder.conditions.shown
    if is_table(times):
        rows = rows_of_table(sheets, groups, axis)
    else:
        rows = rows_of_values(times, model, axis)
    return Stage(
        name=file.name,
        title=file.text("title") or file.name,
        model=model,
        axis=axis,
        rows=rows,
        nominal=Space(model.parameters).given if model.parameters else np.empty(0),
        settings=builder.conditions.settings,
        paths=[path for path in (file.path, *(each.source.path for each in sheets)) if path],
        sections=lambda: [
            model_section(with_conditions(file, builder.conditions, axis)),
            *experiment_sections(model, axis, varied, None),
        ],
    )


def _of_petab(source: object, times: object, settings: Mapping[str, object]) -> Stage:
    if is_table(times):
        raise InputError("--times for a PEtab problem is a range or a list, as in 0:100:1.")
    fit = load_calibration(source, [], {}, settings)
    outputs = {o.name: Output(o.mean) for o in fit.observations if not uses([o.mean], o.columns)}
    return Stage(
        name=fit.origin.name,
        title=fit.origin.title,
        model=replace(fit.model, outputs=outputs),
        axis=fit.axis,
        rows=rows_of_values(times, fit.model, fit.axis),
        nominal=fit.origin.nominal,
        settings=fit.settings,
        paths=fit.origin.paths,
        sections=lambda: fit.origin.sections(fit),
    )
