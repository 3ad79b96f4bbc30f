"""Assembly of a model file and its data into an estimation problem, with checks on both."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.errors import InputError, listing
from psoapps.core.space import Space
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import Flags, ModelFile, Settings
from psoapps.formats.model_file.groups import Group, experiments_of, read_groups
from psoapps.formats.model_file.observables import (
    ObservableReader,
    noise_by_column,
    read_loss,
    read_noise,
)
from psoapps.formats.model_file.parameters import widened_for_a_curve
from psoapps.formats.model_file.provenance import SBML_FILE, ModelFileProvenance
from psoapps.formats.model_file.random_effects import with_random_effects
from psoapps.formats.model_file.saving import with_conditions, with_sources
from psoapps.formats.model_file.sheets import Sheet, read_sheets, unknown_column
from psoapps.inference.curve_form import CurveForm
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem, accurate_for
from psoapps.inference.random_effects import RandomEffects
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model


def assemble(
    file: ModelFile, data: Sequence[object], flags: Flags, settings: Settings, integrator: str
) -> EstimationProblem:
    """Join a model to its data. `flags` override the file's keys on how to read the data."""
    noises, loss = read_noise(file), read_loss(file)
    sources = file.sources(data, flags)
    if not file.section("parameters"):
        raise file.root.error(
            "there are no `parameters` to fit. Add them, or run the model with `psoapps simulate`."
        )
    sheets, axis = read_sheets(file, sources)
    _require_columns(file, sheets)
    groups = read_groups(file, sheets)
    _require_experiments_told_apart(file, groups)
    builder = ModelBuilder(file, axis, settings, groups)
    model, conditions = builder.model, builder.conditions
    if loss and conditions.priors:
        raise file.keys["loss"].error("a `prior` needs a likelihood. Remove `loss`.")

    experiments = {sheet: experiments_of(sheet, groups) for sheet in sheets}
    observations = [
        ObservableReader(name, noise, loss, axis, builder, experiments).read()
        for name, noise in noises.items()
        if any(name in sheet.observed for sheet in sheets)
    ]
    builder.require_settings_used(settings)
    if not (observations := [each for each in observations if len(each.data)]):
        raise sheets[0].table.error("every cell of the observed columns is empty. Add values.")
    if all(each.data.sides.all() for each in observations):
        raise sheets[0].table.error("every value is censored. Check the limits and their units.")
    _require_measurements(groups, observations)
    if model.dynamic:
        _require_t0(file, model, axis, groups)
        _require_times_from_t0(model, axis, observations)
    elif not model.states:
        model = _with_ranges_for_a_curve(model, observations)
    model, effects = with_random_effects(file, model)
    if effects:
        _require_a_population(file, effects, groups, observations)
    for index, each in enumerate(observations):
        observations[index], model = each.with_noise_parameters(model, searched=bool(effects))
    header = next(sheet for sheet in sheets if sheet.observed).coordinates[0].header
    provenance = ModelFileProvenance(
        name=file.name,
        title=file.text("title") or file.name,
        description=file.text("description"),
        x_label=header if axis.kind == "numbers" else axis.label,
        attachments=("model.yaml", SBML_FILE) if file.sbml else ("model.yaml",),
        nominal=Space(model.parameters).given,
        file=with_conditions(with_sources(file, sources, flags), conditions, axis),
        sheets=sheets,
        replaced=file.unused_items(sources),
        covariates=conditions.covariates,
        labels=conditions.labels,
        changing=tuple(conditions.changing),
        sbml_values=builder.sbml_values,
    )
    return EstimationProblem(
        provenance=provenance,
        model=accurate_for(model, observations),
        axis=axis,
        observations=observations,
        priors=conditions.priors,
        effects=effects,
        loss=loss,
        integrator=integrator,
        settings=conditions.settings,
    )


def _with_ranges_for_a_curve(model: Model, observations: Sequence[Observation]) -> Model:
    """Widen the default ranges. A phase may pass 0, since a whole turn makes it positive again."""
    columns = list(model.independent.values()) or [model.time]
    form = CurveForm(model.graph, [each.mean for each in observations], model.symbols, columns)
    phases = list(filter(form.is_periodic_in, form.phases)) if not model.constraints else []
    turning = {each.parameter_map[symbol] for each in model.experiments for symbol in phases}
    parameters = (
        each.with_either_sign(math.pi)
        if index in turning and each.positive_by_default
        else widened_for_a_curve(each)
        for index, each in enumerate(model.parameters)
    )
    return replace(model, parameters=tuple(parameters))


def _require_a_population(
    file: ModelFile,
    effects: RandomEffects,
    groups: Sequence[Group],
    observations: Sequence[Observation],
) -> None:
    if loss := file.keys.get("loss"):
        raise loss.error("random effects need a likelihood. Remove `loss`.")
    if observations[0].x_sds:
        raise file.keys["noise"].error("a population can't have errors in x. Leave them out.")
    if len({group.name for group in groups}) < 2:
        cause = "no column tells the subjects apart. Add `experiments: {by: COLUMN}`"
        if groups[0].name:
            cause = f"{groups[0].place} has the only subject, {groups[0].name!r}. Add more"
        raise InputError(
            f"{effects.each[0].place}: a random effect varies between subjects, but {cause}, or "
            "remove `random`."
        )


def _require_experiments_told_apart(file: ModelFile, groups: Sequence[Group]) -> None:
    """Refuse unlabelled experiments, which would silently share a per-experiment parameter."""
    per = next(iter(file.protocol.per_experiment.values()), None)
    if per is None or groups[0].name:
        return
    for stamps in (part.sheet.stamps for part in groups[0].parts):
        if stamps and len(np.unique(stamps.values)) < len(stamps.values):
            raise per.error(
                f"which rows are one experiment? The times at {stamps.column.place(0)} start "
                "afresh, so name the column that tells them apart: `experiments: {by: COLUMN}`."
            )


def _require_measurements(groups: Sequence[Group], observations: Sequence[Observation]) -> None:
    measured = {int(number) for each in observations for number in np.unique(each.data.experiments)}
    if empty := [group for number, group in enumerate(groups) if number not in measured]:
        others = f" Nor has {listing(repr(g.name) for g in empty[1:])}." if empty[1:] else ""
        raise InputError(
            f"{empty[0].place}: {empty[0].title} has no measurements.{others} "
            "Check its name, remove its rows, or leave it out with `where`."
        )


def _require_columns(file: ModelFile, sheets: Sequence[Sheet]) -> None:
    if not any(sheet.observed for sheet in sheets):
        raise sheets[0].unobserved(file)
    for name, entry in (file.section("observe") | noise_by_column(file)).items():
        if name not in file.independent and not any(name in sheet.observed for sheet in sheets):
            raise unknown_column(name, sheets, f"{entry.place} names it.")


def _require_t0(file: ModelFile, model: Model, axis: TimeAxis, groups: Sequence[Group]) -> None:
    if file.starts_at_first_rows:
        return
    dose_times = [event.time for each in model.experiments if each.doses for event in each.events]
    first = min([*(group.first_time(axis) for group in groups), *dose_times])
    if file.sbml and first >= 0:  # An SBML model starts at time 0.
        return
    if "t0" not in file.keys and axis.kind == "numbers" and first != 0:
        raise file.keys.get("initial", file.dynamics).error(
            f"the data start at {first:.10g}, so when does `initial` hold? Add `t0: {first:.10g}` "
            "for the first row, or an earlier time such as `t0: 0`."
            if first > 0
            else f"the data start at {first:.10g}. Say when `initial` holds: `t0: {first:.10g}`."
        )


def _require_times_from_t0(model: Model, axis: TimeAxis, observations: list[Observation]) -> None:
    t0s = np.array([experiment.t0 for experiment in model.experiments])
    for each in observations:
        row = int((each.data.times - t0s[each.data.experiments]).argmin())
        earliest, t0 = float(each.data.times[row]) - each.period, t0s[each.data.experiments[row]]
        if earliest < t0 - 1e-9 * each.period:
            what = "the period that ends at this row begins" if each.period else "this row is"
            when = axis.written(earliest)
            raise InputError(
                f"{each.data.place(row)}: {what} at {when}, before `initial` holds at "
                f"{axis.written(t0)}. Set `t0: {when}`, or remove the row."
            )
