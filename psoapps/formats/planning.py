"""Reading what a plan may choose from: times, quantities, experiments and varied constants."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.settings import number
from psoapps.core.space import Space
from psoapps.formats.loading import format_of, load_estimation_problem
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.groups import read_groups
from psoapps.formats.model_file.input_knots import last_reading
from psoapps.formats.model_file.observables import read_noise
from psoapps.formats.model_file.provenance import ModelFileProvenance, model_section
from psoapps.formats.model_file.sheets import Sheet, is_nonzero, read_sheets
from psoapps.formats.simulation import parameter_values
from psoapps.formats.times import is_table, read_times, require_runnable
from psoapps.inference.noise import Noise
from psoapps.inference.observations import Observation
from psoapps.inference.planning.assay import Assay
from psoapps.inference.planning.candidates import Arm, Candidates
from psoapps.inference.planning.knowledge import Knowledge
from psoapps.inference.planning.task import PlanTask
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables.grid import StoredNumber
from psoapps.ode.model import Model
from psoapps.ode.schedule import Rows
from psoapps.symbolic.syntax import is_name

# The values that a range without a step stands for, if it is the only one, and if it is not.
_LEVELS_ALONE, _LEVELS_TOGETHER = 21, 6
_VARY_USAGE = "Write NAME=LOW:HIGH, NAME=LOW:HIGH:STEP, or a list, as in dose=10,30,100."


@dataclass(frozen=True, kw_only=True)
class PlanWishes:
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


def task_of_fit(place: str, estimated: Estimated, wishes: PlanWishes) -> PlanTask:
    fit, provenance = estimated.fit, estimated.fit.provenance
    if not isinstance(provenance, ModelFileProvenance):
        if wishes.settings:
            raise InputError("--set can't change a fitted PEtab problem. Fit it again with --set.")
        return _of_petab(fit, wishes, estimated)
    file = provenance.file
    _require_supported(place, file)
    if fixed := [name for name in wishes.settings if name in file.section("parameters")]:
        raise InputError(
            f"--set {fixed[0]}: a fit's plan is made at its estimates. Fit again with this --set, "
            "or plan from the model file."
        )
    return _of_file(_Setting(file, provenance.sheets, fit.axis, fit), wishes, estimated)


def task_of_model(
    source: object, data: Sequence[object], wishes: PlanWishes
) -> tuple[PlanTask, list[Path]]:
    """Return the task and its input files. Any data only say what the experiments are."""
    if format_of(source):
        fit = load_estimation_problem(source, data, {}, wishes.settings)
        return _of_petab(fit, wishes, None), fit.provenance.paths
    file = ModelFile.read(source)
    _require_supported(str(file.path or "the model"), file)
    if not file.section("parameters"):
        raise file.root.error("there are no `parameters` to determine. Add them.")
    sheets, axis = list[Sheet](), TimeAxis.of([], file.origin, file.text("dates") or None)
    if data or ("data" in file.keys and (file.has_experiments or file.starts_at_first_rows)):
        sheets, axis = read_sheets(file, file.sources(data, {}), measured=False)
    else:
        _require_no_columns(file, [*wishes.settings, *wishes.vary])
    paths = [*file.paths, *filter(None, (each.source.path for each in sheets))]
    return _of_file(_Setting(file, sheets, axis, None), wishes, None), paths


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


@dataclass(frozen=True)
class _Setting:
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


def _of_file(setting: _Setting, wishes: PlanWishes, estimated: Estimated | None) -> PlanTask:
    file, x = setting.file, _places(wishes.times, setting.axis)
    levels = _levels(setting, wishes)
    columns = [name for name in file.independent if name not in levels] or ["t"]
    if len(columns) > 1 or (file.independent and columns[0] not in file.independent):
        raise InputError(
            f"--times gives the values of one of {listing(file.independent)}. Give those of each "
            f"other one with --vary, as in --vary {list(file.independent)[-1]}=1:10."
        )
    names = _chosen("--variable", "observed quantity", wishes.variables, setting.observed)
    starts = {n: v for n, v in wishes.settings.items() if n in file.section("parameters")}
    constants = {name: v for name, v in wishes.settings.items() if name not in starts}
    built, arms = dict[tuple[float, ...], tuple[ModelBuilder, Arm]](), []
    for values in product(*levels.values()):
        varied = dict(zip(levels, values, strict=True))
        own = {name: value for name, value in varied.items() if name not in file.independent}
        if (key := tuple(own.values())) not in built:
            builder = setting.builder(constants | own, float(x[0]))
            assays = [setting.assay(builder, name) for name in names]
            builder.require_settings_used(among=constants | own)
            built[key] = builder, Arm.of(varied, builder.model, assays)
        arms.append(replace(built[key][1], varied=varied))
    builder, middle = list(built.values())[len(built) // 2]
    if estimated:
        knowledge, warnings = _knowledge_of_fit(estimated, middle), []
    else:
        knowledge = _knowledge_of_starts(file.path, middle, builder, starts)
        warnings = builder.check_values(builder.model, knowledge.values)
    candidates = _candidates(arms, wishes, x, setting.axis)
    warnings += setting.input_warnings(np.unique(candidates.experiment).tolist(), float(x[-1]))
    return PlanTask(
        name=setting.fit.provenance.name if setting.fit else file.name,
        title=file.text("title") or file.name,
        axis=setting.axis,
        x_name=columns[0],
        knowledge=knowledge,
        candidates=candidates,
        count=wishes.count,
        fresh=wishes.fresh or not estimated,
        target=wishes.target,
        settings=wishes.settings,
        warnings=warnings,
        sections=lambda: [model_section(file)],
    )


def _of_petab(fit: EstimationProblem, wishes: PlanWishes, estimated: Estimated | None) -> PlanTask:
    if wishes.vary:
        raise InputError(
            "--vary is for model files. A PEtab problem offers its own conditions, and "
            "--experiment chooses among them."
        )
    observations, provenance = {each.name: each for each in fit.observations}, fit.provenance
    names = _chosen("--variable", "observable", wishes.variables, list(observations))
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
        candidates=_candidates([arm], wishes, _places(wishes.times, fit.axis), fit.axis),
        count=wishes.count,
        fresh=wishes.fresh or not estimated,
        target=wishes.target,
        settings=wishes.settings,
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


def _levels(setting: _Setting, wishes: PlanWishes) -> dict[str, list[float]]:
    """Return the values on offer for each name that is varied."""
    file, levels = setting.file, {}
    groups = read_groups(file, setting.sheets) if wishes.vary else []
    known = [*file.section("constants"), *(name for g in groups for name in g.constants)]
    known += [*setting.dose_columns, *file.independent]
    for name, given in wishes.vary.items():
        if name in file.section("parameters"):
            raise InputError(f"--vary {name}: it is a parameter, which nobody can choose.")
        if name in wishes.settings:
            raise InputError(f"--vary and --set both give {name!r}. Remove one.")
        if name not in known and not (file.sbml and name in file.sbml.names):
            raise InputError(f"--vary: {unknown('constant or dose', name, known)}")
        count = _LEVELS_ALONE if len(wishes.vary) == 1 else _LEVELS_TOGETHER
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


def _experiments(model: Model, wishes: PlanWishes) -> list[int]:
    """Return those on offer. Of several that --vary has made alike, the first stands for all."""
    names = [each.name for each in model.experiments]
    if wishes.experiments and not names[0]:
        raise InputError("--experiment: there is only one experiment. Leave it out.")
    wanted = _chosen("--experiment", "experiment", wishes.experiments, names)
    numbers = [i for i, name in enumerate(names) if name in wanted and name not in names[:i]]
    if not wishes.vary:
        return numbers
    unnamed = [replace(model.experiments[i], name="") for i in numbers]
    return [i for at, i in enumerate(numbers) if unnamed[at] not in unnamed[:at]]


def _candidates(arms: Sequence[Arm], wishes: PlanWishes, x: Vector, axis: TimeAxis) -> Candidates:
    model = arms[0].model
    experiments = _experiments(model, wishes)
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
