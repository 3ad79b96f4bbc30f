"""What a plan promises: each interval now, after it, and after evenly spaced measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.variables import Variable
from psoapps.inference.covariance import Covariance, confoundings
from psoapps.inference.curves import abscissae
from psoapps.inference.estimates import Confounding, finite_or_none, interval_quantile
from psoapps.inference.planning.assay import Assay
from psoapps.inference.planning.knowledge import WIDEST_FACTOR
from psoapps.inference.planning.task import Survey
from psoapps.inference.result import by_name
from psoapps.ode.predictor import Predictor

STAGES = ("now", "planned", "even")
_POINTS, _MOST_CURVES = 400, 48
_UNLIKE = 2.0  # A ratio of widths.
_TINY = 1e-6  # Few instruments measure a value that is this share of the largest.


class Precision(NamedTuple):
    """A standard error with its 95% interval. What is open or unknown is NaN."""

    error: float
    low: float
    high: float

    @property
    def is_open(self) -> bool:
        return math.isnan(self.low) and math.isnan(self.high)


class Promise(NamedTuple):
    value: float
    unit: str
    now: Precision
    planned: Precision
    even: Precision


class PlannedCurve(NamedTuple):
    """The model's curve through some of a plan's measurements."""

    assay: Assay
    experiment: int
    varied: Mapping[str, float]
    x: Vector
    y: Vector
    chosen: Indices  # The candidates of the plan that lie on it.
    measured: tuple[Vector, Vector] | None  # The data so far, if the curve is theirs.


@dataclass(frozen=True, kw_only=True)
class PlanAnalysis:
    survey: Survey
    chosen: Indices  # The candidates, in the order of plan.csv.
    even: Indices
    promises: Mapping[str, Promise]
    # The variance after evenly spaced measurements over that after the plan, if both are finite.
    gain: float
    unattainable: Sequence[str]  # The parameters that no plan can determine.
    confounded: Sequence[Confounding]
    missed: Sequence[str]  # What the plan is for but leaves open, though a larger one would not.
    least_count: int  # With fewer measurements, some combination of parameters stays open.
    nonlinear: Sequence[str]  # Their present intervals are far from those that the fit gave.
    on_a_bound: Sequence[str]
    set_aside: Sequence[str]  # They hardly matter at their values, and so are held there.
    # How much wider a study's intervals are if it must estimate its own noise. NaN if it can't.
    widening: float
    likely_censored: int
    tiny: Indices  # Chosen values far below their quantity's largest, with no limit of detection.
    curves: Sequence[PlannedCurve]

    @classmethod
    def of(cls, survey: Survey, plan: Indices, even: Indices) -> "PlanAnalysis":
        task, offered, outlook = survey.task, survey.candidates, survey.outlook
        known, values, space = task.knowledge, task.knowledge.values, task.knowledge.space
        keys = offered.assay, offered.x, offered.arm, offered.experiment
        plan, base = plan[np.lexsort([each[plan] for each in keys])], task.base(values)
        after = [known.covariance(values, base, outlook.roots[each]) for each in (plan, even)]
        promises = _promises(survey, [known.covariance(values, known.root(values)), *after])
        gradients = {name: own for name, (_, own) in known.quantities(values).items()}
        parameters = [name for name in gradients if name in space.names]

        def left_open(covariance: Covariance, names: Sequence[str]) -> list[str]:
            return [name for name in names if math.isinf(covariance.error(gradients[name]))]

        unattainable = left_open(survey.attainable, parameters)
        aims = (
            [survey.target] if survey.target else [n for n in parameters if n not in unattainable]
        )
        rank = len(survey.attainable.spread)
        comparable = all(
            not left_open(each, aims) if survey.target else len(each.spread) == rank
            for each in after
        )
        at_an_end = known.free & ((values <= space.lower) | (values >= space.upper))
        estimated = task.fresh and (survey.assumed_noise or known.degrees_of_freedom < math.inf)
        spare = task.count + len(known.priors) - rank
        return cls(
            survey=survey,
            chosen=plan,
            even=even,
            promises=promises,
            gain=(survey.criterion(even) / survey.criterion(plan)) ** 2 if comparable else math.nan,
            unattainable=unattainable,
            confounded=confoundings(survey.attainable, space, values),
            missed=left_open(after[0], aims),
            least_count=rank - len(known.covariance(values, base).spread),
            nonlinear=[
                n for n, each in promises.items() if _differs(each.now, known.profiled.get(n))
            ],
            on_a_bound=[
                space.names[i] for i in np.flatnonzero(at_an_end) if i not in known.set_aside
            ],
            set_aside=[space.names[i] for i in known.set_aside],
            widening=interval_quantile(spare) / interval_quantile(math.inf) if estimated else 1.0,
            likely_censored=int((outlook.censored[plan] > 0.5).sum()),
            tiny=plan[_tiny_candidates(survey)[plan]],
            curves=_curves(survey, plan),
        )

    def columns(self, chosen: Indices) -> dict[str, list[Any]]:
        """Return some candidates as the columns of plan.csv."""
        task, offered = self.survey.task, self.survey.candidates
        first, x = offered.arms[0], offered.x[chosen].tolist()
        columns: list[tuple[str, list[Any]]] = []
        if len(experiments := first.model.experiments) > 1:
            columns = [("experiment", [experiments[i].name for i in offered.experiment[chosen]])]
        columns += [(task.x_name, x)]
        columns += [("variable", [first.assays[i].name for i in offered.assay[chosen]])]
        arms = [offered.arms[i] for i in offered.arm[chosen]]
        columns += [(name, [arm.varied[name] for arm in arms]) for name in first.varied]
        if task.axis.kind == "dates":
            columns += [("date", [task.axis.written(t) for t in x])]
        return by_name(columns)

    @property
    def details(self) -> dict[str, Any]:
        """The entries of `details` in result.json."""
        survey = self.survey

        def entry(own: Precision) -> dict[str, Any]:
            error, low, high = map(finite_or_none, own)
            return {"standard_error": error, "interval": [low, high]}

        return {
            "plan": self.columns(self.chosen),
            "evenly_spaced": self.columns(self.even),
            "for": survey.target,
            "fresh": survey.task.fresh,
            "intervals": {
                name: {"value": finite_or_none(each.value)}
                | {s: entry(getattr(each, s)) for s in STAGES}
                for name, each in self.promises.items()
            },
            "gain": finite_or_none(self.gain),
            "undetermined": [n for n, each in self.promises.items() if each.planned.is_open],
            "draws": survey.draws,
            "failed_draws": survey.failed_draws,
            "assumed_noise": survey.assumed_noise,
        }


def _promises(survey: Survey, covariances: Sequence[Covariance]) -> dict[str, Promise]:
    task, known = survey.task, survey.task.knowledge
    now = known.degrees_of_freedom
    later = math.inf if task.fresh else now + task.count
    quantiles = [interval_quantile(each) if now > 0 else math.nan for each in (now, later, later)]
    variables, promises = dict(zip(known.space.names, known.space.variables, strict=True)), {}
    for name, (value, gradient) in known.quantities(known.values).items():
        variable = variables.get(name)
        if variable or (gradient.any() and np.isfinite([value, *gradient]).all()):
            stages = (
                _precision(value, each.error(gradient) if gradient.any() else math.inf, q, variable)
                for each, q in zip(covariances, quantiles, strict=True)
            )
            promises[name] = Promise(value, variable.unit if variable else "", *stages)
    return promises


def _precision(value: float, error: float, quantile: float, variable: Variable | None) -> Precision:
    """Return an interval that is symmetric on the parameter's scale, and open beyond its bounds."""
    half, unknown = quantile * error, Precision(math.nan, math.nan, math.nan)
    if not math.isfinite(half):
        return unknown
    if variable is None:
        return Precision(error, value - half, value + half)
    low, high = value - half, value + half
    if variable.log:
        if half > value * math.log(WIDEST_FACTOR):
            return unknown
        low, high = value * math.exp(-half / value), value * math.exp(half / value)
    low = low if low > variable.lower else math.nan
    high = high if high < variable.upper else math.nan
    return Precision(error, low, high)


def _differs(linear: Precision, profiled: Sequence[float | None] | None) -> bool:
    """Return whether two closed intervals differ much in width."""
    low, high = np.array(profiled or (None, None), dtype=float).tolist()
    own, other = linear.high - linear.low, high - low
    return bool(own > _UNLIKE * other or other > _UNLIKE * own)


def _tiny_candidates(survey: Survey) -> Mask:
    """Mark the values far below their quantity's largest, where no limit of detection is given."""
    offered, sizes = survey.candidates, np.abs(survey.outlook.means)
    tiny = np.zeros(len(offered), dtype=bool)
    for index, assay in enumerate(offered.arms[0].assays):
        if assay.is_relative and not assay.noise.counts and math.isinf(assay.below):
            own = offered.assay == index
            tiny[own] = sizes[own] < _TINY * sizes[own].max(initial=0)
    return tiny


def _curves(survey: Survey, plan: Indices) -> list[PlannedCurve]:
    task, offered, curves = survey.task, survey.candidates, []
    keys = np.column_stack([offered.experiment, offered.assay, offered.arm])
    for key in np.unique(keys[plan], axis=0)[:_MOST_CURVES]:
        experiment, arm, own = int(key[0]), offered.arms[key[2]], (keys == key).all(axis=1)
        assay, chosen = arm.assays[key[1]], plan[own[plan]]
        measured = None if arm.varied or task.settings else _measured(survey, assay, experiment)
        ends = np.concatenate([offered.x[own], measured[0] if measured else []])
        first = arm.model.experiments[experiment].t0 if arm.model.dynamic else ends.min()
        x = np.union1d(np.linspace(first, ends.max(), _POINTS), offered.x[chosen])
        x = arm.offered(assay, experiment, x)
        predictor = Predictor(arm.simulator, [arm.query(assay, np.full(len(x), experiment), x)])
        [y] = predictor(task.knowledge.values[None, : len(arm.model.parameters)]).arrays
        curves.append(PlannedCurve(assay, experiment, arm.varied, x, y[0, 0, 0], chosen, measured))
    return curves


def _measured(survey: Survey, assay: Assay, experiment: int) -> tuple[Vector, Vector] | None:
    if (fit := survey.task.knowledge.fit) is None:
        return None
    [observation] = (each for each in fit.observations if each.name == assay.name)
    data, x = observation.data, abscissae(fit.model, observation)
    own = (data.experiments == experiment) & (data.sides == 0) & np.isfinite(x)
    return (x[own], data.values[own]) if own.any() else None
