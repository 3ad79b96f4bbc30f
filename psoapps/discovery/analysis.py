"""Every number that is reported of a discovery."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import NamedColumns, Vector
from psoapps.core.blocks import Check
from psoapps.core.space import Space
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.library import Trajectory
from psoapps.discovery.model_file import model_keys
from psoapps.discovery.pool import RIVAL_MARGIN
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.run import Discovery, Forecast
from psoapps.discovery.shooting import Fit, MultipleShooting
from psoapps.discovery.terms import CandidateTerms
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model
from psoapps.ode.schedule import Rows
from psoapps.ode.scipy_simulators import ReferenceSimulator

MAX_RIVALS = 8
_MAX_TRAJECTORIES_DRAWN, _POINTS_PER_CURVE = 4, 600
_SAME_PATH = 1e-3  # Two simulations agree if they differ by less than this fraction of a range.
_SPIKE = 8  # A spike is this many times a large step between samples.


class Rival(NamedTuple):
    """Another model that the data can't rule out."""

    equations: DiscoveredEquations
    added: list[tuple[str, str]]  # The states and terms by which it differs from the chosen model.
    dropped: list[tuple[str, str]]
    size: int
    error: float
    score_behind: float

    @property
    def odds_against(self) -> float:
        return math.exp(self.score_behind / 2)


class Spike(NamedTuple):
    """A value far from both of its neighbours, which no wrong model would explain."""

    state: str
    value: float
    time: float
    trajectory: int  # Trajectories are numbered from 1.


@dataclass(frozen=True, kw_only=True)
class DiscoveryAnalysis:
    """A discovery's statistics. An `error` is a root mean square, in standard deviations."""

    equations: DiscoveredEquations
    score: float
    standard_errors: DiscoveredEquations
    inclusion_probability: dict[str, dict[str, float]]  # Each term's share of the likelihood.
    score_lost: dict[str, dict[str, float]]  # How much worse the best model without a term is.
    redundancy: float  # How many autocorrelated residuals count as one.
    adequacy: Adequacy
    error: float
    rivals: list[Rival]
    error_by_size: list[tuple[int, float]]  # Each number of terms, and its best model's error.
    size: int  # The number of terms, required ones included.
    curves: list[Trajectory]  # The first trajectories simulated densely, with NaN between segments.
    segments: int  # The largest number of segments in one trajectory.
    forecast: Forecast | None
    same_terms_forecast: bool  # Whether the model that made the forecast has the chosen terms.
    held_out_errors: Vector  # Each state's error in the forecast.
    spikes: list[Spike]
    fitted_table: NamedColumns
    model_keys: dict[str, Any]
    variables: Mapping[str, Any]  # The parameters of that model file.
    check: Check

    @property
    def held_out_error(self) -> float:
        return math.sqrt(np.mean(self.held_out_errors**2))

    @property
    def details(self) -> dict[str, Any]:
        """Return the entries for result.json."""
        states, rivals = self.equations.terms, self.rivals[:MAX_RIVALS]
        return {
            "terms": self.equations.terms,
            "constants": self.equations.constants,
            "explained": self.adequacy.is_adequate,
            "standard_errors": self.standard_errors.terms,
            "support": self.inclusion_probability,
            "rivals": [
                {"terms": r.equations.terms, "score_behind": r.score_behind} for r in rivals
            ],
            "held_out_error": dict(zip(states, self.held_out_errors.tolist(), strict=True)),
            "error": dict(zip(states, self.adequacy.error.tolist(), strict=True)),
        }


@np.errstate(all="ignore")
def analyse_discovery(
    discovery: Discovery, data: Recordings, terms: CandidateTerms, seconds: float
) -> DiscoveryAnalysis:
    """Compute the statistics. The survey of rival models may take `seconds`."""
    ranking, forecast = discovery.conclude(seconds)
    chosen, shooting, errors = ranking.chosen, ranking.pool.shooting, ranking.standard_errors()
    equations = DiscoveredEquations.of(terms, chosen.equations)
    columns = np.flatnonzero(chosen.equations.coefficients).tolist()
    first = len(chosen.equations.coefficients)
    constant_errors = {name: float(errors[first + i]) for i, name in enumerate(terms.constants)}
    pairs = list(zip(ranking.fits, ranking.gaps.tolist(), strict=True))
    by_size = {len(fit.support): fit for fit in reversed(ranking.fits)}
    drawn = range(min(len(data.trajectories), _MAX_TRAJECTORIES_DRAWN))
    keys = model_keys(data, equations, chosen.starts[0])
    file = ModelFile.read(keys)
    model = ModelBuilder(file, TimeAxis.of([], file.keys["t0"], None), {}).model
    values = np.array([each["start"] for each in keys["parameters"].values()])

    def rival(fit: Fit, gap: float) -> Rival:
        added = [terms.label(column) for column in fit.support if column not in chosen.support]
        dropped = [terms.label(column) for column in chosen.support if column not in fit.support]
        own = DiscoveredEquations.of(terms, fit.equations)
        return Rival(own, added, dropped, len(fit.support), _error(shooting, fit), gap)

    return DiscoveryAnalysis(
        equations=equations,
        score=ranking.score(chosen),
        standard_errors=DiscoveredEquations(terms.by_state(columns, errors), constant_errors),
        inclusion_probability=terms.by_state(columns, ranking.inclusion_probabilities()),
        score_lost=terms.by_state(columns, ranking.score_lost(errors)),
        redundancy=ranking.redundancy,
        adequacy=Adequacy.of(chosen, shooting),
        error=_error(shooting, chosen),
        rivals=[rival(fit, gap) for fit, gap in pairs[1:] if gap < RIVAL_MARGIN],
        error_by_size=[(size, _error(shooting, by_size[size])) for size in sorted(by_size)],
        size=len(chosen.support),
        curves=[_dense_path(shooting, chosen, number) for number in drawn],
        segments=max(shooting.segments),
        forecast=forecast,
        same_terms_forecast=forecast is not None and forecast.fit.support == chosen.support,
        held_out_errors=_forecast_errors(data, forecast),
        spikes=list(_spikes(data.states, shooting)),
        fitted_table=_fitted_table(data.states, shooting, chosen),
        model_keys=keys,
        variables=Space(model.parameters).present(values),
        check=_check(model, values, shooting, chosen),
    )


def _dense_path(shooting: MultipleShooting, fit: Fit, trajectory: int) -> Trajectory:
    own = np.flatnonzero(shooting.trajectory_index[shooting.spans[:, 0]] == trajectory)
    count = max(_POINTS_PER_CURVE // len(own), 30)
    ends = shooting.times[shooting.spans[own] - np.array([0, 1])]
    times = np.linspace(ends[:, 0], ends[:, 1], count, axis=1).ravel()
    spans = count * (np.arange(len(own))[:, None] + np.array([0, 1]))
    dynamics = shooting.library.dynamics
    path = dynamics.simulate(fit.equations, times, spans, fit.starts[own], shooting.tolerance)
    return Trajectory(*(np.insert(x, spans[:, 1], np.nan, axis=0) for x in (times, path[:, 0])))


def _spikes(states: Sequence[str], shooting: MultipleShooting) -> Iterator[Spike]:
    for state, name in enumerate(states):
        rows = np.flatnonzero(shooting.present[:, state])
        steps = np.diff(shooting.values[rows, state])
        within = np.where(np.diff(shooting.trajectory_index[rows]) == 0, steps, 0)
        turning = within[1:] * within[:-1] < 0
        heights = np.where(turning, np.abs([within[1:], within[:-1]]).min(axis=0), 0)
        if heights.max(initial=0) > _SPIKE * np.quantile(np.abs(steps), 0.9) > 0:
            row = rows[1 + heights.argmax()]
            trajectory = shooting.trajectory_index[row] + 1
            yield Spike(name, shooting.values[row, state], shooting.times[row], trajectory)


def _fitted_table(states: Sequence[str], shooting: MultipleShooting, fit: Fit) -> NamedColumns:
    rows, columns = np.nonzero(shooting.present)
    measured, residuals = shooting.values[rows, columns], fit.residuals[rows, columns]
    return [
        ("trajectory", shooting.trajectory_index[rows] + 1),
        ("t", shooting.times[rows]),
        ("variable", np.array(states)[columns]),
        ("measured", measured),
        ("fitted", measured - residuals),
        ("residual", residuals),
    ]


def _error(shooting: MultipleShooting, fit: Fit) -> float:
    spreads = np.nanstd(np.where(shooting.present, shooting.values, np.nan), axis=0)
    return math.sqrt(((fit.residuals / spreads) ** 2).sum() / shooting.count)


def _forecast_errors(data: Recordings, forecast: Forecast | None) -> Vector:
    spreads = np.nanstd(data.values, axis=0)
    if forecast is None:
        return np.full(len(spreads), np.nan)
    measured, predicted = np.vstack(forecast.measured), np.vstack(forecast.predicted)
    present = ~np.isnan(measured)
    squares = np.where(present, (measured - predicted) ** 2, 0).sum(axis=0)
    return np.asarray(np.sqrt(squares / np.maximum(present.sum(axis=0), 1)) / spreads)


def _check(model: Model, values: Vector, shooting: MultipleShooting, fit: Fit) -> Check:
    """Simulate the first segment again, from model.yaml and by SciPy."""
    last = shooting.spans[0, 1]
    ours = shooting.run(fit.equations, fit.starts)[:last, 0]
    times = shooting.times[:last] - shooting.times[0] + model.experiments[0].t0
    inputs = model.inputs_at(values[None])
    theirs = ReferenceSimulator(model).solve(inputs, Rows.at(times), False).states[0]
    gaps = np.nan_to_num(np.abs(ours - theirs) / np.ptp(shooting.values, axis=0), nan=np.inf)
    row, state = np.unravel_index(gaps.argmax(), gaps.shape)
    method = f"The value of {model.states[state].name} that differs most, by SciPy from model.yaml"
    agrees = bool(gaps.max() < _SAME_PATH)
    return Check(method, float(ours[row, state]), float(theirs[row, state]), agrees)
