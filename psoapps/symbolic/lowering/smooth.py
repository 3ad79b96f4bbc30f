"""Products, powers and smooth functions of forms, in the shapes that relax most tightly."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from psoapps.core.program import (
    ATAN,
    EQUALS,
    ERF,
    EXP,
    LAST_VARIABLE,
    LOG,
    POWER,
    PRODUCT,
    SIN,
    TANH,
)
from psoapps.symbolic.lowering.forms import Form, UnsupportedError
from psoapps.symbolic.lowering.nodes import Nodes

_LONGEST_TABLE_MULTIPLIED_OUT = 32
_MOST_ONE_HOT = 2_000  # A longer catalogue is better searched row by row.
_FUNCTIONS: dict[int, tuple[Callable[[float], float], tuple[float, float]]] = {
    EXP: (np.exp, (0.0, math.inf)),
    LOG: (np.log, (-math.inf, math.inf)),
    SIN: (np.sin, (-1.0, 1.0)),
    TANH: (np.tanh, (-1.0, 1.0)),
    ATAN: (np.arctan, (-math.pi / 2, math.pi / 2)),
    ERF: (math.erf, (-1.0, 1.0)),
}


class Smooth:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._one_hot: dict[int, dict[float, int]] = {}
        # The nodes whose value is an entry of a table, with the on/off variables that choose it.
        self._tables: dict[int, tuple[tuple[int, ...], list[float]]] = {}

    def one_hot(self, index: Form, values: Sequence[float] | None = None) -> dict[float, int]:
        """Return an on/off variable for each value of a form: these, or else whole numbers."""
        nodes = self._nodes
        if (node := nodes.node(index)) not in self._one_hot:
            lower, upper = nodes[node].lower, nodes[node].upper
            if not (len(values) if values else upper - lower) <= _MOST_ONE_HOT:
                raise UnsupportedError
            values = values or range(math.ceil(lower), math.floor(upper) + 1)
            switches = {
                float(value): nodes.add(EQUALS, [node], float(value), (0, 1), whole=True)
                for value in values
            }
            nodes.require(Form(dict.fromkeys(switches.values(), 1.0), -1.0), equality=True)
            chosen = Form({switch: value for value, switch in switches.items() if value})
            nodes.require(chosen - index, equality=True)
            self._one_hot[node] = switches
        return self._one_hot[node]

    def table(self, switches: Sequence[int], entries: Sequence[float]) -> Form:
        """Return the entry whose switch is on. Exactly one of them is."""
        if min(entries) == max(entries):
            return Form.number(entries[0])
        if not np.isfinite(entries).all():
            raise UnsupportedError
        terms = {switch: entry for switch, entry in zip(switches, entries, strict=True) if entry}
        node = self._nodes.node(Form(terms), (min(entries), max(entries)))
        self._tables[node] = tuple(switches), list(entries)
        return Form.of(node)

    def _as_table(self, form: Form) -> tuple[tuple[int, ...], list[float]] | None:
        if not (single := form.single) or single[0] not in self._tables:
            return None
        switches, entries = self._tables[single[0]]
        return switches, [single[1] * entry + form.constant for entry in entries]

    def product(self, a: Form, b: Form) -> Form:
        nodes = self._nodes
        if not (a.terms and b.terms):
            return a * b.constant if a.terms else b * a.constant
        first, second = self._as_table(a), self._as_table(b)
        if first and second and first[0] == second[0]:
            return self.table(first[0], np.multiply(first[1], second[1]).tolist())
        for table, own, other in ((first, a, b), (second, b, a)):
            single = own.single
            if single and own.constant and nodes[single[0]].whole:
                return self.product(own - own.constant, other) + other * own.constant
            short = table and 1 < np.count_nonzero(table[1]) <= _LONGEST_TABLE_MULTIPLIED_OUT
            if table and short and not (single and nodes[single[0]].kind == EQUALS):
                parts = (self._product(Form.of(switch), other) for switch in table[0])
                return Form.combination(zip(table[1], parts, strict=True))
        return self._product(a, b)

    def _product(self, a: Form, b: Form) -> Form:
        nodes = self._nodes
        (i, factor), (j, other_factor) = self._factored(a), self._factored(b)
        (base, exponent), (other_base, other_exponent) = self._as_power(i), self._as_power(j)
        if base == other_base:
            return self.power(Form.of(base), exponent + other_exponent) * (factor * other_factor)
        first, second = nodes[i], nodes[j]
        ends = [
            x * y if x and y else 0.0
            for x in (first.lower, first.upper)
            for y in (second.lower, second.upper)
        ]
        whole = first.whole and second.whole
        node = nodes.add(PRODUCT, sorted((i, j)), bounds=(min(ends), max(ends)), whole=whole)
        return Form({node: factor * other_factor})

    def _factored(self, form: Form) -> tuple[int, float]:
        """Return a node and its factor, so that 2 x y and 3 x y share a product."""
        form = self._nodes.short(form)
        return form.single if form.single and not form.constant else (self._nodes.node(form), 1.0)

    def _as_power(self, index: int) -> tuple[int, float]:
        node = self._nodes[index]
        return (node.arguments[0], node.constant) if node.kind == POWER else (index, 1.0)

    def quotient(self, a: Form, b: Form) -> Form:
        if a.single and b.single and a.single[0] == b.single[0]:  # x / (1 + x) is 1 - 1 / (1 + x).
            ratio = a.single[1] / b.single[1]
            return self.power(b, -1) * (a.constant - ratio * b.constant) + ratio
        return self.product(a, self.power(b, -1))

    def power(self, base: Form, exponent: float) -> Form:
        nodes = self._nodes
        if exponent in (0, 1):
            return base if exponent else Form.number(1)
        if not base.terms:
            return Form.number(np.power(base.constant, exponent))
        if table := self._as_table(base):
            return self.table(table[0], np.power(table[1], exponent).tolist())
        fractional = exponent % 1 != 0
        index, factor = self._factored(base)
        if fractional and factor < 0:
            index, factor = nodes.node(base), 1.0
        scale, node = float(np.power(factor, exponent)), nodes[index]
        if node.whole and (node.lower, node.upper) == (0, 1) and exponent > 0:
            return Form({index: scale})
        inner, own = self._as_power(index)
        if own != 1 and (nodes[inner].lower >= 0 or not (fractional or own % 1)):
            return self.power(Form.of(inner), own * exponent) * scale
        undefined = node.lower < 0 if fractional else False
        undefined |= exponent < 0 and node.lower <= 0 <= node.upper
        positive = fractional or exponent % 2 == 0 or node.lower >= 0
        bounds = (0.0 if positive else -math.inf), math.inf
        argument = self._within_domain(index) if fractional else index
        whole = node.whole and exponent > 0 and not fractional
        result = nodes.add(POWER, [argument], float(exponent), bounds, whole, partial=undefined)
        return Form({result: scale})

    def function(self, kind: int, form: Form) -> Form:
        nodes, (compute, bounds) = self._nodes, _FUNCTIONS[kind]
        if not form.terms:
            return Form.number(compute(form.constant))
        if table := self._as_table(form):
            return self.table(table[0], [float(compute(entry)) for entry in table[1]])
        index = nodes.node(nodes.short(form))
        undefined = kind == LOG and nodes[index].lower <= 0
        argument = self._within_domain(index) if kind == LOG else index
        return Form.of(nodes.add(kind, [argument], bounds=bounds, partial=undefined))

    def _within_domain(self, index: int) -> int:
        """Return a variable for an argument that could be negative, so a bound can keep it not."""
        node = self._nodes[index]
        if node.lower >= 0 or node.kind <= LAST_VARIABLE:
            return index
        return self._nodes.copy(Form.of(index))
