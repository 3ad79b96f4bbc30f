"""A model's predictions of several quantities, each at its own rows, from one simulation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.space import Space
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator
from psoapps.symbolic import layout

_DIFFERENCE_STEP = 1e-4  # This relative step is the square root of the integration error.
_MAX_BATCH_ENTRIES = 2_000_000  # The arrays of one batch hold about this many numbers.


class Prediction(NamedTuple):
    arrays: list[Matrix]  # An array for each query, as (point, value then derivatives, term, row).
    endings: Matrix  # How each point's simulation ended, as in `Solution`.


class Predictor:
    def __init__(self, simulator: Simulator, queries: Sequence[Query]) -> None:
        self.simulator, self.queries = simulator, queries
        model, each = simulator.model, [query.rows for query in queries]
        experiments = np.concatenate([rows.experiments for rows in each])
        times = np.concatenate([rows.times for rows in each])
        cuts = np.cumsum([len(rows) for rows in each])[:-1]
        if model.dynamic:
            t0s = np.array([experiment.t0 for experiment in model.experiments])[experiments]
            starts = np.concatenate([query.rows.times - query.period for query in queries])
            ranks = np.concatenate([rows.ranks_or_zeros for rows in each])
            ends = np.column_stack([experiments, times, ranks])
            beginnings = np.column_stack([experiments, np.maximum(starts, t0s), ranks])
            keys, at = np.unique(np.vstack([ends, beginnings]), axis=0, return_inverse=True)
            self.rows = Rows.at(keys[:, 1].copy(), keys[:, 0].astype(np.int64))
            self.rows = replace(self.rows, ranks=keys[:, 2].astype(np.int64))
            self._at, self._period_starts = (np.split(half, cuts) for half in at.reshape(2, -1))
            return
        guesses = [rows.guesses for rows in each if rows.guesses is not None]
        columns = np.vstack([rows.columns[:, : len(model.independent)] for rows in each])
        self.rows = Rows(times, columns, experiments, np.vstack(guesses) if guesses else None)
        self._at = np.split(np.arange(len(times)), cuts)

    def with_simulator(self, simulator: Simulator) -> "Predictor":
        return Predictor(simulator, self.queries)

    def batch_size(self, sensitivities: bool) -> int:
        """Return how many points to predict at once, so that memory stays bounded."""
        model, outputs = self.simulator.model, sum(4 * len(query.rows) for query in self.queries)
        states = len(self.rows) * len(model.states)
        extra = states * len(model.symbols) + outputs * len(model.parameters)
        return max(1, _MAX_BATCH_ENTRIES // (states + outputs + (extra if sensitivities else 0)))

    def __call__(self, values: Matrix, sensitivities: bool = False) -> Prediction:
        return self.at_inputs(self.simulator.model.inputs_at(values), sensitivities)

    def at_inputs(self, inputs: Matrix, sensitivities: bool = False) -> Prediction:
        """Predict from inputs as (point, experiment, input), which may differ for each subject."""
        simulator = self.simulator
        if sensitivities and simulator.model.dynamic and simulator.routines.switches.variable_times:
            return self._by_finite_differences(inputs)
        return self._predict(inputs, sensitivities)

    def _predict(self, inputs: Matrix, sensitivities: bool = False) -> Prediction:
        states, endings = self.simulator.solve(inputs, self.rows, sensitivities)
        return Prediction(self._of_states(states, inputs, sensitivities), endings)

    def holding_states(self, values: Matrix) -> Callable[[Matrix], list[Matrix]]:
        """Simulate once. Return a function that predicts from those states, at other values.

        Its derivatives are right for the parameters that the states don't depend on.
        """
        simulator, model = self.simulator, self.simulator.model
        states = simulator.solve(model.inputs_at(values), self.rows, False).states
        width = layout.width(len(model.states), len(simulator.routines.sensitive))
        padded = np.pad(states, [(0, 0), (0, 0), (0, width - len(model.states))])
        return lambda others: self._of_states(padded, model.inputs_at(others), True)

    def _of_states(self, states: Matrix, inputs: Matrix, sensitivities: bool) -> list[Matrix]:
        arrays = []
        for index, (query, at) in enumerate(zip(self.queries, self._at, strict=True)):
            own = states
            if query.period:
                own = np.ascontiguousarray(states[:, at] - states[:, self._period_starts[index]])
                at = np.arange(len(at))
            arrays.append(self.simulator.evaluate(query, own, at, inputs, sensitivities))
        return arrays

    def _by_finite_differences(self, inputs: Matrix) -> Prediction:
        """Perturb each symbol in all experiments at once, whichever parameter it is in each."""
        model, space = self.simulator.model, Space(self.simulator.model.parameters)
        least = np.where(space.log, 0, 1e-3 * space.usual.width)
        least, lower, upper = model.inputs_at(np.array([least, space.lower, space.upper]))
        step = _DIFFERENCE_STEP * np.maximum(np.abs(inputs), least)
        # A step stops at a bound, unless the value is a subject's own and lies beyond it.
        high = np.where(inputs > upper, inputs + step, np.minimum(inputs + step, upper))
        low = np.where(inputs < lower, inputs - step, np.maximum(inputs - step, lower))
        centre, endings = self._predict(inputs)
        arrays = [np.pad(each, [(0, 0), (0, len(space)), (0, 0), (0, 0)]) for each in centre]
        for symbol, parameter_index in enumerate(model.parameter_index.T):
            moved, gaps = np.arange(inputs.shape[2]) == symbol, (high - low)[:, :, symbol]
            above, below = (self._predict(np.where(moved, x, inputs)).arrays for x in (high, low))
            for array, query, a, b in zip(arrays, self.queries, above, below, strict=True):
                rows = np.flatnonzero(parameter_index[query.rows.experiments] >= 0)
                own = query.rows.experiments[rows]
                quotients = (a - b)[:, 0][:, :, rows] / np.where(gaps > 0, gaps, 1)[:, None, own]
                array[:, 1 + parameter_index[own], :, rows] += quotients.transpose(2, 0, 1)
        return Prediction(arrays, endings)
