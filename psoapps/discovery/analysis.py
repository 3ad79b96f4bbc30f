"""Every number that is reported of a discovery."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.arrays import NamedColumns, Vector
from psoapps.core.blocks import Check
from psoapps.core.space import Space
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.forecast import Forecast, free_simulations
from psoapps.discovery.library import Trajectory
from psoapps.discovery.model_file import model_keys
from psoapps.discovery.options import widened
from psoapps.discovery.pool import RIVAL_MARGIN, ModelPool
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.run import Discovery
from psoapps.discovery.scale import with_unit_scales
from psoapps.discovery.shooting import Fit, MultipleShooting
from psoapps.discovery.terms import CandidateTerms
from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.simulation import SbmlColumns, set_up_simulation
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Accuracy, Model
from psoapps.ode.schedule import Rows
from psoapps.ode.scipy_simulators import ReferenceSimulator

MAX_RIVALS = 8
_MAX_TRAJECTORIES_DRAWN, _POINTS_PER_CURVE = 4, 600
_SAME_PATH = 1e-3  # Two simulations agree if they differ by less than this fraction of a range.
_ROWS_CHECKED, _CHECK_TOLERANCE = 60, 1e-6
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


class SizedModel(NamedTuple):
    """The best model with one number of terms."""

    size: int
    error: float
    equations: DiscoveredEquations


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
    is_outscored: bool  # Whether it was chosen as a consensus, although other models score better.
    redundancy: float  # How many autocorrelated residuals count as one.
    adequacy: Adequacy
    error: float
    rivals: list[Rival]
    by_size: list[SizedModel]
    library: int  # The number of the library that the model is from.
    states: list[str]  # Those that were measured.
    hidden: list[str]
    known_hidden: int  # So many of those belong to a known part.
    has_known_part: bool
    pinned: list[tuple[str, str]]  # The terms whose coefficients fix the hidden states' scales.
    test: Forecast | None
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
        known = self.held_out_errors[~np.isnan(self.held_out_errors)]
        return math.sqrt(np.mean(known**2)) if len(known) else math.nan

    @property
    def mispredicted(self) -> list[str]:
        return list(compress(self.states, self.forecast.missed if self.forecast else ()))

    @property
    def explained(self) -> bool:
        return self.adequacy.is_adequate and self.forecast is not None and not self.mispredicted

    @property
    def details(self) -> dict[str, Any]:
        """Return the entries for result.json."""
        states, rivals = self.states, self.rivals[:MAX_RIVALS]
        details = {
            "terms": self.equations.terms,
            "constants": self.equations.constants,
            "explained": self.explained,
            "standard_errors": self.standard_errors.terms,
            "support": self.inclusion_probability,
            "rivals": [
                {"terms": r.equations.terms, "score_behind": r.score_behind} for r in rivals
            ],
            "held_out_error": dict(zip(states, self.held_out_errors.tolist(), strict=True)),
            "error": dict(zip(states, self.adequacy.error.tolist(), strict=True)),
            "hidden": self.hidden,
            "by_size": [
                {"size": m.size, "error": m.error, "terms": m.equations.terms} for m in self.by_size
            ],
        }
        if self.test is not None:
            details["test_rmse"] = dict(zip(states, self.test.errors.tolist(), strict=True))
        return details


@np.errstate(all="ignore")
def analyse_discovery(
    discovery: Discovery,
    data: Recordings,
    candidates: Sequence[CandidateTerms],
    test: Recordings | None,
    seconds: float,
) -> DiscoveryAnalysis:
    """Compute the statistics. The survey of rival models may take `seconds`."""
    attempt, ranking = discovery.conclude(seconds)
    terms, forecast, shooting = candidates[attempt.number], attempt.forecast, ranking.pool.shooting
    chosen, fixed = with_unit_scales(ranking.chosen, shooting)
    errors, pinned = ranking.standard_errors(chosen, fixed), list(map(terms.label, fixed))
    equations = DiscoveredEquations.of(terms, chosen.equations)
    columns = np.flatnonzero(chosen.equations.coefficients).tolist()
    first = len(chosen.equations.coefficients)
    constant_errors = {name: float(errors[first + i]) for i, name in enumerate(terms.constants)}
    pairs = list(zip(ranking.fits, ranking.gaps.tolist(), strict=True))
    drawn = range(min(len(data.trajectories), _MAX_TRAJECTORIES_DRAWN))
    paths = np.vstack(shooting.paths(chosen))
    keys = model_keys(data, equations, paths, pinned, terms.known)
    model, values = _built(data, keys, shooting)
    spreads = np.nanstd(data.values, axis=0)
    tests = [widened(each, len(terms.states)) for each in test.trajectories] if test else []

    def written(fit: Fit) -> DiscoveredEquations:
        return DiscoveredEquations.of(terms, with_unit_scales(fit, shooting)[0].equations)

    def rival(fit: Fit, gap: float) -> Rival:
        added = [terms.label(column) for column in fit.support if column not in chosen.support]
        dropped = [terms.label(column) for column in chosen.support if column not in fit.support]
        return Rival(written(fit), added, dropped, len(fit.support), _error(shooting, fit), gap)

    return DiscoveryAnalysis(
        equations=equations,
        score=ranking.score(chosen),
        standard_errors=DiscoveredEquations(terms.by_state(columns, errors), constant_errors),
        inclusion_probability=terms.by_state(columns, ranking.inclusion_probabilities()),
        score_lost=terms.by_state(columns, ranking.score_lost(chosen, errors)),
        is_outscored=ranking.is_outscored,
        redundancy=ranking.redundancy,
        adequacy=Adequacy.of(chosen, shooting),
        error=_error(shooting, chosen),
        rivals=[rival(fit, gap) for fit, gap in pairs[1:] if gap < RIVAL_MARGIN],
        by_size=_by_size(discovery.pools_up_to(attempt), candidates, len(chosen.support)),
        library=attempt.number,
        states=data.states,
        hidden=terms.states[len(data.states) :],
        known_hidden=shooting.library.known_hidden,
        has_known_part=terms.known is not None,
        pinned=pinned,
        test=free_simulations(chosen, shooting, tests) if tests else None,
        size=len(chosen.support),
        curves=[_dense_path(shooting, chosen, number) for number in drawn],
        segments=max(shooting.segments),
        forecast=forecast,
        same_terms_forecast=forecast is not None and forecast.fit.support == chosen.support,
        held_out_errors=(forecast.errors if forecast else np.nan) / spreads,
        spikes=list(_spikes(data.states, shooting)),
        fitted_table=_fitted_table(data.states, shooting, chosen),
        model_keys=keys,
        variables=Space(model.parameters).present(values),
        check=_check(model, values, shooting, chosen),
    )


def _by_size(
    pools: Mapping[int, ModelPool], candidates: Sequence[CandidateTerms], chosen: int
) -> list[SizedModel]:
    """Return the best model of each size. Below the chosen size, each must beat the smaller."""
    fits = [(fit, number) for number, pool in pools.items() for fit in pool.ranked()]
    fits.sort(key=lambda pair: -pair[0].deviance)
    models: list[SizedModel] = []
    for size, (fit, number) in sorted({len(pair[0].support): pair for pair in fits}.items()):
        shooting = pools[number].shooting
        error = _error(shooting, fit)
        if size >= chosen or not models or error < models[-1].error:
            scaled = with_unit_scales(fit, shooting)[0].equations
            models.append(
                SizedModel(size, error, DiscoveredEquations.of(candidates[number], scaled))
            )
    return models


def _dense_path(shooting: MultipleShooting, fit: Fit, trajectory: int) -> Trajectory:
    own = np.flatnonzero(shooting.trajectory_index[shooting.spans[:, 0]] == trajectory)
    count = max(_POINTS_PER_CURVE // len(own), 30)
    ends = shooting.times[shooting.spans[own] - np.array([0, 1])]
    times = np.linspace(ends[:, 0], ends[:, 1], count, axis=1).ravel()
    spans = count * (np.arange(len(own))[:, None] + np.array([0, 1]))
    dynamics = shooting.library.dynamics
    runs = dynamics.runs(times, spans, [shooting.trajectories[trajectory].drive] * len(own))
    path = dynamics.simulate(fit.equations, runs, fit.starts[own], shooting.tolerance)[:, 0]
    times, path = (
        np.insert(x, spans[:, 1], np.nan, axis=0) for x in (times, shooting.as_read(path))
    )
    return Trajectory(times, path)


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
    size = shooting.library.measured
    spreads = np.nanstd(np.where(shooting.present, shooting.values, np.nan)[:, :size], axis=0)
    return math.sqrt(((fit.residuals[:, :size] / spreads) ** 2).sum() / shooting.count)


def _built(
    data: Recordings, keys: dict[str, Any], shooting: MultipleShooting
) -> tuple[Model, Vector]:
    """Build the model file as a user's command would, with the first trajectory's inputs."""
    file, (times, _, drive) = ModelFile.read(keys), shooting.trajectories[0]
    if drive is None:
        model = ModelBuilder(file, TimeAxis.of([], file.keys["t0"], None), {}).model
    else:
        knots = np.unique(np.r_[times[0], drive.knots.clip(times[0], times[-1]), times[-1]])
        # A step needs two rows at one time.
        before = drive.at(np.nextafter(knots, -np.inf))
        continuous = np.isclose(before, drive.at(knots), rtol=1e-9, atol=1e-12)
        steps = ~continuous[:, ~np.array(data.held)].all(axis=1)
        rows = np.sort(np.r_[knots, np.nextafter(knots[steps], -np.inf)])
        table = {"t": rows} | dict(zip(data.inputs, drive.at(rows).T, strict=True))
        plain = {
            key: x for key, x in keys.items() if key not in ("time", "sheet", "decimal", "dates")
        }
        inputs = {name: own | {"column": name} for name, own in keys["inputs"].items()}
        plain |= {"inputs": inputs, "t0": float(rows[0])}
        model = set_up_simulation(plain, table, None, {}, SbmlColumns(None, False)).model
    return model, np.array([each.start for each in model.parameters])


def _check(model: Model, values: Vector, shooting: MultipleShooting, fit: Fit) -> Check:
    """Simulate the first rows again, from model.yaml and by SciPy."""
    last, size = min(shooting.spans[0, 1], _ROWS_CHECKED), shooting.library.measured
    ours = shooting.run(fit.equations, fit.starts)[:last, 0, :size]
    times = shooting.times[:last] - shooting.times[0] + model.experiments[0].t0
    inputs = model.inputs_at(values[None])
    theirs = (
        ReferenceSimulator(replace(model, accuracy=Accuracy(_CHECK_TOLERANCE)))
        .solve(inputs, Rows.at(times), False)
        .states[0][:, :size]
    )
    gaps = np.nan_to_num(
        np.abs(ours - theirs) / np.ptp(shooting.values[:, :size], axis=0), nan=np.inf
    )
    row, state = np.unravel_index(gaps.argmax(), gaps.shape)
    method = f"The value of {model.states[state].name} that differs most, by SciPy from model.yaml"
    agrees = bool(gaps.max() < _SAME_PATH)
    return Check(method, float(ours[row, state]), float(theirs[row, state]), agrees)
