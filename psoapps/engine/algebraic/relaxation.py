"""A mixed-integer linear relaxation of a program, which tightens as it is refined.

Convex sides get tangents, as in outer approximation (Duran and Grossmann 1986). Products get
McCormick's planes and other sides get chords, on each piece of a partition of an argument's range
(Nagarajan and others 2019). Where every piece of a factor is one whole number, it is exact.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.program import AFFINE, LAST_VARIABLE, POWER, PRODUCT, Program
from psoapps.engine.algebraic.envelopes import Line, Univariate
from psoapps.engine.algebraic.highs import LinearProgram
from psoapps.engine.algebraic.intervals import Ranges

_FEW_VALUES = 16  # A whole number with no more is split into all its values from the start.
_WIDEST = 1e9  # A bound beyond this would be lost in the solver's tolerances.

Piece = tuple[float, float]


@dataclass
class Refinements:
    """What has been learned about where a relaxation must be tight, for each node."""

    tangents: dict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    breakpoints: dict[int, set[float]] = field(default_factory=lambda: defaultdict(set))

    def pieces(self, node: int, ranges: Ranges, whole: bool) -> list[Piece]:
        low, high = float(ranges.lower[node]), float(ranges.upper[node])
        if not max(-low, high) < _WIDEST:
            return [(low, high)]
        inner = sorted(at for at in self.breakpoints.get(node, ()) if low < at < high)
        if not whole:
            return list(pairwise([low, *inner, high]))
        if 1 < high - low < _FEW_VALUES:
            return [(value, value) for value in np.arange(low, high + 1).tolist()]
        ends = sorted({math.floor(at) + 0.5 for at in inner})
        return [(a + 0.5, b - 0.5) for a, b in pairwise([low - 0.5, *ends, high + 0.5])]


class Relaxation:
    def __init__(
        self, program: Program, ranges: Ranges, refinements: Refinements, pieces: bool = True
    ) -> None:
        self.program, self.ranges, self.linear = program, ranges, LinearProgram()
        self._refinements, self._with_pieces = refinements, pieces
        self._kinds, self._starts, self._arguments, self._weights, self._constants = (
            array.tolist() for array in program.tape
        )
        self._lower, self._upper = ranges.lower.tolist(), ranges.upper.tolist()
        self._one = self.linear.column(1, 1)  # HiGHS then measures its gap on the true objective.
        self._column: dict[int, int] = {}
        self._switches: dict[int, list[int]] = {}
        self._parts: dict[tuple[int, int], list[int]] = {}
        self._pieces: dict[int, list[Piece]] = {}
        for node in self._needed():
            self._add(node)
        rows = zip(program.rows.tolist(), program.floors.tolist(), program.equalities, strict=True)
        for node, floor, equality in rows:
            columns, weights, offset = self._expression(node)
            self.linear.row(
                columns, weights, floor - offset, floor - offset if equality else np.inf
            )

    def cost(self, node: int) -> Vector:
        """Return the coefficients that give a node's value."""
        columns, weights, offset = self._expression(node)
        cost = np.bincount([*columns, self._one], [*weights, offset], len(self.linear.lower))
        return cost.astype(float)

    def nodes(self, x: Vector) -> Vector:
        """Return the nodes' values in a solution. Those that it doesn't hold are NaN."""
        z = np.full(len(self._kinds), np.nan)
        z[list(self._column)] = x[list(self._column.values())]
        return z

    def holds(self, node: int) -> bool:
        return node in self._column

    def pieces(self, node: int) -> list[Piece]:
        if node not in self._pieces:
            own = [(self._lower[node], self._upper[node])]
            if self._with_pieces:
                own = self._refinements.pieces(node, self.ranges, bool(self.program.whole[node]))
            self._pieces[node] = own
        return self._pieces[node]

    def _arguments_of(self, node: int) -> list[int]:
        return list(self._arguments[self._starts[node] : self._starts[node + 1]])

    def _needed(self) -> list[int]:
        """Return the variables, and the nodes that the rows and the objective are made of."""
        program, kinds = self.program, self._kinds
        needed = program.is_variable.copy()
        for node in {program.objective, *program.rows.tolist()}:
            needed[self._arguments_of(node) if kinds[node] == AFFINE else node] = True
        for node in range(len(kinds) - 1, -1, -1):
            if needed[node] and kinds[node] > LAST_VARIABLE:
                needed[self._arguments_of(node)] = True
        return list(np.flatnonzero(needed).tolist())

    def _expression(self, node: int) -> tuple[list[int], list[float], float]:
        if node in self._column:
            return [self._column[node]], [1.0], 0.0
        columns = [self._column[each] for each in self._arguments_of(node)]
        weights = self._weights[self._starts[node] : self._starts[node + 1]]
        return columns, weights, self._constants[node]

    def _add(self, node: int) -> None:
        kind, whole = self._kinds[node], bool(self.program.whole[node])
        own = self.linear.column(self._lower[node], self._upper[node], whole and kind < AFFINE)
        if kind == AFFINE:
            columns, weights, offset = self._expression(node)
            self.linear.row([*columns, own], [*weights, -1.0], -offset, -offset)
        self._column[node] = own
        if kind == PRODUCT:
            self._add_product(own, *self._arguments_of(node))
        elif kind > PRODUCT:
            for side in (1, -1):
                self._add_side(node, side)

    def _add_product(self, own: int, a: int, b: int) -> None:
        if self._is_exact(a, 1) or self._is_exact(b, 1):
            self._add_planes(own, a, b, partitioned=False)
            return
        exact = [each for each in (a, b) if self._is_exact(each)]
        split = [each for each in (a, b) if len(self.pieces(each)) > 1]
        chosen = (
            [min(exact, key=lambda each: len(self.pieces(each)) / self.program.uses[each])]
            if exact
            else split
        )
        chosen = [each for each in chosen if self._is_bounded(a + b - each)]
        for each in chosen:
            self._add_planes(own, each, a + b - each, partitioned=True)
        if not chosen:
            self._add_planes(own, a, b, partitioned=False)

    def _is_bounded(self, node: int) -> bool:
        return bool(max(-self._lower[node], self._upper[node]) < _WIDEST)

    def _is_exact(self, node: int, most_width: float = math.inf) -> bool:
        """Return whether planes give a product with this factor exactly."""
        width = self._upper[node] - self._lower[node]
        if width == 0 or (width == 1 and self.program.whole[node]):
            return True
        return width <= most_width and all(low == high for low, high in self.pieces(node))

    def _add_planes(self, own: int, a: int, b: int, partitioned: bool) -> None:
        """Add w >= t b + s a - s t and its like, at the corners (t, s) of the active piece."""
        row, column_a = self.linear.row, self._column[a]
        pieces = self.pieces(a) if partitioned else [(self._lower[a], self._upper[a])]
        switches = self._switches_of(a) if partitioned else [self._one]
        parts = self._parts_of(a, b) if partitioned else [self._column[b]]
        for factor, other in ((a, b), (b, a)):
            if self._lower[factor] == self._upper[factor]:
                return row([own, self._column[other]], [1.0, -self._lower[factor]], 0, 0)
        if all(low == high for low, high in pieces):
            return row([own, *parts], [1.0, *(-low for low, _ in pieces)], 0, 0)
        for end in (0, 1):
            ts = [piece[end] for piece in pieces]
            for other_end, s in enumerate((self._lower[b], self._upper[b])):
                if max(abs(s), *map(abs, ts)) < _WIDEST:
                    weights = [1.0, -s, *(-t for t in ts), *(s * t for t in ts)]
                    limits = (0, math.inf) if end == other_end else (-math.inf, 0)
                    row([own, column_a, *parts, *switches], weights, *limits)
        return None

    def _add_side(self, node: int, side: int) -> None:
        """Bound a function of one argument from below if `side` is 1, and otherwise above."""
        [a] = self._arguments_of(node)
        function = Univariate(self._kinds[node], self._constants[node])
        low, high, whole_range = self._lower[a], self._upper[a], ([self._column[a]], [self._one])
        if function.convexity(low, high) == side and low < high:
            lines = function.lines(side, low, high)
            inside = (at for at in self._refinements.tangents.get(node, ()) if low < at < high)
            lines += map(function.tangent, inside)
            self._add_lines(node, side, ([line] for line in lines), *whole_range)
            if not (self._is_exact(a) and high - low > 1):
                return
        pieces = self.pieces(a)
        if len(pieces) == 1 and function.kind == POWER and low < 0 < high and self._with_pieces:
            self._refinements.breakpoints[a].add(0.0)  # An odd power changes its curvature there.
        each_piece = zip(*(function.lines(side, *piece) for piece in pieces), strict=True)
        if len(pieces) > 1:
            self._add_lines(node, side, each_piece, self._parts_of(a, a), self._switches_of(a))
        else:
            self._add_lines(node, side, each_piece, *whole_range)

    def _add_lines(
        self,
        node: int,
        side: int,
        rows: Iterable[Sequence[Line | None]],
        parts: list[int],
        switches: list[int],
    ) -> None:
        """Add a row for each list of lines, which has one for each piece."""
        level = Line(0.0, self._lower[node] if side > 0 else self._upper[node])
        for lines in dict.fromkeys(map(tuple, rows)):
            if any(lines):
                slopes, intercepts = zip(*(line or level for line in lines), strict=True)
                weights = [side, *(-side * each for each in (*slopes, *intercepts))]
                self.linear.row([self._column[node], *parts, *switches], weights, 0)

    def _switches_of(self, node: int) -> list[int]:
        """Return the on/off variables that choose the piece in which a node lies."""
        if node not in self._switches:
            pieces, linear = self.pieces(node), self.linear
            self._switches[node] = switches = [linear.column(0, 1, True) for _ in pieces]
            linear.row(switches, [1.0] * len(pieces), 1, 1)
            columns = [self._column[node], *switches]
            linear.row(columns, [1.0, *(-low for low, _ in pieces)], floor=0)
            linear.row(columns, [1.0, *(-high for _, high in pieces)], ceiling=0)
        return self._switches[node]

    def _parts_of(self, a: int, b: int) -> list[int]:
        """Return a column for each piece of `a`, which is `b` on that piece and otherwise 0."""
        if (a, b) not in self._parts:
            linear, switches = self.linear, self._switches_of(a)
            limits = (
                self.pieces(a) if a == b else [(self._lower[b], self._upper[b])] * len(switches)
            )
            self._parts[a, b] = parts = [linear.column(min(x, 0), max(y, 0)) for x, y in limits]
            linear.row([self._column[b], *parts], [-1.0, *[1.0] * len(parts)], 0, 0)
            for part, switch, (low, high) in zip(parts, switches, limits, strict=True):
                if low:
                    linear.row([part, switch], [1.0, -low], floor=0)
                if high:
                    linear.row([part, switch], [1.0, -high], ceiling=0)
        return self._parts[a, b]
