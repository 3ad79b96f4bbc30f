"""The mapping between the continuous box that methods search and the values that problems get."""

import copy
from collections.abc import Iterable

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.search import Box
from psoapps.core.variables import Variable

_MOST_DECIMALS = 15  # Rounding to more would change nothing, or overflow.
_ZERO_SHARE = 1e-2  # On a log scale that includes 0, two decades of the box stand for it.


class Space:
    """A problem's variables, in order.

    A real variable's coordinate is its value, or that value's logarithm. A discrete one's values
    are numbered from 0, and each owns an equal cell of the box, so the ends are as likely as any.
    A permutation's coordinates are keys, one for each item, and sorting them gives the order.
    """

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in self.variables)
        self.periodic = np.array([v.periodic for v in self.variables], dtype=bool)
        self.log = np.array([v.log for v in self.variables], dtype=bool)
        self.discrete = np.array([v.discrete for v in self.variables], dtype=bool)
        self.lower, self.upper = np.array([(v.lower, v.upper) for v in self.variables], float).T
        self.start = np.array([v.start for v in self.variables], dtype=float)  # NaN if not given.
        self.permuted = np.array([bool(v.permutation) for v in self.variables], dtype=bool)
        self.permutations = _permutations(self.variables)  # The columns of each.
        self._only_orders = bool(self.permuted.all())
        self._least = np.array([v.least for v in self.variables])

        discrete = [v for v in self.variables if v.discrete]
        # The least and the greatest number of each. Only an open lower bound makes any negative.
        self.first_numbers, self.last_numbers = np.reshape(
            [_numbers_of(v) for v in discrete], (-1, 2)
        ).T
        self.counts = np.array([_usual_count(v) for v in discrete], dtype=float)
        self._first = np.array([0.0 if v.choices else v.origin for v in discrete])
        self._step = np.array([v.step or 1.0 for v in discrete])
        self._rounding = np.array([10.0 ** min(v.decimals, 300) for v in discrete])
        self._roundable = np.array([0 < v.decimals <= _MOST_DECIMALS for v in discrete], dtype=bool)
        # A local solver decodes one point at a time, so these are worth keeping.
        self._discrete_columns, self._any_roundable = (
            np.flatnonzero(self.discrete),
            self._roundable.any(),
        )
        self._choices = {i: np.array(v.choices) for i, v in enumerate(self.variables) if v.choices}

        edges = np.array([self.lower, self.upper])
        margin = np.where(self.counts > 1, 0.5, 0.0)
        ends = [self.first_numbers - margin, self.last_numbers + margin]
        edges[:, self.discrete] = self._first + self._step * ends
        self.box = self._whole_box = Box(*self._to_coordinates(edges))
        self.movable = self.box.width > 0
        for column, variable in enumerate(self.variables):
            edges[:, column] = variable.usual or edges[:, column]
        self.usual = Box(*self._to_coordinates(edges))
        self.open = np.array([v.open for v in self.variables], dtype=bool)
        self._open = np.array([bool(v.usual) and not v.log for v in self.variables], dtype=bool)
        self.has_orders = bool((self.permuted & self.movable).any())  # Of two items or more.
        self._any_log, self._any_periodic = bool(self.log.any()), bool(self.periodic.any())
        self._turns_per_unit = 1 / np.where(self.periodic, self.box.width, np.inf)

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def chosen(self) -> "Space":
        """The space without the random inputs, which come last."""
        return (
            Space(v for v in self.variables if not v.random) if self.variables[-1].random else self
        )

    @property
    def given(self) -> Vector:
        """Each variable's start, or its only value; NaN if it has neither."""
        return np.where(self.movable, self.start, self.lower)

    def starting_at(self, values: Vector) -> "Space":
        started = copy.copy(self)
        started.start = np.clip(values, self.lower, self.upper)
        return started

    def within(self, window: Box) -> "Space":
        """Return the space as a method sees it that must stay in a window on the open ranges."""
        part = copy.copy(self)
        part.box = part.usual = window
        part.open = np.zeros_like(self.open)
        return part

    def decode(self, points: Matrix) -> Matrix:
        """Return the values that points of the box stand for."""
        if not (self._any_log or len(self.counts)):
            return points
        if self._only_orders:
            return self.inverted(points)
        values = self._from_coordinates(points)
        if len(self.counts):
            stepped = self._first + self._step * self._numbers(values)
            if self._any_roundable:
                rounded = np.rint(stepped * self._rounding) / self._rounding
                stepped = np.where(self._roundable, rounded, stepped)
            values[:, self._discrete_columns] = stepped
            for column, choices in self._choices.items():
                values[:, column] = choices[values[:, column].astype(int)]
        within: Matrix = np.minimum(np.maximum(values, self.lower), self.upper)
        return within

    def rounded(self, values: Matrix) -> Matrix:
        """Round real values to six significant digits, or to more if their range is narrow."""
        sizes = np.minimum(np.abs(values), np.where(self.log, np.inf, self.upper - self.lower))
        places = 5 - np.floor(np.log10(np.where(sizes > 0, sizes, 1))).astype(int)
        pairs = zip(values.ravel().tolist(), places.ravel().tolist(), strict=True)
        short = np.array([round(value, count) for value, count in pairs]).reshape(values.shape)
        exact = self.discrete | (values == self.lower) | (values == self.upper)
        return np.where(exact, values, np.clip(short, self.lower, self.upper))

    def allows(self, values: Matrix) -> Mask:
        """Return which rows are within the bounds, and on the steps of discrete variables."""
        return np.asarray(self.allows_each(values).all(axis=1))

    def allows_each(self, values: Matrix) -> Mask:
        nearest = self.decode(self.encode(values))
        return np.asarray(np.isclose(nearest, values, rtol=1e-12, atol=0) | self.periodic)

    def encode(self, values: Matrix, clip: bool = True) -> Matrix:
        """Return the points of the box that stand for these values. NaN stays NaN."""
        values = values.astype(float)
        for column, choices in self._choices.items():
            values[:, column] = np.interp(values[:, column], choices, np.arange(len(choices)))
        box, points = self._whole_box, self._to_coordinates(self.inverted(values))
        points = np.clip(points, box.lower, box.upper) if clip else points
        return np.where(np.isnan(values), np.nan, points)

    def numbers(self, point: Vector) -> Vector:
        """Return the number of each discrete variable's value."""
        numbers: Vector = self._numbers(self._from_coordinates(point[None]))[0]
        return numbers

    def with_numbers(self, point: Vector, numbers: Matrix) -> Matrix:
        """Return copies of a point, with its discrete variables set by each row of `numbers`."""
        points = np.tile(point, (len(numbers), 1))
        cells = self._first + self._step * numbers
        logged = self.log[self.discrete]
        cells[:, logged] = np.log(cells[:, logged])
        points[:, self.discrete] = cells
        return self.inverted(points)

    def inverted(self, rows: Matrix) -> Matrix:
        """Return a copy with each permutation's keys turned into its order, or the reverse."""
        rows = rows.copy()
        for columns in self.permutations:
            rows[:, columns] = rows[:, columns].argsort(axis=1, kind="stable")
        return rows

    def confine(self, points: Matrix) -> Matrix:
        """Bring points into the box: angles wrap round, and the rest stop at their bounds."""
        lower, upper = self.box.lower, self.box.upper
        if self._any_periodic:
            turns = np.floor((points - lower) * self._turns_per_unit)
            points = points - turns * self.box.width
        confined: Matrix = np.minimum(np.maximum(points, lower), upper)
        return confined

    def widened_box(self, point: Vector) -> Box:
        """Return the usual range, widened by half on each side where the point is at its end."""
        usual, box = self.usual, self.box
        lower = np.where(point <= usual.lower, point - usual.width / 2, usual.lower)
        upper = np.where(point >= usual.upper, point + usual.width / 2, usual.upper)
        return Box(np.maximum(lower, box.lower), np.minimum(upper, box.upper))

    def extent(self, points: Matrix) -> Matrix:
        """Return each range's width. An open one counts as its usual range, or the point's size."""
        around = np.maximum(self.usual.width, 10 * np.abs(points))
        return np.where(self._open, around, self.box.width)

    def present(self, values: Vector) -> dict[str, float | int | str]:
        pairs = zip(self.variables, values, strict=True)
        return {v.name: v.present(value) for v, value in pairs if not v.internal}

    def present_as_called(self, values: Vector) -> dict[str, float | int | str]:
        """Also give the random inputs, without which a call could not be repeated."""
        pairs = zip(self.variables, values.tolist(), strict=True)
        return self.present(values) | {v.name: value for v, value in pairs if v.random}

    def _numbers(self, values: Matrix) -> Matrix:
        numbers = np.rint((values.take(self._discrete_columns, 1) - self._first) / self._step)
        within: Matrix = np.minimum(np.maximum(numbers, self.first_numbers), self.last_numbers)
        return within

    def _to_coordinates(self, values: Matrix) -> Matrix:
        points = values.copy()
        with np.errstate(divide="ignore"):  # A table of runs may have a 0 outside the bounds.
            points[:, self.log] = np.log(np.maximum(values, _ZERO_SHARE * self._least)[:, self.log])
        return points

    def _from_coordinates(self, points: Matrix) -> Matrix:
        values = self.inverted(points)
        if self._any_log:
            values[:, self.log] = np.exp(points[:, self.log])
            # exp(log(bound)) is not quite the bound, and a design on a bound should say so.
            values = np.where(self.log & (points <= self._whole_box.lower), self.lower, values)
            values = np.where(self.log & (points >= self._whole_box.upper), self.upper, values)
            values[self.log & (values < self._least)] = 0
        return values


def _numbers_of(variable: Variable) -> tuple[float, float]:
    if variable.origin == variable.lower or variable.choices:
        return 0.0, float(variable.count - 1)
    return variable.lower / variable.step, variable.upper / variable.step


def _usual_count(variable: Variable) -> int:
    """Return how many values a discrete variable has, in its usual range if it is open."""
    if variable.usual is None or variable.choices:
        return variable.count
    return round((variable.usual[1] - variable.usual[0]) / variable.step) + 1


def _permutations(variables: Iterable[Variable]) -> tuple[slice, ...]:
    spans: dict[str, slice] = {}
    for column, variable in enumerate(variables):
        if name := variable.permutation:
            spans[name] = slice(spans[name].start if name in spans else column, column + 1)
    return tuple(spans.values())
