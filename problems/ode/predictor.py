"""What a model gives for several quantities, each at its own rows, from one simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.space import Space
from psoapps.inputs.expressions.graph import Term
from psoapps.problems.ode.simulator import Rows, Simulator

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
        model = simulator.model
        if model.dynamic:
            ends = [query.rows.times for query in queries]
            starts = [np.maximum(query.rows.times - query.period, model.t0) for query in queries]
            self.rows = Rows.at(np.unique(np.concatenate([*ends, *starts])))
            self._at = [np.searchsorted(self.rows.times, times) for times in ends]
            self._before = [np.searchsorted(self.rows.times, times) for times in starts]
            return
        each = [query.rows for query in queries]
        guesses = [rows.guesses for rows in each if rows.guesses is not None]
        self.rows = Rows(
            np.concatenate([rows.times for rows in each]),
            np.vstack([rows.columns[:, : len(model.independent)] for rows in each]),
            np.vstack(guesses) if guesses else None,
        )
        self._at = np.split(np.arange(len(self.rows)), np.cumsum([len(rows) for rows in each])[:-1])

    def through(self, simulator: Simulator) -> "Predictor":
        return Predictor(simulator, self.queries)

    def batch_size(self, slopes: bool) -> int:
        """How many points to ask for at once, so that memory stays bounded."""
        model = self.simulator.model
        numbers = len(self.rows) * len(model.states) + sum(4 * len(q.rows) for q in self.queries)
        return max(1, _MOST_NUMBERS // (numbers * (1 + slopes * len(model.symbols))))

    def __call__(self, values: Matrix, slopes: bool = False) -> Prediction:
        simulator, values = self.simulator, np.ascontiguousarray(values)
        if slopes and simulator.model.dynamic and simulator.routines.switches.movable:
            return self._by_differences(values)
        states, endings = simulator.solve(values, self.rows, slopes)
        answers = []
        for index, (query, at) in enumerate(zip(self.queries, self._at, strict=True)):
            own = states
            if query.period:
                own = np.ascontiguousarray(states[:, at] - states[:, self._before[index]])
                at = np.arange(len(at))
            answers.append(
                simulator.formulas(query.terms, query.symbols, query.rows, own, at, values, slopes)
            )
        return Prediction(answers, endings)

    def _by_differences(self, values: Matrix) -> Prediction:
        space, centre = Space(self.simulator.model.parameters), self(values)
        least = np.where(space.log, 0, 1e-3 * (space.upper - space.lower))
        layers = [[answer] for answer in centre.answers]
        for axis in np.eye(len(space)):
            step = axis * _DIFFERENCE_STEP * np.maximum(np.abs(values), least)
            high, low = (np.clip(values + s, space.lower, space.upper) for s in (step, -step))
            gap = ((high - low) @ axis)[:, None, None, None]
            for own, ahead, behind in zip(
                layers, self(high).answers, self(low).answers, strict=True
            ):
                own.append((ahead - behind) / np.where(gap > 0, gap, 1))
        return centre._replace(answers=[np.concatenate(own, axis=1) for own in layers])
