"""Joins a model file to its data, and refuses what can't be fitted."""

from collections.abc import Mapping, Sequence

import numpy as np

from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.space import Space
from psoapps.formats.model_file.builder import Builder
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import Group, experiments_of, read_groups
from psoapps.formats.model_file.measurements import Reader
from psoapps.formats.model_file.noise import noise_by_column, read_loss, read_noise
from psoapps.formats.model_file.provenance import ModelFileProvenance
from psoapps.formats.model_file.saving import with_conditions, with_sources
from psoapps.formats.model_file.sheets import Sheet, read_sheets
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem, accurate_for
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import is_name


def assemble(
    file: ModelFile, data: Sequence[object], flags: Mapping[str, Entry],
    settings: Mapping[str, object], integrator: str,
) -> EstimationProblem:  # fmt: skip
    """`flags` say how to read the data, by a model file's keys."""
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
    builder = Builder(file, axis, settings, groups)
    if loss and builder.conditions.priors:
        raise file.keys["loss"].error(
            "a `prior` needs a likelihood to weigh against. Remove `loss`."
        )

    numbers = {sheet: experiments_of(sheet, groups) for sheet in sheets}
    observations = [
        _observation(Reader(name, noise, loss, axis, builder.number, numbers), builder, sheets)
        for name, noise in noises.items()
        if any(name in sheet.observed for sheet in sheets)
    ]
    builder.require_settings_used(settings)
    if not (observations := [each for each in observations if len(each.data)]):
        raise sheets[0].table.error("every cell of the observed columns is empty. Add values.")
    if all(each.data.sides.all() for each in observations):
        raise sheets[0].table.error("every value is censored. Check the limits and their units.")
    _require_measurements(groups, observations)
    if builder.model.dynamic:
        _require_times_from_t0(file, builder.model, axis, observations, groups)
    model = builder.model
    for index, each in enumerate(observations):
        observations[index], model = each.with_noise_parameters(model)
    header = next(sheet for sheet in sheets if sheet.observed).known[0].header
    provenance = ModelFileProvenance(
        name=file.name,
        title=file.text("title") or file.name,
        description=file.text("description"),
        x_label=header if axis.kind == "numbers" else axis.label,
        attachments=("model.yaml",),
        nominal=Space(model.parameters).given,
        file=with_conditions(with_sources(file, sources, flags), builder.conditions, axis),
        sheets=sheets,
        replaced=file.unused_items(sources),
        varied=builder.conditions.shown,
    )
    return EstimationProblem(
        provenance=provenance,
        model=accurate_for(model, observations),
        axis=axis,
        observations=observations,
        priors=builder.conditions.priors,
        loss=loss,
        integrator=integrator,
        settings=builder.conditions.settings,
    )


def _require_experiments_told_apart(file: ModelFile, groups: Sequence[Group]) -> None:
    """Else a parameter that is fitted per experiment would silently be shared."""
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
        sheet, rows = empty[0].parts[0]
        others = f" Nor has {listing(repr(group.name) for group in empty[1:])}." * (len(empty) > 1)
        raise InputError(
            f"{sheet.table.place(int(rows[0]))}: {empty[0].title} has no measurements.{others} "
            "Check its name, remove its rows, or leave it out with `where`."
        )


def _require_columns(file: ModelFile, sheets: Sequence[Sheet]) -> None:
    if not any(sheet.observed for sheet in sheets):
        raise sheets[0].unobserved(file)
    named = file.section("observe") | noise_by_column(file)
    for name, entry in named.items():
        if not any(name in sheet.observed for sheet in sheets):
            headers = [column.name for sheet in sheets for column in sheet.table.columns]
            raise sheets[0].table.error(
                f"{unknown('column', name, dict.fromkeys(headers))} ({entry.place} names it.)"
            )


def _observation(reader: Reader, builder: Builder, sheets: Sequence[Sheet]) -> Observation:
    name, noise, spread, columns = reader.name, reader.noise, None, list[Term]()
    if noise.sd is not None:
        text, table = noise.sd.text(), next(s.table for s in sheets if name in s.observed)
        if builder.defines(text) and table.find(text):
            raise noise.sd.error(f"{text!r} is both a column and a name in the model. Rename one.")
        if not noise.sd.is_number and (
            table.find(text) or (is_name(text) and not builder.defines(text))
        ):
            columns.append(spread := builder.model.graph.symbol())
        else:
            spread = builder.scalar(noise.sd)
        if spread.scalar is not None and not spread.scalar > 0:
            raise noise.sd.error("an sd must be above 0. Remove it to have the noise estimated.")
    data = reader.read(sheets, bool(columns))
    output = builder.model.outputs[name]
    return Observation(name, noise, data, output.term, output.period, spread, tuple(columns))


def _require_times_from_t0(
    file: ModelFile, model: Model, axis: TimeAxis, observations: Sequence[Observation],
    groups: Sequence[Group],
) -> None:  # fmt: skip
    first = min(group.first_time(axis) for group in groups)
    first = min(
        [first, *(event.time for each in model.experiments if each.doses for event in each.events)]
    )
    if "t0" not in file.keys and axis.kind == "numbers" and first != 0:
        raise file.keys.get("initial", file.keys["equations"]).error(
            f"the data start at {first:.10g}, so when does `initial` hold? Add `t0: {first:.10g}` "
            "for the first row, or an earlier time such as `t0: 0`."
            if first > 0
            else f"the data start at {first:.10g}. Say when `initial` holds: `t0: {first:.10g}`."
        )
    t0s = np.array([experiment.t0 for experiment in model.experiments])
    for each in observations:
        row = int((each.data.times - t0s[each.data.experiments]).argmin())
        earliest, t0 = float(each.data.times[row]) - each.period, t0s[each.data.experiments[row]]
        if earliest < t0 - 1e-9 * each.period:
            what = "the period that ends at this row begins" if each.period else "this row is"
            raise InputError(
                f"{each.data.place(row)}: {what} at {axis.written(earliest)}, before `initial` "
                f"holds at {axis.written(t0)}. Set `t0: {axis.written(earliest)}`, or remove the "
                "row."
            )
