"""Setting up and running a simulation: its model, experiments, output times and parameters."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Section
from psoapps.core.errors import InputError, RunError, listing, require_extra
from psoapps.core.space import Space
from psoapps.formats.loading import SBML, format_of, load_estimation_problem, model_name
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.groups import read_groups
from psoapps.formats.model_file.provenance import experiment_sections, model_section
from psoapps.formats.model_file.saving import with_conditions
from psoapps.formats.model_file.sheets import Sheet, read_sheets
from psoapps.formats.times import is_table, read_times, require_runnable, table_rows, time_rows
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.point import PointFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.failures import failure_reason
from psoapps.ode.integrators import simulator_for
from psoapps.ode.model import Model, Output, uses
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.solvers.outcomes import DONE
from psoapps.symbolic.graph import Term

# A single simulation can afford more steps, and more accuracy near zero, than those of a fit.
_MOST_STEPS, _ERROR_FLOOR = 20_000_000, 1e-12


@dataclass(frozen=True, kw_only=True)
class SimulationSetup:
    name: str
    title: str
    model: Model
    axis: TimeAxis
    rows: Rows
    nominal: Vector
    settings: Settings
    paths: list[Path]
    sections: Callable[[], list[Section]]  # Builds the report's description of the model.
    # It refuses impossible values of the parameters, and returns warnings.
    check_values: Callable[[Model, Vector], list[str]] = lambda model, values: []
    shows_states: bool = True  # Otherwise the outputs are all the columns.
    # What should hold at every row, by the words to use if it doesn't.
    constraints: Mapping[str, Term] = field(default_factory=dict)

    @property
    def abscissae(self) -> dict[str, Vector]:
        """Return the independent columns of a plain curve, or else the times."""
        columns = dict(zip(self.model.independent, self.rows.columns.T, strict=True))
        return columns or {"t": self.rows.times}


class FittedModelFile(NamedTuple):
    """A model file with the tables that it was fitted to, which may have been in memory."""

    file: ModelFile
    sheets: Sequence[Sheet]
    axis: TimeAxis


class SbmlColumns(NamedTuple):
    """The choices that only the simulation of an SBML file has."""

    species: str | None = None  # "amounts" or "concentrations"; by default, what each id means.
    reactions: bool = False


def set_up_simulation(
    source: object,
    times: object,
    point: PointFile | None,
    settings: Settings,
    wanted: SbmlColumns | None = None,
) -> SimulationSetup:
    if format_of(source) is SBML:
        setup = _of_sbml(Path(str(source)), times, point, settings, wanted or SbmlColumns())
    elif wanted and any(wanted):
        flag = "--species" if wanted.species else "--reactions"
        raise InputError(f"{flag} is for an SBML file, such as model.xml. Leave it out.")
    elif isinstance(source, FittedModelFile):
        setup = _of_model_file(source.file, times, point, settings, source)
    elif found := format_of(source):
        if is_table(times):
            raise InputError(
                f"--times for a {found.name} problem is a range or a list, as in 0:100:1."
            )
        recorded = point.settings_for(model_name(source)) if point else {}
        fit = load_estimation_problem(source, [], {}, {**recorded, **settings})
        setup = _of_estimation_problem(fit, times)
    else:
        setup = _of_model_file(ModelFile.read(source), times, point, settings)
    require_runnable(setup.rows, setup.model, setup.axis)
    return setup


def parameter_values(
    source: object, model: Model, nominal: Vector, point: PointFile | None, settings: Settings
) -> Vector:
    """Take each value from `settings`, else `point`, else `nominal`. Noise levels may stay NaN."""
    if not model.parameters:
        return np.empty(0)
    space, values = Space(model.parameters), nominal
    if point is not None:
        is_set = [name.partition("[")[0] in settings for name in space.names]
        values = np.where(is_set, values, point.values(space, defaults=values))
    pairs = zip(space.variables, values, strict=True)
    if missing := [v.name for v, x in pairs if math.isnan(x) and not v.internal]:
        place = source if isinstance(source, str | os.PathLike) else "model"
        raise InputError(
            f"{place}: there is no value for {listing(missing)}. Give each a `start` or nominal "
            f"value, a fit's result.json, or --set {missing[0].partition('[')[0]}=VALUE."
        )
    return values


def _of_model_file(
    file: ModelFile,
    times: object,
    point: PointFile | None,
    settings: Settings,
    fitted: FittedModelFile | None = None,
) -> SimulationSetup:
    """Take the experiments from a table of times, or if they need data, from the model's `data`."""
    if point is not None and point.t0 is not None and not file.starts_at_first_rows:
        file = file.with_keys(t0=point.t0.plain())
    recorded = point.settings_for(file.name) if point else {}
    sheets, axis = list[Sheet](), TimeAxis.of([], file.origin, file.text("dates") or None)
    if is_table(times):
        stated = None if file.starts_at_first_rows else axis
        sheets, axis = read_sheets(file, file.sources([times], {}), stated, measured=False)
    elif file.has_experiments or file.starts_at_first_rows:
        if fitted:
            sheets, axis = list(fitted.sheets), fitted.axis
        elif "data" in file.keys:
            sheets, axis = read_sheets(file, file.sources([], {}))
    groups = read_groups(file, sheets)
    if file.starts_at_first_rows and not sheets:
        start = float(read_times(times, axis).min())
        groups = [replace(group, default_start=start) for group in groups]
    builder = ModelBuilder(file, axis, {**recorded, **settings}, groups, simulating=True)
    builder.require_settings_used(among=settings)
    model, conditions = builder.model, builder.conditions
    rows = table_rows(sheets, groups, axis) if is_table(times) else time_rows(times, model, axis)
    return SimulationSetup(
        name=file.name,
        title=file.text("title") or file.name,
        model=model,
        axis=axis,
        rows=rows,
        nominal=Space(model.parameters).given if model.parameters else np.empty(0),
        settings=conditions.settings,
        paths=[*file.paths, *filter(None, (each.source.path for each in sheets))],
        constraints=builder.sbml_constraints,
        sections=lambda: [
            model_section(with_conditions(file, conditions, axis)),
            *experiment_sections(
                model, axis, conditions.covariates, None, conditions.labels, conditions.changing
            ),
        ],
        check_values=builder.check_values,
    )


def _of_sbml(
    path: Path, times: object, point: PointFile | None, settings: Settings, wanted: SbmlColumns
) -> SimulationSetup:
    require_extra("libsbml", "petab", f"{path}: reading SBML")
    from psoapps.formats.sbml.alone import SbmlSimulation

    if is_table(times):
        raise InputError("--times for an SBML file is a range or a list, as in 0:100:1.")
    if point is not None:
        values = {name: entry.number() for name, entry in point.variables.mapping().items()}
        settings = {**point.settings_for(path.stem), **values, **settings}
    run, axis = SbmlSimulation.read(path, settings, *wanted), TimeAxis()
    if (rows := time_rows(times, run.model, axis)).times.min() < 0:
        raise InputError("--times: an SBML model starts at time 0. Start there or later.")
    return SimulationSetup(
        name=path.stem,
        title=run.sbml.title or path.stem,
        model=run.model,
        axis=axis,
        rows=rows,
        nominal=np.empty(0),
        settings=run.settings,
        paths=run.sbml.paths,
        sections=run.sections,
        shows_states=False,
        constraints=run.constraints,
    )


def _of_estimation_problem(fit: EstimationProblem, times: object) -> SimulationSetup:
    outputs = {o.name: Output(o.mean) for o in fit.observations if not uses([o.mean], o.columns)}
    return SimulationSetup(
        name=fit.provenance.name,
        title=fit.provenance.title,
        model=replace(fit.model, outputs={**fit.model.outputs, **outputs}),
        axis=fit.axis,
        rows=time_rows(times, fit.model, fit.axis),
        nominal=fit.provenance.nominal,
        settings=fit.settings,
        paths=fit.provenance.paths,
        sections=lambda: fit.provenance.sections(fit),
    )


def simulated_columns(
    setup: SimulationSetup, values: Vector, integrator: str
) -> tuple[dict[str, Vector], list[str]]:
    """Return every named state and output at the setup's rows, and warnings about them."""
    model, rows = setup.model, setup.rows
    shown: dict[str, Output] = {}
    for state in model.states if setup.shows_states else ():
        output = model.outputs.get(state.name)
        if state.name:  # An observable keeps a shared name, so that the output can be fitted.
            clash = output is not None and output.term is not state.symbol
            shown[f"{state.name} state" if clash else state.name] = Output(state.symbol)
    shown |= model.outputs
    shown |= {words: Output(term) for words, term in setup.constraints.items()}
    names = defaultdict[float, list[str]](list)  # By period, since each query is compiled alone.
    for name, output in shown.items():
        names[output.period].append(name)
    symbols = tuple(model.independent.values())
    queries = [
        Query(tuple(shown[name].term for name in own), rows, symbols, period)
        for period, own in names.items()
    ]
    accuracy = replace(
        model.accuracy, steps=model.accuracy.steps or _MOST_STEPS, floor=_ERROR_FLOOR
    )
    simulator = simulator_for(replace(model, accuracy=accuracy), integrator)
    answers, [ending] = Predictor(simulator, queries)(values[None])
    if ending[0] != DONE:
        raise RunError(
            f"the simulation failed: {failure_reason(model, setup.axis, values, ending)}."
        )
    elapsed = rows.times - np.array([each.t0 for each in model.experiments])[rows.experiments]
    columns = dict.fromkeys(shown, elapsed)
    for (period, own), answer in zip(names.items(), answers, strict=True):
        # A total has no value until its first period has passed.
        found = np.where(period and elapsed < period * (1 - 1e-9), np.nan, answer[0, 0])
        columns |= zip(own, found, strict=True)
    warnings = [
        f"At t = {setup.axis.written(rows.times[broken].min())}, {words}. "
        "The model is not valid from then on."
        for words in setup.constraints
        if (broken := columns.pop(words) == 0).any()
    ]
    return columns, warnings
