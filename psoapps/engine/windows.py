"""Finite windows on open ranges, since swarms and local solvers take their scales from a box."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.search import Box, Search
from psoapps.core.space import Space
from psoapps.core.variables import USUAL_REACH
from psoapps.engine.best import Best

GROWTH = 10  # A window reaches this many times as far as the points in it.
_EDGE = 0.8  # Beyond this share of a window's reach, a value is at its edge.
_FAR = 1e27  # No answer is this many times the usual reach, so a value there has run away.
_ROOM_BEYOND_FAR = 1e3

Ending = TypeVar("Ending")


class OpenRanges:
    """The variables that have an open end. Arrays of their values have a column for each."""

    def __init__(self, space: Space) -> None:
        self.space, self.columns = space, np.flatnonzero(space.open)
        variables = [space.variables[column] for column in self.columns]
        self.names = [variable.name for variable in variables]
        self.steps = np.array([variable.step for variable in variables])  # 0 for a real one.
        self.bounds = Box(*np.array([variable.bounds for variable in variables]).T)
        self.usual = Box(*np.array([variable.usual for variable in variables]).T)
        self.reach = np.maximum(-self.usual.lower, self.usual.upper)
        self.far = _FAR * np.maximum(self.reach, USUAL_REACH)
        self._below, self._above = np.isinf(self.bounds.lower), np.isinf(self.bounds.upper)
        farthest = _ROOM_BEYOND_FAR * self.far
        self._least = np.maximum(self.bounds.lower, -farthest)
        self._most = np.minimum(self.bounds.upper, farthest)

    def values(self, points: Matrix) -> Matrix:
        """Return the open variables' values at one point, or at each row."""
        own, logged = points[..., self.columns], self.space.log[self.columns]
        values = np.where(logged, np.exp(np.where(logged, own, 0)), own)
        if not self.steps.any():
            return values
        stepped = self.space.decode(np.atleast_2d(points))[:, self.columns]
        return np.where(self.steps > 0, stepped.reshape(values.shape), values)

    def moved(self, points: Matrix, values: Matrix) -> Matrix:
        """Return a point for each row of `values`, with the other variables as in `points`."""
        moved = np.array(np.broadcast_to(points, (len(values), len(self.space))))
        own, logged = np.clip(values, self._least, self._most), self.space.log[self.columns]
        own[:, logged] = np.log(own[:, logged])
        unchanged = values == self.values(moved)  # A logarithm's round trip would move them a bit.
        moved[:, self.columns] = np.where(unchanged, moved[:, self.columns], own)
        return moved

    def scaled(self, point: Vector, chosen: Mask, factor: float) -> Matrix:
        """Return a point for each row of `chosen`, with those variables multiplied."""
        return self.moved(point, self.values(point) * np.where(np.atleast_2d(chosen), factor, 1))

    def covering(self, points: Matrix, room: float = GROWTH) -> Box:
        """Return the usual ranges, widened to hold these points with `room` to spare."""
        reached = room * self.values(np.atleast_2d(points))
        ends = np.vstack([self.usual.lower, self.usual.upper, reached])
        lower = np.where(self._below, ends.min(axis=0), self.usual.lower)
        return self._box(lower, np.where(self._above, ends.max(axis=0), self.usual.upper))

    def close_around(self, point: Vector) -> Box:
        """Return a window as small as the point's values, to resolve those that are tiny."""
        values = self.values(point)
        room = GROWTH * np.where(values == 0, self.reach, np.abs(values))
        return self._box(values - room, values + room)

    def at_edge(self, point: Vector, window: Box) -> Mask:
        """Return which variables are near or beyond an end of the window that is no bound."""
        values, (lower, upper) = self.values(point), self.values(_corners(window))
        low, high = values < _EDGE * lower, values > _EDGE * upper
        return np.asarray((self._below & low) | (self._above & high))

    def outward(self, point: Vector) -> Mask:
        """Return which variables move towards an open end if they are multiplied."""
        values = self.values(point)
        return (self._below & (values < 0)) | (self._above & (values > 0))

    def _box(self, lower: Vector, upper: Vector) -> Box:
        return Box(*self.moved(_corners(self.space.box), np.array([lower, upper])))


def searched_ranges(space: Space, boxes: Sequence[Box]) -> dict[str, list[float]]:
    """Return the least and the greatest value that these boxes allowed each open variable."""
    if not (boxes and space.open.any()):
        return {}
    corners = np.vstack([_corners(box) for box in boxes])
    ends = space.decode(np.array([corners.min(axis=0), corners.max(axis=0)])).T.tolist()
    pairs = zip(space.variables, ends, strict=True)
    return {each.name: own for each, own in pairs if each.open and not each.internal}


def _corners(box: Box) -> Matrix:
    return np.array([box.lower, box.upper])


def one_by_one(chosen: Mask) -> Mask:
    """Return a row for each chosen variable, in which only that one is chosen."""
    return np.asarray(np.flatnonzero(chosen)[:, None] == np.arange(len(chosen)))


def keep_best(best: Best, points: Matrix, scores: Vector) -> bool:
    """Move `best` to the lowest of these points if that is lower, and return whether it was."""
    index = int(scores.argmin())
    if better := bool(scores[index] < best.score):
        best.point, best.score = points[index].copy(), float(scores[index])
    return better


def stride_outward(ranges: OpenRanges, best: Best, chosen: Mask) -> Search:
    """Multiply the chosen variables by ten, together or else alone, for as long as that gains."""
    moves = one_by_one(chosen) if chosen.sum() < 2 else np.vstack([chosen, one_by_one(chosen)])
    while len(moves):
        points = ranges.scaled(best.point, moves, GROWTH)
        scores = yield points
        if not keep_best(best, points, scores):
            return
        moves = moves[[scores.argmin()]]


def run_through(
    search: Generator[Matrix, Vector, Ending], scores_of: Callable[[Matrix], Vector]
) -> Ending:
    """Answer a search's points until it ends, and return what it returns."""
    advance = search.__next__
    while True:
        try:
            points = advance()
        except StopIteration as ended:
            return cast(Ending, ended.value)
        advance = partial(search.send, scores_of(points))
