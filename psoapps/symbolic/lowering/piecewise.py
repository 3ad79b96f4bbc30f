"""Maxima, steps and roundings, as auxiliary variables with rows that tie them down.

A variable is tied only on the sides that matter. A cost max(a, b) needs just w >= a and w >= b,
while a reward max(a, b) needs on/off variables.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from psoapps.core.program import (
    AFFINE,
    ARGMAX,
    EQUALS,
    FLOOR,
    HIGHER,
    LOWER,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    STEP,
    VARIABLE,
)
from psoapps.symbolic.lowering.forms import Form, UnsupportedError
from psoapps.symbolic.lowering.nodes import Node, Nodes
from psoapps.symbolic.lowering.smooth import Smooth

_EITHER = LOWER | HIGHER
_STRICT_MARGIN = 1e-6  # This is relative, at a strictness of 1.


class Piecewise:
    def __init__(self, nodes: Nodes, smooth: Smooth) -> None:
        self._nodes, self._smooth = nodes, smooth
        self.strictness: int | None = None

    def maximum(self, forms: Sequence[Form]) -> Form:
        nodes = self._nodes
        bounds = [nodes.bounds(form) for form in forms]
        surest = max(range(len(forms)), key=lambda i: bounds[i][0])
        lower, upper = bounds[surest][0], max(each[1] for each in bounds)
        rivals = [f for i, f in enumerate(forms) if i == surest or bounds[i][1] > lower]
        if len(rivals) == 1:
            return rivals[0]
        return Form.of(nodes.add(MAX, sorted(set(map(nodes.node, rivals))), bounds=(lower, upper)))

    def step(self, form: Form) -> Form:
        """Return 1 where the form is above 0, and otherwise 0."""
        nodes = self._nodes
        lower, upper = nodes.bounds(form)
        if lower > 0 or upper <= 0:
            return Form.number(lower > 0)
        if (lower, upper) == (0, 1) and nodes.is_whole(form):
            return form
        return Form.of(nodes.add(STEP, [nodes.node(form)], bounds=(0, 1), whole=True))

    def floor(self, form: Form) -> Form:
        nodes = self._nodes
        if nodes.is_whole(form):
            return form
        lower, upper = (x // 1 if math.isfinite(x) else x for x in nodes.bounds(form))
        return Form.of(nodes.add(FLOOR, [nodes.node(form)], bounds=(lower, upper), whole=True))

    def rounded(self, form: Form) -> Form:
        """Return the nearest whole number. A half rounds to the even one, which may be below it."""
        nodes = self._nodes
        if not form.terms:
            return Form.number(np.rint(form.constant))
        lower, upper = nodes.bounds(form)
        bounds = float(np.rint(lower)), float(np.floor(upper + 0.5))
        return Form.of(nodes.add(FLOOR, [nodes.node(form + 0.5)], bounds=bounds, whole=True))

    def is_zero(self, form: Form) -> Form:
        either = self.step(form) + self.step(-form)
        if len(either.terms) > 1:  # They are never both 1.
            either = Form.of(self._nodes.node(either, (0, 1)))
        return Form.number(1) - either

    def choose(self, condition: Form, then: Form, otherwise: Form) -> Form:
        # The branch that is not chosen may be undefined, and a program would then lose designs.
        if self._nodes.is_partial(then) or self._nodes.is_partial(otherwise):
            raise UnsupportedError
        holds = Form.number(1) - self.is_zero(condition)
        return otherwise + self._smooth.product(holds, then - otherwise)

    def tie_down(self, objective: int, constraints: Sequence[tuple[int, bool]]) -> list[int]:
        """Add the rows that each auxiliary variable needs, and return each node's flags."""
        nodes = self._nodes
        gains = [0] * len(nodes.all)
        gains[objective] = LOWER
        for index, equality in constraints:
            gains[index] |= _EITHER if equality else HIGHER
        for index in reversed(range(len(gains))):
            node, gain = nodes[index], gains[index]
            if node.kind == EQUALS:  # Its rows are there even if nothing uses it.
                gain = _EITHER
            if not gain:
                continue
            flipped = gain if gain == _EITHER else _EITHER - gain
            for argument, sign in zip(node.arguments, self._signs(node), strict=True):
                gains[argument] |= gain if sign > 0 else flipped if sign < 0 else _EITHER
            if node.kind == MAX:
                self._tie_maximum(index, gain)
            elif node.kind == STEP:
                self._tie_step(index, gain)
            elif node.kind == FLOOR:
                excess = nodes.form(node.arguments[0]) - Form.of(index)
                nodes.require(excess)
                nodes.require(Form.number(1) - excess - self._margin(1))
        return gains + [_EITHER] * (len(nodes.all) - len(gains))

    def _signs(self, node: Node) -> Iterator[float]:
        """Yield the sign of the derivative by each argument, or 0 if it varies."""

        def sign(index: int) -> int:
            return 1 if self._nodes[index].lower >= 0 else -int(self._nodes[index].upper <= 0)

        if node.kind == AFFINE:
            yield from node.weights
        elif node.kind == PRODUCT:
            yield from map(sign, reversed(node.arguments))
        elif node.kind == POWER:
            yield node.constant * (sign(node.arguments[0]) > 0)
        else:
            yield from [node.kind not in (SIN, EQUALS)] * len(node.arguments)

    def _tie_maximum(self, index: int, gain: int) -> None:
        nodes, arguments = self._nodes, self._nodes[index].arguments
        excesses = [Form.of(index) - nodes.form(each) for each in arguments]
        for excess in excesses:
            nodes.require(excess)
        if gain & HIGHER:
            nodes.count(len(arguments) ** 2)
            switches = [
                Form.of(nodes.add(ARGMAX, arguments, float(position), (0, 1), whole=True))
                for position in range(len(arguments))
            ]
            nodes.require(Form.total(switches) - 1, equality=True)
            for switch, excess in zip(switches, excesses, strict=True):
                nodes.require(-self._smooth.product(switch, excess))

    def _tie_step(self, index: int, gain: int) -> None:
        nodes, product, on = self._nodes, self._smooth.product, Form.of(index)
        form = nodes.form(nodes[index].arguments[0])
        if gain & LOWER:
            nodes.require(product(on, form) - form)
        if gain & HIGHER:
            lower, upper = nodes.bounds(form)
            size = max(abs(form.constant), min(upper - lower, 1))
            margin = Form.number(1) if nodes.is_whole(form) else self._margin(size)
            nodes.require(product(on, form) - product(on, margin))

    def _margin(self, size: float) -> Form:
        if self.strictness is None:
            self.strictness = self._nodes.add(VARIABLE, bounds=(0, math.inf))
        return Form({self.strictness: _STRICT_MARGIN * size})
