"""Where a campaign of experiments stands, and what the next batch should bring."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.estimate import IntervalEstimate
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.core.variables import Variable
from psoapps.engine.front import objective_columns
from psoapps.engine.gaussian.batches import Batch, Standing
from psoapps.engine.gaussian.surface import Surface, minimised, non_dominated, observed
from psoapps.engine.sobol import sobol_indices
from psoapps.engine.verify import PASSING_MARGIN, Design, margins_of

Verdict = Literal["too early", "infeasible", "likely", "unlikely"]

_WORTHWHILE = 0.01  # A gain is a share of the distance from a poor run to the best.
_RUNS_PER_VARIABLE, _TRUSTED = 6, 0.5  # With fewer runs or a worse fit, a model can't say "stop".
_SLICE_POINTS, _MAP_POINTS, _MOST_SLICES, _MOST_DRAWN = 40, 24, 8, 3
_FINE = 12  # A stepped variable with so many values is drawn as a line.
_ROUGH = 0.1  # Fitted noise above this share of an output's spread is worth a warning.
_EFFECT_SAMPLES, _FEWEST_EFFECT_POINTS = 2_048, 128


@dataclass(frozen=True)
class OutputFit:
    name: str
    noise: float  # The standard deviation of one run.
    explained: float  # The share of the variance that is predicted for runs that are left out.


@dataclass(frozen=True)
class Slice:
    """One output along one variable, with the others as in the best run."""

    output: str
    variable: int
    x: Vector
    y: Matrix  # Its columns are the prediction and the ends of its 95% band.


@dataclass(frozen=True)
class Map:
    """The first output over the two variables that move it most."""

    output: str
    variables: tuple[int, int]
    x: Vector  # These two are logarithms to base 10, for a variable on a log scale.
    y: Vector
    mean: Matrix
    reach: Matrix  # Half the width of the 95% band.


@dataclass(frozen=True)
class Prospect:
    verdict: Verdict
    gain: float = math.nan  # The largest expected improvement of a suggested run.
    chance: float = math.nan  # That of the suggested run likeliest to be an improvement.


@dataclass(frozen=True, kw_only=True)
class Campaign:
    problem: Problem
    runs: RunData
    pending: int
    batch: Batch
    objectives: Matrix  # These two are of each run, by its own readings.
    feasible: Mask
    best: Indices  # The best run, or the runs on the front, or else the least infeasible one.
    design: Design | None  # The first of those.
    outlook: Prospect
    smoothed: bool = False  # The outputs scatter, so the model judges which run is best.
    estimates: tuple[dict[str, IntervalEstimate], ...] = ()  # The outputs of the best run.
    predictions: tuple[dict[str, IntervalEstimate], ...] = ()  # The outputs of each suggested run.
    fits: tuple[OutputFit, ...] = ()
    effects: Matrix | None = None  # A row for each output, and a column for each variable.
    slices: tuple[Slice, ...] = ()
    map: Map | None = None

    @property
    def rough(self) -> list[str]:
        """The outputs that are taken as exact, though the model finds noise in them."""
        readings = self.runs.outputs[:, self.problem.used_outputs].T
        pairs = zip(() if self.smoothed else self.fits, readings, strict=False)
        with np.errstate(over="ignore"):
            return [fit.name for fit, y in pairs if _scatters(fit, y[np.isfinite(y)])]

    @property
    def details(self) -> dict[str, Any]:
        space, outlook = self.problem.space, self.outlook
        failed = int(self.runs.failed.sum())
        found: dict[str, Any] = {
            "runs": {"finished": len(self.runs), "failed": failed, "under_way": self.pending},
            "reasons": self.batch.reasons,
            "best_runs": [space.present(each) for each in self.runs.values[self.best]],
            "outlook": {"verdict": outlook.verdict, "gain": outlook.gain, "chance": outlook.chance},
        }
        if self.fits:
            found["predictions"] = [{n: x.record for n, x in p.items()} for p in self.predictions]
            found["model"] = {
                f.name: {"noise": f.noise, "explained": f.explained} for f in self.fits
            }
        if self.effects is not None:
            names = [name for name, moves in zip(space.names, space.movable, strict=True) if moves]
            rows = (dict(zip(names, row, strict=True)) for row in self.effects.tolist())
            found["effects"] = dict(zip((each.name for each in self.fits), rows, strict=True))
        return found


@np.errstate(all="ignore")
def analyse_campaign(problem: Problem, runs: RunData, pending: int, batch: Batch) -> Campaign:
    surface, rows = batch.surface, runs.rows
    smoothed = surface is not None and (problem.noisy or _shows_noise(surface))
    rows = surface.rows(runs.values) if surface and smoothed else rows
    best = _best(problem, runs, rows)
    seen = observed(problem, runs.rows)
    passes = (margins_of(problem, seen) >= PASSING_MARGIN).all(axis=1)
    campaign = Campaign(
        problem=problem,
        runs=runs,
        pending=pending,
        batch=batch,
        objectives=np.where(runs.failed[:, None], np.nan, objective_columns(seen)),
        feasible=passes & ~runs.failed,
        best=best,
        design=Design.of_row(problem, np.nan_to_num(rows[best[0]])) if len(best) else None,
        outlook=Prospect("too early"),
        smoothed=smoothed,
    )
    if surface is None:
        return campaign
    fits = tuple(_fit(surface, column) for column in surface.smoothers)
    campaign = replace(
        campaign,
        estimates=_estimates(surface, runs.values[best[:1]]),
        predictions=_estimates(surface, batch.values),
        fits=fits,
        outlook=_outlook(surface, batch.values, fits),
        effects=_effects(surface),
    )
    if not len(best) or campaign.effects is None:
        return campaign
    centre, movable = runs.values[best[0]], np.flatnonzero(problem.space.movable)
    drawn = list(zip(surface.smoothers, campaign.effects, strict=True))[:_MOST_DRAWN]
    slices = tuple(
        _slice(surface, column, int(index), centre)
        for column, effects in drawn
        for index in np.sort(movable[np.argsort(-effects)[:_MOST_SLICES]])
    )
    ranked = movable[np.argsort(-campaign.effects[0])]
    real = [k for k in ranked.tolist() if not is_coarse(problem.space.variables[k])]
    return replace(campaign, slices=slices, map=_map(surface, real, centre) if real[1:] else None)


def _scatters(fit: OutputFit, readings: Vector) -> bool:
    return bool(np.ptp(readings) and fit.noise > _ROUGH * readings.std())


def _shows_noise(surface: Surface) -> bool:
    return any(each.noisy for each in surface.smoothers.values())


def _best(problem: Problem, runs: RunData, rows: Matrix) -> Indices:
    if not len(runs):
        return np.empty(0, dtype=np.int64)
    outputs = observed(problem, rows)
    scores = minimised(problem, outputs)
    misses = np.maximum(PASSING_MARGIN - margins_of(problem, outputs), 0).sum(axis=1)
    usable = ~runs.failed & np.isfinite(scores).all(axis=1) & np.isfinite(misses)
    candidates = np.flatnonzero(usable & problem.space.allows(runs.values))
    if not len(feasible := candidates[misses[candidates] == 0]):
        return candidates[np.argsort(misses[candidates])[:1]]
    best = feasible[non_dominated(scores[feasible])]
    return np.asarray(best[scores[best, 0].argsort()])


def _estimates(surface: Surface, values: Matrix) -> tuple[dict[str, IntervalEstimate], ...]:
    bands = {surface.problem.outputs[k]: surface.band(k, values) for k in surface.smoothers}
    return tuple(
        {name: IntervalEstimate(*band[row].tolist()) for name, band in bands.items()}
        for row in range(len(values))
    )


def _fit(surface: Surface, column: int) -> OutputFit:
    smoother = surface.smoothers[column]
    explained = max(1 - float((smoother.process.left_out()[0] ** 2).mean()), 0.0)
    return OutputFit(surface.problem.outputs[column], smoother.noise, explained)


def _outlook(surface: Surface, suggested: Matrix, fits: tuple[OutputFit, ...]) -> Prospect:
    problem, worked = surface.problem, surface.runs.values[~surface.runs.failed]
    standing = Standing.of(surface, worked)
    if not len(suggested):
        return Prospect("unlikely", 0.0, 0.0)
    gain, chance = (float(each.max()) for each in standing.prospects(suggested)[:2])
    if not len(standing.front):
        return Prospect("infeasible", chance=chance)
    scores = minimised(problem, surface.predicted(worked)) / standing.units
    lead = 1.0 if problem.objectives else abs(np.nanquantile(scores, 0.9) - standing.front[0, 0])
    few = len(worked) < _RUNS_PER_VARIABLE * problem.space.movable.sum()
    verdict: Verdict = "likely" if gain > _WORTHWHILE * lead else "unlikely"
    if verdict == "unlikely" and (few or min(each.explained for each in fits) < _TRUSTED):
        verdict = "too early"
    if not np.ptp(scores, axis=0).any():  # No run has differed, so the gain has no measure.
        verdict = "too early"
    return Prospect(verdict, gain * (1.0 if problem.objectives else standing.units[0]), chance)


def _effects(surface: Surface) -> Matrix | None:
    space = surface.problem.space

    def outputs(unit: Matrix) -> Matrix:
        points = np.tile(space.box.lower, (len(unit), 1))
        points[:, space.movable] += unit * space.box.width[space.movable]
        return surface.rows(space.decode(points))[:, len(space) + surface.problem.used_outputs]

    size = int(space.movable.sum())
    found = sobol_indices(outputs, size, max(_EFFECT_SAMPLES, _FEWEST_EFFECT_POINTS * (size + 2)))
    return found.total if found else None


def is_coarse(variable: Variable) -> bool:
    """Return whether it has too few values to be drawn as a line."""
    return bool(variable.labels or variable.choices or (variable.step and variable.count < _FINE))


def _along(surface: Surface, index: int, count: int) -> Vector:
    space = surface.problem.space
    if not is_coarse(variable := space.variables[index]):
        spaced = np.geomspace if variable.log else np.linspace
        return np.asarray(spaced(variable.least or variable.lower, variable.upper, count))
    points = np.tile(space.box.lower, (count, 1))
    points[:, index] += np.linspace(0, 1, count) * space.box.width[index]
    return np.unique(space.decode(points)[:, index])


def _slice(surface: Surface, column: int, index: int, centre: Vector) -> Slice:
    x = _along(surface, index, _SLICE_POINTS)
    values = np.tile(centre, (len(x), 1))
    values[:, index] = x
    return Slice(surface.problem.outputs[column], index, x, surface.band(column, values))


def _map(surface: Surface, ranked: list[int], centre: Vector) -> Map:
    (a, b), column = sorted(ranked[:2]), next(iter(surface.smoothers))
    x, y = (_along(surface, index, _MAP_POINTS) for index in (a, b))
    values = np.tile(centre, (len(x) * len(y), 1))
    values[:, a], values[:, b] = (each.ravel() for each in np.meshgrid(x, y))
    mean, low, high = surface.band(column, values).T.reshape(3, len(y), len(x))
    x, y = (np.log10(v) if surface.problem.space.log[i] else v for i, v in ((a, x), (b, y)))
    return Map(surface.problem.outputs[column], (a, b), x, y, mean, (high - low) / 2)
