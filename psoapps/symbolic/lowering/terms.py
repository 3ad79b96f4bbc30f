"""The walk over a graph's terms that turns each entry of each into a form."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from psoapps.core.program import ATAN, COPY, ERF, EXP, LOG, SIN, TANH, VARIABLE, Program
from psoapps.core.space import Space
from psoapps.core.variables import OPEN_END, Variable
from psoapps.inputs.entry import Entry
from psoapps.symbolic.graph import Term, topological_order
from psoapps.symbolic.lowering.forms import Form, UnsupportedError
from psoapps.symbolic.lowering.nodes import Nodes
from psoapps.symbolic.lowering.piecewise import Piecewise
from psoapps.symbolic.lowering.quadratics import as_squares
from psoapps.symbolic.lowering.smooth import Smooth
from psoapps.symbolic.operations import ELEMENTWISE, REDUCTIONS
from psoapps.symbolic.rules import Limit
from psoapps.symbolic.scalars import SYNONYMS
from psoapps.symbolic.syntax import Apply, Name, Node, parse

_MOST_ENTRIES = 300_000  # The entries of all terms. Each takes some microseconds in Python.
_MOST_LABELS_COMPARED = 200  # A whole number with more values is compared by two steps.
_REARRANGEMENTS = ("index", "slice", "take")
_FUNCTIONS = {"exp": EXP, "log": LOG, "sin": SIN, "tanh": TANH, "atan": ATAN, "erf": ERF}
# Operations in terms of simpler ones, of their arguments a and b.
_REWRITTEN = {
    "square": "a^2",
    "sqrt()": "a^0.5",
    "cbrt()": "sign(a) * abs(a)^(1/3)",
    "hypot()": "(a^2 + b^2)^0.5",
    "expm1()": "exp(a) - 1",
    "log1p()": "log(1 + a)",
    "log10()": "log(a) / log(10)",
    "log2()": "log(a) / log(2)",
    "cos()": f"sin(a + {math.pi / 2})",
    "tan()": "sin(a) / cos(a)",
    "sinh()": "(exp(a) - exp(-a)) / 2",
    "cosh()": "(exp(a) + exp(-a)) / 2",
    "asin()": "2 * atan(a / (1 + sqrt(1 - a^2)))",
    "acos()": f"{math.pi / 2} - asin(a)",
    "asinh()": "log(a + sqrt(a^2 + 1))",
    "acosh()": "log(a + sqrt(a^2 - 1))",
    "atanh()": "(log(1 + a) - log(1 - a)) / 2",
    "erfc()": "1 - erf(a)",
    "radians()": f"a * {math.pi / 180}",
    "degrees()": f"a * {180 / math.pi}",
    "abs()": "max(a, -a)",
    "sign()": "(a > 0) - (a < 0)",
    "ceil()": "-floor(-a)",
    "%": "a - b * floor(a / b)",
    "<": "b > a",
    "<=": "1 - (a > b)",
    ">=": "1 - (b > a)",
    "!=": "1 - (a == b)",
    "not": "a == 0",
    "and": "b if a else a",
    "or": "a if a else b",
}


def lowered(
    space: Space, objective: Term, maximize: bool, limits: Sequence[Limit]
) -> Program | None:
    """Return the program of a problem's formulas, or None if they must stay a black box."""
    try:
        with np.errstate(all="ignore"):
            return _Lowering(space).program(objective, maximize, limits)
    except UnsupportedError:
        return None


class _Lowering:
    def __init__(self, space: Space) -> None:
        self._nodes = nodes = Nodes()
        self._smooth = Smooth(nodes)
        self._piecewise = Piecewise(nodes, self._smooth)
        self._forms: dict[Term, Any] = {}  # Arrays of forms, in each term's own shape.
        for variable in space.variables:
            if variable.permutation:
                raise UnsupportedError
            lower = -math.inf if variable.lower <= -OPEN_END else variable.lower
            upper = math.inf if variable.upper >= OPEN_END else variable.upper
            whole = variable.step == 1 and variable.lower % 1 == 0
            nodes.add(VARIABLE, bounds=(float(lower), float(upper)), whole=whole)
        self._variables = [self._variable(*each) for each in enumerate(space.variables)]

    def _variable(self, index: int, variable: Variable) -> Form:
        nodes, form = self._nodes, Form.of(index)
        if variable.lower == variable.upper:
            return Form.number(variable.lower)
        if variable.choices:
            switches = self._smooth.one_hot(form, variable.choices)
            return self._smooth.table(list(switches.values()), list(switches))
        if not variable.step or nodes[index].whole:
            return form
        steps = nodes.node((form - variable.lower) * (1 / variable.step))
        count = nodes.add(COPY, [steps], bounds=(0, variable.count - 1), whole=True)
        stepped = Form({count: variable.step}, variable.lower)
        nodes.require(stepped - form, equality=True)
        return stepped

    def program(self, objective: Term, maximize: bool, limits: Sequence[Limit]) -> Program:
        nodes = self._nodes
        terms = topological_order([objective, *(t for x in limits for t in (x.value, x.limit))])
        if sum(term.size for term in terms) > _MOST_ENTRIES:
            raise UnsupportedError
        for term in terms:
            self._forms[term] = np.array(self._lowered(term), dtype=object).reshape(term.shape)

        def node(form: Form) -> int:
            return nodes.node(as_squares(form, nodes, self._smooth))

        goal = node(self._forms[objective].item() * (-1.0 if maximize else 1.0))
        rows, scales = [], []
        for limit in limits:
            relation, shape = limit.constraints[0].relation, limit.slack.shape
            sides = (limit.value, limit.limit) if relation == ">=" else (limit.limit, limit.value)
            excesses = (a - b for a, b in self._broadcast(shape, *sides))
            rows += [(node(excess), relation == "==") for excess in excesses]
            assert limit.scale.constant is not None
            scales += np.broadcast_to(limit.scale.constant[..., 0], shape).ravel().tolist()
        gains = self._piecewise.tie_down(goal, rows)
        return nodes.program(goal, rows, np.array(scales), gains, self._piecewise.strictness)

    def _broadcast(self, shape: tuple[int, ...], *terms: Term) -> "zip[tuple[Form, ...]]":
        """Pair up the terms' entries. One that is repeated is shortened first."""
        arrays = [self._forms[term] for term in terms]
        if not shape:
            return zip(*(array.flat for array in arrays), strict=True)
        shorten, size = np.frompyfunc(self._nodes.short, 1, 1), math.prod(shape)
        arrays = [shorten(array) if array.size < size else array for array in arrays]
        return zip(*(np.broadcast_to(array, shape).flat for array in arrays), strict=True)

    def _lowered(self, term: Term) -> Any:
        operation, compute = term.operation, term.compute
        if term.constant is not None:
            return list(map(Form.number, term.constant.ravel().tolist()))
        assert compute is not None
        if operation.startswith("columns"):
            first = int(operation.split()[1])
            return self._variables[first : first + term.size]
        arrays = [self._forms[argument] for argument in term.arguments]
        if operation.startswith(_REARRANGEMENTS):
            positions = np.arange(arrays[0].size).reshape(*arrays[0].shape, 1)
            return arrays[0].ravel()[compute(positions).astype(int)]
        if operation.startswith("lookup"):
            return [self._lookup(compute, index) for index in arrays[0].flat]
        if operation in REDUCTIONS and len(arrays) == 1:
            return self._reduced(operation.removesuffix("()"), list(arrays[0].flat))
        if operation in ELEMENTWISE:
            entries = self._broadcast(term.shape, *term.arguments)
            return [self._apply(operation, *each) for each in entries]
        return self._of_arrays(operation, arrays)

    def _of_arrays(self, operation: str, arrays: list[Any]) -> Any:
        def columns(array: Any) -> list[list[Form]]:
            return list(array.reshape(len(array), -1).T.tolist())

        match operation.split(), arrays:
            case ["list"], _:
                return np.stack(arrays)
            case ["dot" | "matmul"], [a, b]:
                rows = a.reshape(-1, len(b)).tolist()
                return [[self._inner(row, column) for column in columns(b)] for row in rows]
            case [reduction, "first"], [a]:
                return [self._reduced(reduction, column) for column in columns(a)]
            case ["cumsum" | "cummax" as running], [a]:
                step = partial(self._running, running.removeprefix("cum"))
                return np.array([list(accumulate(each, step)) for each in columns(a)]).T
            case ["gather"], [a, indices]:
                return [[self._entry(each, i) for each in columns(a)] for i in indices.flat]
            case ["interp"], [x, xs, ys] if not any(each.terms for each in xs):
                knots = [each.constant for each in xs]
                return [self._interpolated(each, knots, list(ys)) for each in x.flat]
        raise UnsupportedError

    def _inner(self, first: Sequence[Form], second: Sequence[Form]) -> Form:
        self._nodes.count(len(first))
        parts = []
        for a, b in zip(first, second, strict=True):
            if a.terms and b.terms:
                parts.append((1.0, self._smooth.product(a, b)))
            elif factor := (b.constant if a.terms else a.constant):
                parts.append((factor, self._nodes.short(a if a.terms else b)))
        return Form.combination(parts)

    def _running(self, reduction: str, before: Form, entry: Form) -> Form:
        return self._nodes.short(self._reduced(reduction, [before, entry]))

    def _reduced(self, reduction: str, forms: Sequence[Form]) -> Form:
        if reduction == "prod":
            return reduce(self._smooth.product, forms)
        if reduction == "max":
            return self._piecewise.maximum(forms)
        if reduction == "min":
            return -self._piecewise.maximum([-form for form in forms])
        return Form.total(forms) * (1 / len(forms) if reduction == "mean" else 1.0)

    def _lookup(self, entries_at: Callable[..., Any], index: Form) -> Form:
        if not index.terms:
            return Form.number(entries_at(np.array(index.constant)))
        switches = self._smooth.one_hot(index)
        entries = entries_at(np.array(list(switches))).tolist()
        return self._smooth.table(list(switches.values()), entries)

    def _entry(self, entries: Sequence[Form], index: Form) -> Form:
        """Return the entry at a position that varies."""
        lower, upper = self._nodes.bounds(index)
        if lower < 0 or upper >= len(entries) or any(map(self._nodes.is_partial, entries)):
            raise UnsupportedError
        if not any(entry.terms for entry in entries):
            table = np.array([entry.constant for entry in entries])
            return self._lookup(lambda at: table[at.astype(int)], index)
        switches = self._smooth.one_hot(index)
        chosen = [entries[int(position)] for position in switches]
        return self._inner(list(map(Form.of, switches.values())), chosen)

    def _interpolated(self, x: Form, knots: Sequence[float], ys: Sequence[Form]) -> Form:
        """Return a broken line, level beyond its ends, as a sum of hinges."""
        if not (np.diff(knots) > 0).all():
            raise UnsupportedError
        level = Form.number(0)
        slopes = [(ys[k + 1] - ys[k]) * (1 / width) for k, width in enumerate(np.diff(knots))]
        bends = list(map(operator.sub, [*slopes, level], [level, *slopes]))
        hinges = [self._piecewise.maximum([x - knot, level]) for knot in knots]
        return ys[0] + self._inner(bends, hinges)

    def _apply(self, operation: str, *forms: Form) -> Form:
        smooth, piecewise = self._smooth, self._piecewise
        self._nodes.count(sum(len(form.terms) for form in forms) // 10)
        match SYNONYMS.get(operation, operation), forms:
            case "+", (a, b):
                return a + b
            case "-", (a, b):
                return a - b
            case "negative", (a,):
                return -a
            case "*", (a, b):
                return smooth.product(a, b)
            case "/", (a, b):
                return smooth.quotient(a, b)
            case "**", (a, b) if not b.terms:
                return smooth.power(a, b.constant)
            case "**", (a, b) if self._nodes.bounds(a)[0] > 0:
                return smooth.function(EXP, smooth.product(b, smooth.function(LOG, a)))
            case "min()" | "max()" as reduction, _:
                return self._reduced(reduction.removesuffix("()"), forms)
            case ">", (a, b):
                return piecewise.step(a - b)
            case "==", (a, b):
                return self._equal(*((a, b) if a.terms else (b, a)))
            case "if", (condition, then, otherwise):
                return piecewise.choose(condition, then, otherwise)
            case "floor()", (a,):
                return piecewise.floor(a)
            case "round()", (a,):
                return piecewise.rounded(a)
            case "and" | "or", (a, b, *more) if more:
                return self._apply(operation, self._apply(operation, a, b), *more)
            case name, (a,) if name.removesuffix("()") in _FUNCTIONS:
                return smooth.function(_FUNCTIONS[name.removesuffix("()")], a)
            case name, _ if name in _REWRITTEN:
                return self._built(_parsed(name), dict(zip("ab", forms, strict=False)))
        raise UnsupportedError

    def _equal(self, a: Form, b: Form) -> Form:
        lower, upper = self._nodes.bounds(a)
        few = self._nodes.is_whole(a) and 1 < upper - lower <= _MOST_LABELS_COMPARED
        if b.terms or not few:
            return self._piecewise.is_zero(a - b)
        switch = self._smooth.one_hot(a).get(b.constant)
        return Form.number(0) if switch is None else Form.of(switch)

    def _built(self, node: Node, names: dict[str, Form]) -> Form:
        match node:
            case Name(name):
                return names[name]
            case Apply(operation, arguments):
                return self._apply(operation, *(self._built(each, names) for each in arguments))
        return Form.number(float(node))


@cache
def _parsed(operation: str) -> Node:
    return parse(Entry(_REWRITTEN[operation], "a rule of rewriting"))
