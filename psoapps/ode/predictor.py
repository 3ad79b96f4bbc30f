"""What a model gives for several quantities, each at its own rows, from one simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.space import Space
from psoapps.ode.schedule import Rows
from psoapps.ode.simulator import Simulator
from psoapps.symbolic.graph import Term

_DIFFERENCE_STEP = 1e-4  # Relative: the root of an integration's error.
_MOST_NUMBERS = 2_000_000  # In the arrays of one batch.


@dataclass(frozen=True)
class Query:
    terms: tuple[Term, ...]
    rows: Rows
    symbols: tuple[Term, ...] = ()  # What the rows' columns stand for.
    period: float = 0.0


class Prediction(NamedTuple):
    answers: list[Matrix]  # For each query: (point, value and then slope, term, row).
    endings: Matrix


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
            places = np.column_stack([[*experiments] * 2, [*times, *np.maximum(starts, t0s)]])
            places, at = np.unique(places, axis=0, return_inverse=True)
            self.rows = Rows.at(places[:, 1].copy(), places[:, 0].astype(np.int64))
            self._at, self._before = (np.split(half, cuts) for half in at.reshape(2, -1))
            return
        guesses = [rows.guesses for rows in each if rows.guesses is not None]
        columns = np.vstack([rows.columns[:, : len(model.independent)] for rows in each])
        self.rows = Rows(times, columns, experiments, np.vstack(guesses) if guesses else None)
        self._at = np.split(np.arange(len(times)), cuts)

    def through(self, simulator: Simulator) -> "Predictor":
        return Predictor(simulator, self.queries)

    def batch_size(self, sensitivities: bool) -> int:
        """How many points to ask for at once, so that memory stays bounded."""
        model, asked = self.simulator.model, sum(4 * len(query.rows) for query in self.queries)
        numbers = len(self.rows) * len(model.states) * (1 + sensitivities * len(model.symbols))
        return max(
            1, _MOST_NUMBERS // (numbers + asked * (1 + sensitivities * len(model.parameters)))
        )

    def __call__(self, values: Matrix, sensitivities: bool = False) -> Prediction:
        model = self.simulator.model
        if sensitivities and model.dynamic and self.simulator.routines.switches.movable:
            return self._by_differences(values)
        return self._predict(model.inputs_at(values), sensitivities)

    def _predict(self, inputs: Matrix, sensitivities: bool = False) -> Prediction:
        simulator = self.simulator
        states, endings = simulator.solve(inputs, self.rows, sensitivities)
        answers = []
        for index, (query, at) in enumerate(zip(self.queries, self._at, strict=True)):
            own = states
            if query.period:
                own = np.ascontiguousarray(states[:, at] - states[:, self._before[index]])
                at = np.arange(len(at))
            answers.append(
                simulator.formulas(
                    query.terms, query.symbols, query.rows, own, at, inputs, sensitivities
                )
            )
        return Prediction(answers, endings)

    def _by_differences(self, values: Matrix) -> Prediction:
        """Each symbol moves in all experiments at once, whichever parameter it is in each."""
        model = self.simulator.model
        space, inputs = Space(model.parameters), model.inputs_at(values)
        least = np.where(space.log, 0, 1e-3 * (space.upper - space.lower))
        step = _DIFFERENCE_STEP * np.maximum(np.abs(values), least)
        high, low = (
            model.inputs_at(np.clip(values + s, space.lower, space.upper)) for s in (step, -step)
        )
        centre, widths = self._predict(inputs), [(0, 0), (0, len(space)), (0, 0), (0, 0)]
        answers = [np.pad(answer, widths) for answer in centre.answers]
        for symbol, parameter_index in enumerate(model.parameter_index.T):
            moved, gaps = np.arange(inputs.shape[2]) == symbol, (high - low)[:, :, symbol]
            ahead, behind = (self._predict(np.where(moved, x, inputs)).answers for x in (high, low))
            for answer, query, a, b in zip(answers, self.queries, ahead, behind, strict=True):
                rows = np.flatnonzero(parameter_index[query.rows.experiments] >= 0)
                own = query.rows.experiments[rows]
                sensitivities = (a - b)[:, 0][:, :, rows] / np.where(gaps > 0, gaps, 1)[
                    :, None, own
                ]
                answer[:, 1 + parameter_index[own], :, rows] += sensitivities.transpose(2, 0, 1)
        return centre._replace(answers=answers)
