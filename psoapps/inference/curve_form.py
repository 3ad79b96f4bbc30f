"""The part that each parameter plays in a plain curve, as read from its formula."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Graph, Term, topological_order

_SUMS = ("+", "-")
_COMPARISONS = ("<", "<=", ">", ">=", "min()", "max()")
_WAVES = ("sin()", "cos()", "tan()")
_KEEPING_DIMENSIONS = (*_SUMS, *_COMPARISONS, "negative", "abs()", "hypot()", "%")
_POWERS = {"square": 2.0, "sqrt()": 0.5, "cbrt()": 1 / 3}


class Shift(NamedTuple):
    """A parameter that moves a feature along a column, as `mu` does in `x - mu`."""

    symbol: Term
    term: Term  # It is linear in the symbol, and zero at the feature.
    derivative: Term


class Wave(NamedTuple):
    """The angle of a sine or its kin."""

    frequency: Term  # The parameter that sets its frequency or its period.
    rate: Term  # The angle's derivative by the column.
    column: int


class CurveForm:
    """The roles of `symbols` in the formulas `means`, which vary along `columns`."""

    def __init__(
        self, graph: Graph, means: Sequence[Term], symbols: Sequence[Term], columns: Sequence[Term]
    ) -> None:
        self._graph, self._means, self._columns = graph, means, columns
        self._terms = topological_order(means)
        self._uses: dict[Term, frozenset[Term]] = {}
        inputs = {*symbols, *columns}
        for term in self._terms:
            inner = (self._uses.get(each, ()) for each in term.arguments)
            self._uses[term] = frozenset({term} & inputs).union(*inner)
        used = [symbol for symbol in symbols if symbol in self._uses]
        self.linear: list[Term] = []  # The means are linear in all of these together.
        for symbol in used:
            if _degree(means, [*self.linear, symbol]) <= 1:
                self.linear.append(symbol)
        self.nonlinear = [symbol for symbol in used if symbol not in self.linear]
        self.dimensions = dict(zip(used, self._dimensions(used), strict=True))
        angles = [t.arguments[0] for t in self._along_columns() if t.operation in _WAVES]
        self.waves = [wave for angle in angles for wave in self._waves(angle)]
        shifts = {each.symbol: each for each in self._shifts()}
        self.phases = [each.symbol for each in shifts.values() if each.term in angles]
        self.shifts = [each for each in shifts.values() if each.term not in angles]
        together = (tuple(self._nonlinear_in(term)) for term in self._along_columns())
        # The parameters of one component, such as a peak's centre and width.
        self.groups = list(filter(None, dict.fromkeys([*zip(self.nonlinear), *together])))

    def is_periodic_in(self, symbol: Term) -> bool:
        """Return whether it is used only as a phase in radians, so that whole turns don't count."""
        depending = {symbol}
        for term in self._terms:
            if depending.isdisjoint(term.arguments):
                continue
            rate = self._derivative(term.arguments[0], symbol) if term.operation in _WAVES else None
            if rate is None or rate.scalar not in (1, -1):
                depending.add(term)
        return symbol in self._uses and depending.isdisjoint(self._means)

    def _along_columns(self) -> list[Term]:
        return [term for term in self._terms if self._varies(term)]

    def _varies(self, term: Term) -> bool:
        return any(each in self._columns for each in topological_order([term]))

    def _nonlinear_in(self, term: Term) -> list[Term]:
        return [symbol for symbol in self.nonlinear if symbol in self._uses[term]]

    def _derivative(self, term: Term, symbol: Term) -> Term:
        return Differentiator(self._graph).jacobian([term], [symbol])[0][0]

    def _waves(self, angle: Term) -> Iterator[Wave]:
        for index, column in enumerate(self._columns):
            rate = self._derivative(angle, column)
            setting = [s for s in self._nonlinear_in(angle) if s in topological_order([rate])]
            if setting and abs(self.dimensions[setting[0]][index]) == 1:
                yield Wave(setting[0], rate, index)

    def _shifts(self) -> Iterator[Shift]:
        """Yield a shift for each sum or comparison in which a parameter meets a column."""
        within_sums = {a for t in self._terms if t.operation in _SUMS for a in t.arguments}
        for term in self._along_columns():
            if term.operation in _COMPARISONS and len(term.arguments) == 2:
                difference = self._graph.apply("-", *term.arguments)
            elif term.operation in _SUMS and term not in within_sums:
                difference = term
            else:
                continue
            found = [
                Shift(symbol, difference, self._derivative(difference, symbol))
                for symbol in self._nonlinear_in(term)
                if _degree([difference], [symbol]) == 1
            ]
            if found:  # In a + b*x, it is `a` that moves the feature without reshaping it.
                yield min(found, key=lambda shift: self._varies(shift.derivative))

    def _dimensions(self, symbols: Sequence[Term]) -> Matrix:
        """Return each symbol's units, as powers of the columns and then of the means.

        This is dimensional analysis: the terms of a sum have the same units, and the argument of a
        function has none. A rule that contradicts earlier ones is skipped, as it is in `x - 1990`,
        where the number has units that the formula doesn't show.
        """
        count, inputs = len(symbols), [*symbols, *self._columns]
        axes = np.eye(len(inputs) + len(self._means))
        units, rules = dict(zip(inputs, axes, strict=False)), list[Vector]()
        for term in self._terms:
            if term not in units:
                inner = [units.get(each, 0 * axes[0]) for each in term.arguments]
                units[term], required = _units(term, inner) if inner else (0 * axes[0], [])
                rules += required
        rules += [units[m] - own for m, own in zip(self._means, axes[len(inputs) :], strict=True)]
        kept = axes[:0]
        for rule in rules:
            trial = np.vstack([kept, rule])
            if rule[:count].any() and np.linalg.matrix_rank(trial[:, :count]) > len(kept):
                kept = trial
        return np.asarray(-np.linalg.pinv(kept[:, :count]) @ kept[:, count:]).round(6)


def _units(term: Term, inner: list[Vector]) -> tuple[Vector, list[Vector]]:
    """Return a term's units given its arguments', and the combinations that must have none."""
    operation, first = term.operation, inner[0]
    if operation == "if":
        return inner[1], [inner[1] - inner[2]]
    if operation in _KEEPING_DIMENSIONS:
        known = first if first.any() else inner[-1]
        is_truth = operation[0] in "<>"
        return 0 * first if is_truth else known, [first - other for other in inner[1:]]
    if operation in ("*", "/"):
        return first + inner[1] if operation == "*" else first - inner[1], []
    if operation == "**":
        power = term.arguments[1].scalar  # A fitted one counts as 1, so K^n + x^n gives K x's.
        return first * (1 if power is None else power), [inner[1]]
    if operation in _POWERS:
        return first * _POWERS[operation], []
    return 0 * first, inner


def _degree(terms: Sequence[Term], symbols: Collection[Term]) -> float:
    """Return the terms' degree as polynomials in the symbols, or infinity if they are none."""
    degrees = dict.fromkeys(symbols, 1.0)
    for term in topological_order(terms):
        inner, operation = [degrees.get(each, 0.0) for each in term.arguments], term.operation
        if not any(inner):
            continue
        if operation == "*":
            degrees[term] = sum(inner)
        elif operation in (*_SUMS, "negative"):
            degrees[term] = max(inner)
        elif operation in ("/", "if"):
            divisor_or_condition = inner[1 if operation == "/" else 0]
            degrees[term] = math.inf if divisor_or_condition else max(inner)
        else:
            degrees[term] = math.inf
    return max(degrees.get(term, 0.0) for term in terms)
