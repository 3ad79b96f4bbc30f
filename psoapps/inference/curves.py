"""The fitted model between the data: smooth curves, hidden states, and their bands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.model import Model, uses
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows, event_times

_FEWEST_POINTS, _MOST_POINTS = 308, 1_500  # 307 steps, a prime, alias with no regular sampling.
_PLACES_FOR_BANDS = 160  # The bands are exact at so many places, shared among the curves.
_MOST_EXPERIMENTS = 48


def abscissae(model: Model, observation: Observation) -> Vector:
    return observation.data.columns[:, 0] if model.independent else observation.data.times


@dataclass(frozen=True)
class Curve:
    name: str
    observed: bool  # Otherwise it is a hidden state.
    experiment: int
    x: Vector
    y: Vector
    band: tuple[Vector, Vector] | None  # The envelope of all curves within the 95% region.
    others: list[Vector]  # The same curve at each of the other optima.


def spans_decades(abscissae: Iterable[Vector]) -> bool:
    """Return whether most of these would crowd at the left of a linear axis."""
    x = np.unique(np.concatenate([*abscissae]))
    x = x[np.isfinite(x)]
    return bool(len(x) > 4 and x[0] >= 0 and x[1] > 0 and np.median(x) < 0.02 * x[-1])


class Curves:
    """The curves of a fit. A steady state has none, nor has a model of several covariates."""

    def __init__(self, fit: EstimationProblem) -> None:
        model, queries = fit.model, []
        self._subjects: list[tuple[str, Observation | None, int]] = []
        self._along_time = not model.independent
        count = min(len(model.experiments), _MOST_EXPERIMENTS) if len(model.independent) < 2 else 0
        logarithmic = spans_decades(abscissae(model, each) for each in fit.observations)
        for number in range(count):
            seen = [each for each in fit.observations if has_curve(model, each, number)]
            if not seen or not np.ptp(x := drawn_grid(model, seen, number, logarithmic)):
                continue
            for each in seen:
                own = x[x >= model.experiments[number].t0 + each.period] if each.period else x
                queries.append(each.query_at(model, number, own))
                self._subjects.append((each.name, each, number))
            shown = [each.mean for each in fit.observations]
            hidden = [s for s in model.states if model.dynamic and s.name and s.symbol not in shown]
            if hidden:  # One query for them all is compiled much sooner than one for each.
                queries.append(Query(tuple(s.symbol for s in hidden), Rows.at(x, number)))
                self._subjects += [(state.name, None, number) for state in hidden]
        if queries:
            self._predictor = Predictor(fit.simulator, queries)

    def _predict(self, values: Matrix, sensitivities: bool = False) -> list[Matrix]:
        """Return each curve as (point, value and then derivatives, place)."""
        arrays = self._predictor(values, sensitivities).arrays
        return [each[:, :, term] for each in arrays for term in range(each.shape[2])]

    def gradients(self, values: Vector) -> Matrix:
        """Return the gradient by the values at some places along every curve."""
        if not self._subjects:
            return np.empty((0, len(values)))
        count = min(max(_PLACES_FOR_BANDS // len(self._subjects), 4), 24)
        rows = [
            answer[0, 1:, np.linspace(0, answer.shape[2] - 1, count).astype(int)]
            for answer in self._predict(values[None], sensitivities=True)
        ]
        places = np.vstack(rows)
        stride = 1 + len(places) // (2 * _PLACES_FOR_BANDS)
        return np.nan_to_num(places[::stride], posinf=0, neginf=0)

    def variation(self, values: Matrix) -> Vector:
        """Return the total variation of the observed curves, each in units of its data's size."""
        totals = np.zeros(len(values))
        answers = self._predict(values) if self._subjects else []
        for (_, observation, _), answer in zip(self._subjects, answers, strict=True):
            if observation is not None:
                totals += np.abs(np.diff(answer[:, 0])).sum(axis=1) / observation.scale.size
        return np.nan_to_num(totals, nan=1e100)

    def at(
        self, values: Vector, others: Sequence[Vector] = (), region: Matrix | None = None
    ) -> list[Curve]:
        """Return the curves at `values`, and at `others`. The points of `region` give the band."""
        if not self._subjects:
            return []
        optima = np.array([values, *others])
        centres = [answer[:, 0] for answer in self._predict(optima)]
        bands = [(each[0], each[0]) for each in centres]
        points = optima[:0] if region is None else region
        size = self._predictor.batch_size(sensitivities=False)
        for first in range(0, len(points), size):
            for index, answer in enumerate(self._predict(points[first : first + size])):
                (low, high), y = bands[index], answer[:, 0]
                bands[index] = np.fmin(low, np.fmin.reduce(y)), np.fmax(high, np.fmax.reduce(y))
        curves, places = [], [query.rows for query in self._predictor.queries for _ in query.terms]
        for index, (name, observation, experiment) in enumerate(self._subjects):
            rows, (y, *at_others) = places[index], centres[index]
            x = rows.times if self._along_time else rows.columns[:, 0]
            band = None if region is None else bands[index]
            curves.append(Curve(name, observation is not None, experiment, x, y, band, at_others))
        return curves


def has_curve(model: Model, observation: Observation, experiment: int) -> bool:
    """Return whether one formula holds for all of an experiment's rows. In PEtab it may not."""
    data = observation.data
    rows = (data.experiments == experiment) & np.isfinite(data.times)
    others = zip(observation.columns, data.columns[rows].T[len(model.independent) :], strict=True)
    return bool(rows.any()) and not uses([observation.mean], [s for s, x in others if np.ptp(x)])


def drawn_grid(
    model: Model,
    seen: Sequence[Observation],
    number: int,
    logarithmic: bool = False,
    fewest: int = _FEWEST_POINTS,
) -> Vector:
    """Return the places at which to draw one experiment's curves."""
    x = np.unique(np.concatenate([abscissae(model, o)[o.data.experiments == number] for o in seen]))
    x, experiment = x[np.isfinite(x)], model.experiments[number]
    first = experiment.t0 if model.dynamic else x[0]
    doses = event_times(experiment, x[-1])[:_MOST_POINTS]
    count = min(max(5 * len(x) + 1, 12 * len(doses), fewest), _MOST_POINTS)
    if logarithmic and x[-1] > max(first, 0):
        grid = np.geomspace(x[x > max(first, 0)][0] if first <= 0 else first, x[-1], count)
    else:
        grid = np.linspace(first, max(x[-1], first), count)
    corners = np.concatenate([doses, doses + 1e-7 * np.ptp(grid)])  # This draws a jump upright.
    return np.union1d(grid, corners[(corners >= grid[0]) & (corners <= grid[-1])])
