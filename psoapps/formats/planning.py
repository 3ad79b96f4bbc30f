"""Reading what a plan may choose from: times, quantities, experiments and varied constants."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, did_you_mean, listing, unknown
from psoapps.core.settings import number
from psoapps.core.space import Space
from psoapps.formats.file_kinds import expecting
from psoapps.formats.loading import format_of, load_estimation_problem
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.groups import read_groups
from psoapps.formats.model_file.observables import read_noise
from psoapps.formats.model_file.provenance import ModelFileProvenance, model_section
from psoapps.formats.model_file.sheets import Sheet, read_sheets
from psoapps.formats.plan_models import VariedModel
from psoapps.formats.simulation import parameter_values
from psoapps.formats.times import is_table, read_times, require_runnable
from psoapps.inference.observations import Observation
from psoapps.inference.planning.assay import Assay
from psoapps.inference.planning.candidates import Arm, Candidates
from psoapps.inference.planning.knowledge import Knowledge
from psoapps.inference.planning.task import PlanTask
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model
from psoapps.ode.schedule import Rows

# The values that a range without a step stands for, if it is the only one, and if it is not.
_LEVELS_ALONE, _LEVELS_TOGETHER = 21, 6
_VARY_USAGE = "Write NAME=LOW:HIGH, NAME=LOW:HIGH:STEP, or a list, as in dose=10,30,100."


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    """What the user asks of a plan."""

    times: object
    count: int
    target: str | None
    fresh: bool
    vary: Mapping[str, object]
    experiments: Sequence[str]  # If this is empty, all are on offer. So too with `variables`.
    variables: Sequence[str]
    settings: Settings


class Estimated(NamedTuple):
    fit: EstimationProblem
    values: Vector
    samples: Matrix | None
    intervals: Mapping[str, Sequence[float | None]]


def task_of_fit(place: str, estimated: Estimated, asked: PlanOptions) -> PlanTask:
    fit, provenance = estimated.fit, estimated.fit.provenance
    if not isinstance(provenance, ModelFileProvenance):
        if asked.settings:
            raise InputError("--set can't change a fitted PEtab problem. Fit it again with --set.")
        return _of_petab(fit, asked, estimated)
    file = provenance.file
    _require_supported(place, file)
    if fixed := [name for name in asked.settings if name in file.section("parameters")]:
        raise InputError(
            f"--set {fixed[0]}: a fit's plan is made at its estimates. Fit again with this --set, "
            "or plan from the model file."
        )
    return _of_file(VariedModel(file, provenance.sheets, fit.axis, fit), asked, estimated)


def task_of_model(
    source: object, data: Sequence[object], asked: PlanOptions
) -> tuple[PlanTask, list[Path]]:
    """Return the task and its input files. Any data only say what the experiments are."""
    if format_of(source):
        fit = load_estimation_problem(source, data, {}, asked.settings)
        return _of_petab(fit, asked, None), fit.provenance.paths
    with expecting("model", source):
        file = ModelFile.read(source)
        _require_supported(str(file.path or "the model"), file)
    if not file.section("parameters"):
        raise file.root.error("there are no `parameters` to determine. Add them.")
    sheets, axis = list[Sheet](), TimeAxis.of([], file.origin, file.text("dates") or None)
    if data or ("data" in file.keys and (file.has_experiments or file.starts_at_first_rows)):
        sheets, axis = read_sheets(file, file.sources(data, {}), measured=False)
    else:
        _require_no_columns(file, [*asked.settings, *asked.vary])
    paths = [*file.paths, *filter(None, (each.source.path for each in sheets))]
    return _of_file(VariedModel(file, sheets, axis, None), asked, None), paths


def _require_supported(place: str, file: ModelFile) -> None:
    parameters = file.section("parameters").items()
    if random := [n for n, e in parameters if isinstance(e.value, dict) and "random" in e.value]:
        raise InputError(
            f"{place}: `plan` can't plan for a population, as it would leave out the random "
            f"effects of {listing(random)}. To plan for a typical subject, remove `random` from "
            "the model file, and plan from that."
        )
    if any(each.x_sds for each in read_noise(file).values()):
        raise InputError(f"{place}: `plan` can't allow for errors in x. Leave them out.")


def _require_no_columns(file: ModelFile, given: Sequence[str]) -> None:
    protocol = file.protocol
    needed = {name: e for name, e in protocol.column_constants.items() if name not in given}
    needed |= protocol.timed_columns | {n: e for d in protocol.doses for n, e in d.columns.items()}
    if needed:
        name, entry = next(iter(needed.items()))
        raise entry.error(
            f"{name!r} comes from a data column, but there are no data. Give a table of the "
            "experiments with --data, or give it a value."
        )


def _of_file(
    varied_model: VariedModel, asked: PlanOptions, estimated: Estimated | None
) -> PlanTask:
    file, x = varied_model.file, _places(asked.times, varied_model.axis)
    levels = _levels(varied_model, asked)
    columns = [name for name in file.independent if name not in levels] or ["t"]
    if len(columns) > 1 or (file.independent and columns[0] not in file.independent):
        raise InputError(
            f"--times gives the values of one of {listing(file.independent)}. Give those of each "
            f"other one with --vary, as in --vary {list(file.independent)[-1]}=1:10."
        )
    names = _chosen("--variable", "observed quantity", asked.variables, varied_model.observed)
    _require_spelt_right(varied_model, asked.settings)
    starts = {n: v for n, v in asked.settings.items() if n in file.section("parameters")}
    constants = {name: v for name, v in asked.settings.items() if name not in starts}
    built, arms = dict[tuple[float, ...], tuple[ModelBuilder, Arm]](), []
    for values in product(*levels.values()):
        varied = dict(zip(levels, values, strict=True))
        own = {name: value for name, value in varied.items() if name not in file.independent}
        if (key := tuple(own.values())) not in built:
            builder = varied_model.builder(constants | own, float(x[0]))
            assays = [varied_model.assay(builder, name) for name in names]
            builder.require_settings_used(among=constants | own)
            built[key] = builder, Arm.of(varied, builder.model, assays)
        arms.append(replace(built[key][1], varied=varied))
    builder, middle = list(built.values())[len(built) // 2]
    if estimated:
        knowledge, warnings = _knowledge_of_fit(estimated, middle), []
    else:
        knowledge = _knowledge_of_starts(file.path, middle, builder, starts)
        warnings = builder.check_values(builder.model, knowledge.values)
    candidates = _candidates(arms, asked, x, varied_model.axis)
    warnings += varied_model.input_warnings(np.unique(candidates.experiment).tolist(), float(x[-1]))
    return PlanTask(
        name=varied_model.fit.provenance.name if varied_model.fit else file.name,
        title=file.text("title") or file.name,
        axis=varied_model.axis,
        x_name=columns[0],
        knowledge=knowledge,
        candidates=candidates,
        count=asked.count,
        fresh=asked.fresh or not estimated,
        target=asked.target,
        settings=asked.settings,
        warnings=warnings,
        sections=lambda: [model_section(file)],
    )


def _require_spelt_right(varied_model: VariedModel, settings: Settings) -> None:
    """Offer the nearest column of doses, which only a plan can set. The model checks the rest."""
    file, doses = varied_model.file, list(varied_model.dose_columns)
    known = [*doses, *file.protocol.defined, *file.section("parameters")]
    for name in settings:
        if name not in known and not file.sbml and did_you_mean(name, doses):
            raise InputError(f"--set: {unknown('constant, parameter or dose', name, known)}")


def _of_petab(fit: EstimationProblem, asked: PlanOptions, estimated: Estimated | None) -> PlanTask:
    if asked.vary:
        raise InputError(
            "--vary is for model files. A PEtab problem offers its own conditions, and "
            "--experiment chooses among them."
        )
    observations, provenance = {each.name: each for each in fit.observations}, fit.provenance
    names = _chosen("--variable", "observable", asked.variables, list(observations))
    arm = Arm.of({}, fit.model, [_petab_assay(observations[name]) for name in names])
    if estimated:
        knowledge = _knowledge_of_fit(estimated, arm)
    else:
        values = parameter_values(provenance.paths[0], fit.model, provenance.nominal, None, {})
        knowledge = Knowledge(space=fit.space, values=values, arm=arm, priors=fit.priors)
    return PlanTask(
        name=provenance.name,
        title=provenance.title,
        axis=fit.axis,
        x_name="t",
        knowledge=knowledge,
        candidates=_candidates([arm], asked, _places(asked.times, fit.axis), fit.axis),
        count=asked.count,
        fresh=asked.fresh or not estimated,
        target=asked.target,
        settings=asked.settings,
        warnings=(),
        sections=lambda: provenance.sections(fit)[:1],
    )


def _petab_assay(observation: Observation) -> Assay:
    """Give its placeholders the values of a median row in each experiment that measures it."""
    data, numbers = observation.data, {}
    for experiment in np.unique(data.experiments).tolist() if observation.columns else ():
        rows = sorted(data.columns[data.experiments == experiment].tolist())
        numbers[experiment] = np.array(rows[len(rows) // 2])
    assay = Assay(observation.name, observation.noise.model, observation.mean)
    return replace(assay, spread=observation.spread, columns=observation.columns, numbers=numbers)


def _knowledge_of_fit(estimated: Estimated, arm: Arm) -> Knowledge:
    fit, values, samples, intervals = estimated
    return Knowledge(
        space=fit.space,
        values=values,
        arm=arm,
        priors=fit.priors,
        fit=fit,
        samples=samples,
        profiled=intervals,
    )


def _knowledge_of_starts(
    path: Path | None, arm: Arm, builder: ModelBuilder, starts: Settings
) -> Knowledge:
    """Take each value from `starts`, or from the file. Either way it remains to be determined."""
    space = Space(arm.model.parameters)
    values = space.given
    for index, variable in enumerate(space.variables):
        if (name := variable.name.partition("[")[0]) in starts:
            values[index] = number().read(f"--set {name}", starts[name])
            if not variable.lower <= values[index] <= variable.upper:
                raise InputError(f"--set {name}={starts[name]} is outside its bounds. Widen them.")
    pairs = zip(space.names, values, strict=True)
    if missing := [name for name, value in pairs if math.isnan(value)]:
        raise InputError(
            f"{path or 'model'}: there is no value for {listing(missing)}, and the best plan "
            f"depends on it. Give each a `start` or --set {missing[0].partition('[')[0]}=VALUE, or "
            "plan from a fit's folder."
        )
    return Knowledge(space=space, values=values, arm=arm, priors=builder.conditions.priors)


def _places(times: object, axis: TimeAxis) -> Vector:
    if is_table(times):
        raise InputError("--times for a plan is a range or a list, as in 0:24:0.25.")
    x = np.unique(read_times(times, axis))
    if not (len(x) and np.isfinite(x).all()):
        raise InputError("--times must be finite numbers, and at least one.")
    return x


def _levels(varied_model: VariedModel, asked: PlanOptions) -> dict[str, list[float]]:
    """Return the values on offer for each name that is varied."""
    file, levels = varied_model.file, {}
    groups = read_groups(file, varied_model.sheets) if asked.vary else []
    known = [*file.section("constants"), *(name for g in groups for name in g.constants)]
    known += [*varied_model.dose_columns, *file.independent]
    for name, given in asked.vary.items():
        if name in file.section("parameters"):
            raise InputError(f"--vary {name}: it is a parameter, which nobody can choose.")
        if name in asked.settings:
            raise InputError(f"--vary and --set both give {name!r}. Remove one.")
        if name not in known and not (file.sbml and name in file.sbml.names):
            raise InputError(f"--vary: {unknown('constant or dose', name, known)}")
        count = _LEVELS_ALONE if len(asked.vary) == 1 else _LEVELS_TOGETHER
        levels[name] = _range(name, given, count)
    capacity.PLAN_VARIATIONS.require(math.prod(map(len, levels.values())), "--vary")
    return levels


def _range(name: str, given: object, count: int) -> list[float]:
    try:
        values = np.unique(read_times(given, TimeAxis()))
    except InputError:
        values = np.empty(0)
    if not (len(values) and np.isfinite(values).all()):
        raise InputError(f"--vary {name}={given!s:.60} can't be read. {_VARY_USAGE}")
    if isinstance(given, str) and given.count(":") == 1:
        return [float(f"{x:.10g}") for x in np.linspace(values[0], values[-1], count)]
    return list(values.tolist())


def _chosen(flag: str, kind: str, wanted: Sequence[str], known: Sequence[str]) -> list[str]:
    if others := [name for name in wanted if name not in known]:
        raise InputError(f"{flag}: {unknown(kind, others[0], known)}")
    return [name for name in known if name in wanted or not wanted]


def _experiments(model: Model, asked: PlanOptions) -> list[int]:
    """Return those on offer. Of several that --vary has made alike, the first stands for all."""
    names = [each.name for each in model.experiments]
    if asked.experiments and not names[0]:
        raise InputError("--experiment: there is only one experiment. Leave it out.")
    wanted = _chosen("--experiment", "experiment", asked.experiments, names)
    numbers = [i for i, name in enumerate(names) if name in wanted and name not in names[:i]]
    if not asked.vary:
        return numbers
    unnamed = [replace(model.experiments[i], name="") for i in numbers]
    return [i for at, i in enumerate(numbers) if unnamed[at] not in unnamed[:at]]


def _candidates(arms: Sequence[Arm], asked: PlanOptions, x: Vector, axis: TimeAxis) -> Candidates:
    model = arms[0].model
    experiments = _experiments(model, asked)
    count = len(arms) * len(arms[0].assays) * len(experiments) * len(x)
    capacity.PLAN_CANDIDATES.require(count * len(model.parameters), "--times")
    earliest = min(experiments, key=lambda each: model.experiments[each].t0)
    require_runnable(Rows.at(x, earliest), model, axis)
    if not len(candidates := Candidates.of(arms, experiments, x)):
        raise InputError(
            "nothing can be measured at these --times: a total has no value before its first "
            "period ends. Give later times, or choose other experiments or quantities."
        )
    return candidates
