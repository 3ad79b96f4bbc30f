"""Starting values for a plain curve, at the places and scales that its data suggest.

Parameters that enter nonlinearly are drawn at random. Those that enter linearly are then solved
for, which is variable projection (Golub and Pereyra 1973), and the best draws are kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import Evaluating
from psoapps.inference.curve_form import CurveForm, Wave
from psoapps.inference.observations import Observation
from psoapps.inference.projection import LinearProjection
from psoapps.ode.simulator import Simulator
from psoapps.symbolic.graph import Term

_MOST_ROWS = 1_000  # Draws are compared on a sample of a longer column.
_DRAWS_FOR_ONE, _MOST_DRAWS = 48, 400  # Each further nonlinear parameter doubles the draws.
_MOST_NUMBERS = 3_000_000  # The Jacobians of one round's draws hold at most so many numbers.
_KEPT = 4  # So many of each kind of draw become starts.
_FROM_ITS_RANGE = 0.1  # The share of values that ignore the data, in case the units are misread.
_AT_A_ROW = 0.8  # The share of features that are placed within the data.


class ColumnScales(NamedTuple):
    """Lengths along an independent column."""

    closest: float
    spacing: float  # The usual gap between rows.
    span: float
    size: float  # The largest magnitude, which is far above the span for years or Unix times.

    @classmethod
    def of(cls, x: Vector) -> "ColumnScales":
        size, gaps = float(np.abs(x).max()) or 1.0, np.diff(np.unique(x))
        if not len(gaps):
            return cls(size, size, size, size)
        return cls(np.quantile(gaps, 0.1), np.median(gaps), gaps.sum(), size)

    def lengths(self, rng: np.random.Generator, count: int) -> Vector:
        longest = 3 * np.where(rng.random(count) < 0.9, self.span, max(self.size, self.span))
        return np.asarray(np.exp(rng.uniform(np.log(self.closest / 2), np.log(longest))))


class CurveStarts:
    def __init__(self, simulator: Simulator, observations: Sequence[Observation]) -> None:
        model = self._model = simulator.model
        space = self._space = Space(model.parameters)
        self._columns = list(model.independent.values()) or [model.time]
        self._observations = observations
        self._indices = {s: model.parameter_index[:, i] for i, s in enumerate(model.symbols)}
        symbols = [s for s, own in self._indices.items() if space.movable[own[own >= 0]].any()]
        means = [each.mean for each in observations]
        form = self._form = CurveForm(model.graph, means, symbols, self._columns)
        x = [each.query(model).rows for each in observations]
        count = len(model.independent)
        self._x = np.vstack([r.columns[:, :count] if count else r.times[:, None] for r in x])
        self._experiments = np.hstack([rows.experiments for rows in x])
        self._scales = [ColumnScales.of(column) for column in self._x.T]
        sample = list(map(_sampled, observations))
        self._projection = LinearProjection(simulator, sample, self._mask(form.linear))
        rows = sum(len(each.data) for each in sample)
        wanted = min(_DRAWS_FOR_ONE * 2 ** (len(form.nonlinear) - 1), _MOST_DRAWS)
        if form.waves:  # There are about as many distinct frequencies as rows.
            wanted = max(wanted, 4 * rows)
        self._count = int(max(min(wanted, _MOST_NUMBERS / rows / (len(space) + 1)), _KEPT))

    @property
    def phases(self) -> Mask:
        """Which parameters are phases, of which whole turns change nothing."""
        return self._mask(list(filter(self._form.is_periodic_in, self._form.phases)))

    def __call__(
        self, evaluator: Evaluating, rng: np.random.Generator, around: Vector, only_near: bool
    ) -> Matrix:
        """Return promising values: near `around`, with one component of it moved, and anywhere."""
        kinds = [self._near] if only_near else [self._near, self._one_moved, self._anywhere]
        if not self._form.nonlinear:
            kinds = kinds[:1]
        found = [np.empty((0, len(around)))]
        for kind in kinds:
            if not (count := min(self._count, evaluator.remaining // 8)):
                break
            evaluator.spend(count)
            with np.errstate(all="ignore"):
                values, squares = self._projection(kind(rng, np.tile(around, (count, 1))))
            best = np.argsort(squares)[:_KEPT]
            found.append(values[best[np.isfinite(squares[best])]])
        return np.vstack(found)

    @np.errstate(all="ignore")
    def unaliased(self, values: Vector) -> Matrix:
        """Return starts with the slowest waves that evenly spaced rows can't tell from these."""
        rng, draws = np.random.default_rng(0), np.tile(values, (_DRAWS_FOR_ONE, 1))
        rows, folded = rng.integers(len(self._x), size=len(draws)), False
        for wave in self._form.waves:
            [rate] = np.abs(self._at_rows(draws, rows, [wave.rate]))
            if (rate > (nyquist := np.pi / self._scales[wave.column].spacing)).any():
                slowest = np.abs((rate + nyquist) % (2 * nyquist) - nyquist)
                self._set_rate(draws, wave, rows, slowest, rng)
                folded = True
        if not folded:
            return draws[:0]
        for symbol in self._form.phases:
            self._set(draws, symbol, rng.uniform(0, 2 * np.pi, len(draws)), rng)
        draws, squares = self._projection(draws)
        return np.asarray(draws[np.argsort(squares)[:_KEPT]])

    def _set_rate(
        self, values: Matrix, wave: Wave, rows: Indices, wanted: Vector, rng: np.random.Generator
    ) -> None:
        """Set a wave's frequency or period so that its angle grows at this rate."""
        now, rate = self._at_rows(values, rows, [wave.frequency, wave.rate])
        power = -self._form.dimensions[wave.frequency][wave.column]
        self._set(values, wave.frequency, np.abs(now * np.abs(wanted / rate) ** power), rng)

    def _anywhere(self, rng: np.random.Generator, values: Matrix) -> Matrix:
        """Draw every nonlinear parameter afresh."""
        form, space, count = self._form, self._space, len(values)
        in_range = space.decode(space.usual.sample(rng, count))
        values = np.where(self._mask(form.nonlinear), in_range, values)
        for symbol in form.nonlinear:
            self._set(values, symbol, self._by_units(rng, symbol, count), rng, 1 - _FROM_ITS_RANGE)
        rows = rng.integers(len(self._x), size=count)
        for wave in form.waves:
            scales = self._scales[wave.column]
            # Uneven rows can resolve a wave that is too fast for their usual gap.
            gaps = np.where(rng.random(count) < 0.75, scales.spacing, scales.closest)
            slowest, nyquist = 1 / scales.span, np.pi / gaps
            evenly, by_decades = rng.uniform(0, nyquist, count), 1 / scales.lengths(rng, count)
            wanted = np.where(rng.random(count) < 0.7, evenly + slowest / 10, by_decades)
            self._set_rate(values, wave, rows, wanted, rng)
        for symbol in form.phases:
            self._set(values, symbol, rng.uniform(0, 2 * np.pi, count), rng)
        for shift in form.shifts:
            rows = rng.integers(len(self._x), size=count)
            now, term, derivative = self._at_rows(values, rows, shift, rng)
            self._set(values, shift.symbol, now - term / derivative, rng, _AT_A_ROW)
        return values

    def _one_moved(self, rng: np.random.Generator, values: Matrix) -> Matrix:
        """Draw one component afresh, which then fits what the others leave unexplained."""
        groups, count = self._form.groups, len(values)
        masks = np.array([self._mask(group) for group in groups])
        moved = masks[rng.integers(len(groups), size=count)]
        index = self._model.parameter_index
        own = (index[:, :, None] == np.arange(values.shape[1])).any(axis=1)
        moved &= own[rng.integers(len(index), size=count)]  # Other experiments keep their values.
        return np.where(moved, self._anywhere(rng, values), values)

    def _near(self, rng: np.random.Generator, values: Matrix) -> Matrix:
        """Move part of the way to a fresh draw, so that the step has the scale of the data."""
        fresh, shares = self._anywhere(rng, values), 10 ** rng.uniform(-2.5, 0, values.shape)
        shares[0] = 0
        geometric = values * (fresh / values) ** shares
        return np.where(fresh * values > 0, geometric, values + shares * (fresh - values))

    def _by_units(self, rng: np.random.Generator, symbol: Term, count: int) -> Vector:
        """Return values that have the size of the data's lengths, in the symbol's units."""
        powers = self._form.dimensions[symbol]
        sizes = [scales.lengths(rng, count) for scales in self._scales]
        sizes += [np.full(count, each.scale.size) for each in self._observations]
        decades = 0.2 if powers[: len(self._scales)].any() else 0.7
        typical = np.prod(np.transpose(sizes) ** powers, axis=1)
        magnitudes = typical * 10 ** rng.normal(0, decades, count)
        return np.asarray(magnitudes * rng.choice([1, -1], count, p=[0.6, 0.4]))

    def _at_rows(
        self,
        values: Matrix,
        rows: Indices,
        terms: Sequence[Term],
        rng: np.random.Generator | None = None,
    ) -> Matrix:
        """Evaluate terms for each draw at its own row of the data, or with `rng` beside it."""
        model, x = self._model, self._x[rows]
        if rng is not None:
            x = x + rng.uniform(-0.5, 0.5, x.shape) * [each.closest for each in self._scales]
        inputs = model.inputs_at(values)[np.arange(len(rows)), self._experiments[rows]]
        others = [symbol for each in self._observations for symbol in each.columns]
        function = model.graph.function([*others, *model.inputs, *self._columns], terms)
        return function(np.hstack([np.ones((len(rows), len(others))), inputs, x])).T

    def _set(
        self, values: Matrix, symbol: Term, new: Vector, rng: np.random.Generator, share: float = 1
    ) -> None:
        """Give a share of the draws their new value, or its negative, where the bounds allow."""
        chosen = rng.random(len(values)) < share
        for index in np.flatnonzero(self._mask([symbol])):
            lower, upper = self._space.lower[index], self._space.upper[index]
            for each in (-new, new):
                allowed = chosen & (lower <= each) & (each <= upper)
                values[allowed, index] = each[allowed]

    def _mask(self, symbols: Sequence[Term]) -> Mask:
        """Return which of the free parameters these symbols stand for."""
        indices = [self._indices[symbol] for symbol in symbols]
        return np.isin(np.arange(len(self._space)), indices) & self._space.movable


def _sampled(observation: Observation) -> Observation:
    if (count := len(observation.data)) <= _MOST_ROWS:
        return observation
    # A regular sample would alias a wave. The seed is fixed, as the problem knows of no run.
    rows = np.random.default_rng(0).permutation(count) < _MOST_ROWS
    return replace(observation, data=observation.data.only(rows), whole=observation)
