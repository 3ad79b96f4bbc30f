"""Everything that a prediction reports, as one row of numbers for each set of parameter values."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.space import Space
from psoapps.inference.forecast.result import SUMMARIES
from psoapps.inference.observations import Observation
from psoapps.ode.integrators import simulator_for
from psoapps.ode.model import Model, Output, uses
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows, event_times
from psoapps.ode.simulator import Simulator
from psoapps.ode.solvers.outcomes import DONE
from psoapps.symbolic.graph import Term

# Peaks and totals come from a grid of their own, which is halved wherever a curve bends or jumps.
_EVEN_STEPS, _MOST_HALVINGS, _STRAIGHT = 100, 20, 2e-3
_MOST_CURVES, _MOST_GRID_POINTS = 400, 60_000  # Beyond these, there are no peaks or totals.
_JUST_BEFORE = 1e-7  # A jump is also sampled this share of the range earlier,
_AFTER_A_JUMP = np.array([0, 1e-7, 1e-4, 1e-2, 0.2])  # and at these shares of the way to the next.
_EVEN = 0.5  # At a smooth peak, the neighbouring points have this share of its curvature.
_STEERING_TOLERANCE = 1e-5
_MOST_ENTRIES = 2_000_000  # The arrays of one batch hold about this many numbers.


class Predicted(NamedTuple):
    name: str
    output: Output
    observation: Observation | None  # It has the noise, in the terms of this model.


class ForecastModel(NamedTuple):
    name: str
    model: Model
    variables: Sequence[Predicted]


class Parts(NamedTuple):
    """Views of a row of quantities, or of an array of rows. Differences are from the baseline."""

    values: Matrix  # Shaped (..., scenario, variable, row).
    differences: Matrix  # The same, without the baseline.
    summaries: Matrix  # Shaped (..., scenario, summarised variable, experiment, summary).
    summary_differences: Matrix


class Evaluated(NamedTuple):
    layers: Matrix  # Shaped (point, value and then gradient, quantity).
    spreads: Matrix  # Each noise model's scale, in the shape of `Parts.values`; NaN if none.
    failed: Matrix  # Whether a simulation failed, as (point, scenario).
    endings: Matrix


@dataclass(frozen=True)
class _Scenario:
    predictor: Predictor
    sources: Indices  # The fit's index of each parameter, or -1 for one that is fixed here.
    fixed: Vector


class Quantities:
    def __init__(
        self, space: Space, models: Sequence[ForecastModel], rows: Rows, integrator: str
    ) -> None:
        self.models, self._space, self.variables = models, space, models[0].variables
        self._simulators = [
            simulator_for(each.model, integrator).of_subjects(range(len(each.model.experiments)))
            for each in models
        ]
        self.varying = [
            i
            for i in range(len(self.variables))
            if any(uses([m.variables[i].output.term], _moving(m.model)) for m in models)
        ]
        self._lay_out(rows, {})

    def _lay_out(self, rows: Rows, grids: dict[int, Vector]) -> None:
        model = self.models[0].model
        self.rows, self.x = rows, rows.columns[:, 0] if model.independent else rows.times
        self.experiments, self._grids = list(grids), list(grids.values())
        self.summarised = self.varying if grids else []
        self._all_rows = _joined(rows, self.experiments, self._grids, bool(model.independent))
        self._scenarios = list(map(self._scenario, self.models, self._simulators))
        count, values = len(self.models), (len(self.variables), len(rows))
        curves = len(self.summarised), len(grids), len(SUMMARIES)
        self._shapes = (
            (count, *values),
            (count - 1, *values),
            (count, *curves),
            (count - 1, *curves),
        )
        self.size = sum(int(np.prod(shape)) for shape in self._shapes)

    def only(self, chosen: Indices) -> tuple["Quantities", Indices]:
        """Return cheaper quantities that include the chosen ones, and where those lie in them."""
        wanted = self.parts(np.isin(np.arange(self.size), chosen).astype(float))
        rows = np.concatenate(wanted[:2]).sum(axis=(0, 1)) > 0
        grids = np.concatenate(wanted[2:]).sum(axis=(0, 1, 3)) > 0
        rows[0] = True  # A query needs a row.
        kept = {self.experiments[i]: self._grids[i] for i in np.flatnonzero(grids)}
        part, numbers = copy.copy(self), self.parts(np.arange(self.size, dtype=float))
        part._simulators = [
            each.with_accuracy(replace(each.model.accuracy, tolerance=self._loose(each)))
            for each in self._simulators
        ]
        part._lay_out(Query((), self.rows).only(rows).rows, kept)
        old = [
            *(each[..., rows] for each in numbers[:2]),
            *(each[:, :, grids] for each in numbers[2:]),
        ]
        return part, np.searchsorted(np.concatenate([each.ravel() for each in old]), chosen)

    @staticmethod
    def _loose(simulator: Simulator) -> float:
        """Return a tolerance that is enough to steer by. Finite differences need the full one."""
        own = simulator.model.accuracy.tolerance
        return own if simulator.routines.switches.variable_times else max(own, _STEERING_TOLERANCE)

    def parts(self, quantities: Matrix) -> Parts:
        cuts = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        pairs = zip(np.split(quantities, cuts, axis=-1), self._shapes, strict=True)
        return Parts(*(part.reshape(*quantities.shape[:-1], *shape) for part, shape in pairs))

    @contextmanager
    def in_threads(self, count: int) -> Iterator[None]:
        with ExitStack() as stack:
            for each in self._simulators:
                stack.enter_context(each.in_threads(count))
            yield

    def batch_size(self, gradients: bool) -> int:
        layers = 1 + len(self._space) * gradients
        return max(_MOST_ENTRIES // (layers * len(self._all_rows) * len(self.variables) * 2), 1)

    def __call__(self, values: Matrix, gradients: bool = False) -> Evaluated:
        """Evaluate at values shaped (point, parameter), or (point, experiment, parameter)."""
        size, parts = self.batch_size(gradients), []
        for first in range(0, len(values), size):
            own = values[first : first + size]
            found = [self._curves(index, own, gradients) for index in range(len(self.models))]
            curves, spreads, endings = (
                np.stack(each, axis=-3) for each in zip(*found, strict=True)
            )
            asked, summaries = curves[..., : len(self.rows)], self._summaries(curves)
            with np.errstate(invalid="ignore"):
                each = (
                    asked,
                    asked[:, :, 1:] - asked[:, :, :1],
                    summaries,
                    summaries[:, :, 1:] - summaries[:, :, :1],
                )
            layers = np.concatenate([part.reshape(*curves.shape[:2], -1) for part in each], axis=2)
            parts.append((layers, spreads, endings[:, :, 0, 0] != DONE, endings[:, :, 0]))
        return Evaluated(*map(np.concatenate, zip(*parts, strict=True)))

    def values_in(self, scenario: int, values: Matrix) -> Matrix:
        """Return the fit's values as those of a scenario's parameters."""
        own = self._scenarios[scenario]
        return np.where(own.sources >= 0, values[..., own.sources], own.fixed)

    def _scenario(self, forecast: ForecastModel, simulator: Simulator) -> _Scenario:
        model, index = forecast.model, {name: i for i, name in enumerate(self._space.names)}
        symbols, queries = tuple(model.independent.values()), []
        for variables in self._by_period().values():
            own = [forecast.variables[i] for i in variables]
            spreads = [v.observation.spread for v in own if v.observation and v.observation.spread]
            terms = (*(each.output.term for each in own), *spreads)
            queries.append(Query(terms, self._all_rows, symbols, own[0].output.period))
        sources = [index[v.name] if v.lower < v.upper else -1 for v in model.parameters]
        fixed = np.array([each.lower for each in model.parameters])
        return _Scenario(Predictor(simulator, queries), np.array(sources), fixed)

    def _by_period(self) -> dict[float, list[int]]:
        """Group the variables, since each query is compiled alone and has one period."""
        groups = dict[float, list[int]]()
        for index, each in enumerate(self.variables):
            groups.setdefault(each.output.period, []).append(index)
        return groups

    def _curves(
        self, number: int, values: Matrix, gradients: bool
    ) -> tuple[Matrix, Matrix, Matrix]:
        """Return one scenario's (point, layer, variable, row), its spreads and its endings."""
        own, rows = self._scenarios[number], self._all_rows
        _, model, variables = self.models[number]
        values = self.values_in(number, values)
        inputs = model.inputs_at(values if values.ndim == 2 else values[:, 0])
        if values.ndim == 3:
            experiments, symbols = np.nonzero(model.parameter_index >= 0)
            parameters = model.parameter_index[experiments, symbols]
            inputs[:, experiments, symbols] = values[:, experiments, parameters]
        arrays, endings = own.predictor.at_inputs(inputs, gradients)
        curves = np.zeros(
            (len(values), 1 + len(self._space) * gradients, len(variables), len(rows))
        )
        spreads = np.full((len(values), len(variables), len(self.rows)), np.nan)
        layers = np.r_[0, 1 + np.flatnonzero(own.sources >= 0)] if gradients else np.zeros(1, int)
        targets = np.r_[0, 1 + own.sources[own.sources >= 0]][: len(layers)]
        elapsed = rows.times - np.array([each.t0 for each in model.experiments])[rows.experiments]
        for (period, group), array in zip(self._by_period().items(), arrays, strict=True):
            curves[:, targets[:, None], group] = array[:, layers, : len(group)]
            noisy = [i for i in group if (seen := variables[i].observation) and seen.spread]
            spreads[:, noisy] = array[:, 0, len(group) :, : len(self.rows)]
            for index in group if period else ():  # A total has no value within its first period.
                curves[:, :, index, elapsed < period * (1 - 1e-9)] = np.nan
        return curves, spreads, endings[:, None]

    def with_summaries(self, values: Vector) -> "Quantities":
        """Return these with peaks and totals, on grids that resolve the curves at these values."""
        refined, grids = copy.copy(self), self._first_grids()
        for _ in range(_MOST_HALVINGS if grids else 0):
            if sum(map(len, grids.values())) > _MOST_GRID_POINTS:
                return self
            refined._lay_out(self.rows, {n: _with_midpoints(x) for n, x in grids.items()})
            curves = [
                refined._curves(i, values[None], False)[0][0, 0] for i in range(len(self.models))
            ]
            cuts = len(self.rows) + np.cumsum([0, *map(len, refined._grids)])
            each = np.split(np.vstack([own[self.varying] for own in curves]), cuts, axis=1)[1:-1]
            before = grids
            grids = dict(zip(before, map(_resolving, refined._grids, each), strict=True))
            if all(len(grids[n]) == len(x) for n, x in before.items()):
                break
        refined._lay_out(self.rows, grids)
        return refined

    def _first_grids(self) -> dict[int, Vector]:
        """Return a grid for each experiment whose times span a range."""
        found, numbers = dict[int, Vector](), np.unique(self.rows.experiments).tolist()
        model, periods = self.models[0].model, list(filter(None, self._by_period()))
        if len(model.independent) > 1 or not 0 < len(numbers) * len(self.varying) <= _MOST_CURVES:
            return {}
        for number in numbers:
            x = self.x[(self.rows.experiments == number) & np.isfinite(self.x)]
            if len(x) and (span := np.ptp(x)):
                if periods and span / min(periods) > _MOST_GRID_POINTS:
                    return {}
                each = (m.model.experiments[number] for m in self.models)
                jumps = np.concatenate([[x.min()], *(event_times(e, x.max()) for e in each)])
                jumps = np.unique(jumps[jumps >= x.min()])
                after = np.diff(jumps, append=x.max())[:, None] * _AFTER_A_JUMP
                ends = (self._period_ends(number, period, x) for period in periods)
                even = np.linspace(x.min(), x.max(), _EVEN_STEPS + 1)
                grid = np.concatenate(
                    [even, jumps - _JUST_BEFORE * span, *(jumps[:, None] + after).T, *ends]
                )
                found[number] = np.unique(grid[(grid >= x.min()) & (grid <= x.max())])
        return found

    def _period_ends(self, experiment: int, period: float, x: Vector) -> Vector:
        """Return the ends of successive periods, from the first of these times that has one."""
        first = max(x.min(), self.models[0].model.experiments[experiment].t0 + period)
        steps = np.arange(np.floor((x.max() - first) / period + 1e-9) + 1)
        return np.asarray(np.minimum(first + period * steps, x.max()))

    @np.errstate(all="ignore")
    def _summaries(self, curves: Matrix) -> Matrix:
        """Return (point, layer, scenario, variable, experiment, summary) from the fine grids."""
        shape = *curves.shape[:3], len(self.summarised), len(self._grids), len(SUMMARIES)
        summaries, first = np.zeros(shape), len(self.rows)
        for number, x in enumerate(self._grids):
            for column, index in enumerate(self.summarised):
                y = curves[:, :, :, index, first : first + len(x)]
                own = summaries[:, :, :, column, number]
                if not (period := self.variables[index].output.period):
                    own[:] = _summarised(x, y)
                    continue
                ends = np.searchsorted(x, self._period_ends(self.experiments[number], period, x))
                own[:] = np.nan
                if len(ends) and len(x) - ends[0] > 4:
                    own[:] = _summarised(x[ends[0] :], y[..., ends[0] :])
                    own[..., SUMMARIES.index("total")] = y[..., ends].sum(axis=-1)
            first += len(x)
        return summaries


def _moving(model: Model) -> list[Term]:
    return [model.time, *model.state_symbols, *model.independent.values()]


def _with_midpoints(x: Vector) -> Vector:
    return np.insert(x, np.arange(1, len(x)), (x[1:] + x[:-1]) / 2)


@np.errstate(invalid="ignore")
def _resolving(x: Vector, y: Matrix) -> Vector:
    """Return a grid with only those of its midpoints at which some curve leaves a straight line."""
    size = np.abs(np.nan_to_num(y))
    mean = np.trapezoid(size, x)[..., None] / np.ptp(x)
    off = np.abs(y[:, 1::2] - (y[:, :-1:2] + y[:, 2::2]) / 2) > _STRAIGHT * (size[:, 1::2] + mean)
    needed = off.any(axis=0) & (np.diff(x[::2]) > 4 * _JUST_BEFORE * np.ptp(x))
    return np.union1d(x[::2], x[1::2][needed])


def _summarised(x: Vector, y: Matrix) -> Matrix:
    """Return the peak, its place and the integral of curves, whose second axis has their layers."""
    top = np.nan_to_num(y[:, :1], nan=np.inf).argmax(axis=-1, keepdims=True)
    middle, bends = np.clip(top, 2, len(x) - 3), np.diff(np.diff(y) / np.diff(x)) / (x[2:] - x[:-2])
    a, b = x[middle - 1], x[middle]
    ya, yb = (np.take_along_axis(y, middle + i, -1) for i in (-1, 0))
    before, bend, after = (np.take_along_axis(bends, middle + i, -1) for i in (-2, -1, 0))
    # Where the curve bends evenly, so not at a jump or a kink, the peak is that of a parabola.
    rise = (yb - ya) / (b - a)
    vertex = (a + b) / 2 - rise[:, :1] / (2 * bend[:, :1])
    smooth = (top == middle) & (np.maximum(before, after)[:, :1] < _EVEN * bend[:, :1])
    smooth &= np.minimum(b - a, x[middle + 1] - b) > _EVEN**3 * (x[middle + 1] - a)
    smooth &= bend[:, :1] < 0
    peak = np.where(
        smooth, ya + (vertex - a) * (rise + bend * (vertex - b)), np.take_along_axis(y, top, -1)
    )
    place = np.where(smooth, -(rise + bend * (2 * vertex - a - b)) / (2 * bend[:, :1]), 0)
    place[:, :1] = np.where(smooth, vertex, x[top]) + 0 * peak[:, :1]
    return np.concatenate([peak, place, np.expand_dims(np.trapezoid(y, x), -1)], axis=-1)


def _joined(rows: Rows, experiments: list[int], grids: list[Vector], is_a_curve: bool) -> Rows:
    """Return the rows that were asked for, followed by those of the fine grids."""
    if not grids:
        return rows
    x, own = np.concatenate(grids), np.repeat(experiments, list(map(len, grids)))
    times, columns = (0 * x, x[:, None]) if is_a_curve else (x, np.empty((len(x), 0)))
    ranks = None if rows.ranks is None else np.r_[rows.ranks, 0 * own]
    joined = Rows(
        np.r_[rows.times, times], np.vstack([rows.columns, columns]), np.r_[rows.experiments, own]
    )
    return replace(joined, ranks=ranks)
