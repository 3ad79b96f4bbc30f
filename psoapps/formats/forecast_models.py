"""The models that a prediction runs: the fitted one and each scenario, at the times asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing, unknown
from psoapps.formats.loading import load_estimation_problem
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.groups import Group, read_groups
from psoapps.formats.model_file.input_knots import last_reading
from psoapps.formats.model_file.protocol import Input
from psoapps.formats.model_file.provenance import ModelFileProvenance
from psoapps.formats.model_file.scenario import BASELINE, Scenario
from psoapps.formats.model_file.sheets import read_sheets
from psoapps.formats.times import is_table, require_runnable, table_rows, time_rows
from psoapps.inference.forecast.quantities import ForecastModel, Predicted
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model, Output, uses
from psoapps.ode.schedule import Query, Rows
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import Name

# A forecast may run far longer than the data do, and fall far below them.
_MOST_STEPS, _ERROR_FLOOR = 1_000_000, 1e-10


class ForecastRequest(NamedTuple):
    times: object
    scenarios: Sequence[Scenario]
    variables: Sequence[str] = ()  # By default, all.
    experiments: Sequence[str] = ()


class ForecastSetup(NamedTuple):
    models: list[ForecastModel]
    rows: Rows
    warnings: list[str]


def set_up_forecast(
    fit: EstimationProblem, source: object, asked: ForecastRequest
) -> ForecastSetup:
    if isinstance(fit.provenance, ModelFileProvenance):
        models, rows, warnings = _of_model_file(fit, fit.provenance, asked)
    else:
        models, rows, warnings = _of_other_format(fit, source, asked)
    require_runnable(rows, models[0].model, fit.axis)
    capacity.PREDICTIONS.require(len(rows) * len(models) * len(models[0].variables), "--times")
    for each in models:
        movable = [v.name for v in each.model.parameters if v.lower < v.upper]
        if missing := [name for name in movable if name not in fit.space.names]:
            raise InputError(
                f"--times: the fit has no estimate of {listing(missing)}. Name only experiments "
                "that it has."
            )
    return ForecastSetup(models, rows, list(dict.fromkeys(warnings)))


def _of_model_file(
    fit: EstimationProblem, provenance: ModelFileProvenance, asked: ForecastRequest
) -> ForecastSetup:
    file, sheets, axis = provenance.file, list(provenance.sheets), fit.axis
    if is_table(asked.times):
        stated = None if file.starts_at_first_rows else axis
        sheets, axis = read_sheets(file, file.sources([asked.times], {}), stated, measured=False)
    groups, models, warnings = read_groups(file, sheets), [], list[str]()
    for scenario in asked.scenarios:
        try:
            builder = ModelBuilder(file, axis, {}, groups, simulating=True, scenario=scenario)
        except InputError as error:
            if scenario.name == BASELINE:
                raise
            timed = scenario.since and scenario.section("set") and file.protocol.doses
            fix = " With `from`, `set` makes a name change in time. A schedule goes under `doses`."
            raise InputError(
                f"in the scenario {scenario.name!r}: {error}{fix if timed else ''}"
            ) from None
        builder.require_settings_used(among=scenario.settings(file))
        outputs = _named_states(builder.model) | dict(builder.model.outputs)
        for name, entry in (file.section("derived") | file.section("let")).items():
            if name in asked.variables or name in file.section("derived"):
                outputs.setdefault(name, Output(builder.scalar(entry, Name(name))))
        model, noises = builder.model, {}
        for each in fit.observations:
            sd = _stated_sd(each, builder, warnings)
            own = replace(each, mean=outputs[each.name].term, spread=sd, whole=each)
            searched = bool(each.noise_parameters)
            noises[each.name], model = own.with_noise_parameters(model, searched)
        known = [*outputs, *file.section("let")]
        models.append(
            _forecast_model(scenario.name, model, outputs, noises, asked.variables, known)
        )
    model = models[0].model
    rows = (
        table_rows(sheets, groups, axis)
        if is_table(asked.times)
        else time_rows(asked.times, model, axis)
    )
    rows = _of_experiments(rows, model, asked.experiments)
    for name, given in file.protocol.inputs.items():
        warnings += _past_the_end(name, given, groups, rows, axis)
    return ForecastSetup(models, rows, warnings)


def _of_other_format(
    fit: EstimationProblem, source: object, asked: ForecastRequest
) -> ForecastSetup:
    if is_table(asked.times):
        raise InputError("--times for a PEtab problem is a range or a list, as in 0:100:1.")
    models = []
    for scenario in asked.scenarios:
        if others := [entry for key, entry in scenario.keys.items() if key != "set"]:
            raise others[0].error(
                f"a PEtab problem takes only `set`, with numbers. For `{others[0].key}`, name its "
                "SBML in a model file."
            )
        changed = {n: e.number() for n, e in {**scenario.always, **scenario.section("set")}.items()}
        own = (
            load_estimation_problem(source, [], {}, {**fit.settings, **changed}) if changed else fit
        )
        plain = [each for each in own.observations if not uses([each.mean], each.columns)]
        outputs = (
            _named_states(own.model)
            | dict(own.model.outputs)
            | {o.name: Output(o.mean) for o in plain}
        )
        noises = {o.name: o for o in plain if not (o.spread and uses([o.spread], o.columns))}
        models.append(
            _forecast_model(
                scenario.name, own.model, outputs, noises, asked.variables, list(outputs)
            )
        )
    rows = time_rows(asked.times, fit.model, fit.axis)
    return ForecastSetup(models, _of_experiments(rows, fit.model, asked.experiments), [])


def _named_states(model: Model) -> dict[str, Output]:
    return {state.name: Output(state.symbol) for state in model.states if state.name}


def _forecast_model(
    name: str,
    model: Model,
    outputs: Mapping[str, Output],
    noises: Mapping[str, Observation],
    wanted: Sequence[str],
    known: Sequence[str],
) -> ForecastModel:
    if missing := [each for each in wanted if each not in outputs]:
        raise InputError(f"--variable: {unknown('variable', missing[0], known)}")
    names = dict.fromkeys(wanted or [*noises, *outputs])
    variables = [Predicted(each, outputs[each], noises.get(each)) for each in names]
    floor, steps = min(model.accuracy.floor, _ERROR_FLOOR), model.accuracy.steps or _MOST_STEPS
    accuracy = replace(model.accuracy, floor=floor, steps=steps)
    return ForecastModel(name, replace(model, accuracy=accuracy), variables)


def _stated_sd(observation: Observation, builder: ModelBuilder, warnings: list[str]) -> Term | None:
    """Return the sd that the file states. For one in a data column, that is its median."""
    if (entry := observation.noise.sd) is None:
        return None
    if observation.spread not in observation.columns:
        return builder.scalar(entry)
    column = len(builder.model.independent) + observation.columns.index(observation.spread)
    median = float(np.median(observation.data.columns[:, column]))
    if np.ptp(observation.data.columns[:, column]):
        warnings.append(
            f"A new measurement of {observation.name} is taken to have an sd of {median:.4g}, the "
            f"median of the column {entry.text()!r}."
        )
    return builder.model.graph.constant(median)


def _of_experiments(rows: Rows, model: Model, wanted: Sequence[str]) -> Rows:
    names = [each.name for each in model.experiments]
    if missing := [name for name in wanted if name not in names]:
        raise InputError(f"--experiment: {unknown('experiment', missing[0], filter(None, names))}")
    chosen = np.isin(names, wanted)[rows.experiments] if wanted else np.ones(len(rows), dtype=bool)
    if not chosen.any():
        raise InputError("--times ends before these experiments start. Give later times.")
    return Query((), rows).only(chosen).rows


def _past_the_end(
    name: str, given: Input, groups: Sequence[Group], rows: Rows, axis: TimeAxis
) -> Iterator[str]:
    """Yield a warning for the first experiment whose times go past an input's last value."""
    for number in np.unique(rows.experiments):
        end, value = last_reading(groups[number], given, axis)
        if rows.times[rows.experiments == number].max() > end:
            where = f" in {groups[number].title}" if groups[number].name else ""
            yield (
                f"The times go past the end of the input {name!r}{where}, at {axis.written(end)}. "
                f"From then on it is held at its last value, {value:g}. To change that, give it a "
                "formula under `inputs` in a scenario, or give --times a table with that column."
            )
            return
