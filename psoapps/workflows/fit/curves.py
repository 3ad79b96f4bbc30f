"""The fitted model between the data: smooth curves, hidden states, and their bands."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.observations import Observation
from psoapps.problems.ode.predictor import Predictor, Query
from psoapps.problems.ode.simulator import Rows

_FEWEST_POINTS, _MOST_POINTS = 308, 1_500  # 307 steps, a prime, fall in with no sampling.
_PLACES_FOR_BANDS = 160  # Shared among the curves.


@dataclass(frozen=True)
class Trace:
    name: str
    observation: Observation | None  # None for a hidden state.
    x: Vector
    y: Vector
    band: tuple[Vector, Vector] | None
    twins: list[Vector]


def abscissae(fit: Calibration, observation: Observation) -> Vector:
    return observation.data.columns[:, 0] if fit.model.independent else observation.data.times


def spans_decades(fit: Calibration) -> bool:
    """Whether most of the data would crowd at the left of a linear axis."""
    x = np.unique(np.concatenate([abscissae(fit, each) for each in fit.observations]))
    return bool(x[0] >= 0 and len(x) > 4 and x[1] > 0 and np.median(x) < 0.02 * x[-1])


class Curves:
    """A curve of several independent columns has none."""

    def __init__(self, fit: Calibration) -> None:
        model = fit.model
        self._subjects: list[tuple[str, Observation | None]] = []
        if len(model.independent) > 1:
            return
        x = _grid(fit)
        queries = []
        for each in fit.observations:
            own = x[x >= model.t0 + each.period] if each.period else x
            rows = Rows(0 * own, own[:, None].copy()) if model.independent else Rows.at(own)
            queries.append(fit.query_at(each, rows))
            self._subjects.append((each.name, each))
        shown = [each.mean for each in fit.observations]
        for state in model.states if model.dynamic else ():
            if state.name and state.symbol not in shown:
                queries.append(Query((state.symbol,), Rows.at(x)))
                self._subjects.append((state.name, None))
        self._predictor = Predictor(fit.simulator, queries)

    def slopes(self, values: Vector) -> Matrix:
        """By the values, at some places along every curve."""
        if not self._subjects:
            return np.empty((0, len(values)))
        count = min(max(_PLACES_FOR_BANDS // len(self._subjects), 4), 24)
        slopes = [
            answer[0, 1:, 0, np.linspace(0, answer.shape[3] - 1, count).astype(int)]
            for answer in self._predictor(values[None], slopes=True).answers
        ]
        return np.nan_to_num(np.vstack(slopes), posinf=0, neginf=0)

    def swings(self, values: Matrix) -> Vector:
        """How far the observed curves travel up and down, each in units of its data's size."""
        travels = np.zeros(len(values))
        answers = self._predictor(values).answers if self._subjects else []
        for (_, observation), answer in zip(self._subjects, answers, strict=True):
            if observation is not None:
                travels += np.abs(np.diff(answer[:, 0, 0])).sum(axis=1) / observation.size
        return np.nan_to_num(travels, nan=1e100)

    def traces(self, findings: Findings) -> list[Trace]:
        if not self._subjects:
            return []
        optima = np.array([findings.values, *(values for values, _ in findings.twins)])
        centres = [answer[:, 0, 0] for answer in self._predictor(optima).answers]
        bands = [(each[0], each[0]) for each in centres]
        region, size = findings.region, self._predictor.batch_size(slopes=False)
        for first in range(0, 0 if region is None else len(region), size):
            assert region is not None
            answers = self._predictor(region[first : first + size]).answers
            bands = [
                (
                    np.fmin(low, np.fmin.reduce(a[:, 0, 0])),
                    np.fmax(high, np.fmax.reduce(a[:, 0, 0])),
                )
                for (low, high), a in zip(bands, answers, strict=True)
            ]
        return [
            Trace(
                name,
                observation,
                query.rows.columns[:, 0] if query.symbols else query.rows.times,
                centre[0],
                None if region is None else band,
                list(centre[1:]),
            )
            for (name, observation), query, centre, band in zip(
                self._subjects, self._predictor.queries, centres, bands, strict=True
            )
        ]


def _grid(fit: Calibration) -> Vector:
    x = np.unique(np.concatenate([abscissae(fit, each) for each in fit.observations]))
    first = fit.model.t0 if fit.model.dynamic else x[0]
    count = min(max(5 * len(x) + 1, _FEWEST_POINTS), _MOST_POINTS)
    if spans_decades(fit):
        return np.geomspace(x[x > max(first, 0)][0] if first <= 0 else first, x[-1], count)
    return np.linspace(first, max(x[-1], first), count)
