"""Vector terms rewritten as scalar operations, for differentiation and machine code."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from psoapps.symbolic.graph import Graph, Term, topological_order
from psoapps.symbolic.operations import ELEMENTWISE, FOLDS, REDUCTIONS, SCANS

_PAIRWISE = {  # The operation that each reduction or scan repeats.
    **dict.fromkeys(("sum()", "mean()", "sum first", "cumsum"), "+"),
    **dict.fromkeys(("prod()", "prod first"), "*"),
    **dict.fromkeys(("min()", "min first"), "min()"),
    **dict.fromkeys(("max()", "max first", "cummax"), "max()"),
}
SYNONYMS = {
    "ln()": "log()",
    "arcsin()": "asin()",
    "arccos()": "acos()",
    "arctan()": "atan()",
    "arctan2()": "atan2()",
    "pow()": "**",
    "mod()": "%",
}
_MOST_FACTORS = 6  # A whole power up to this is quicker as a product.


class Unroller:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._entries: dict[Term, Any] = {}  # Arrays of terms, in each term's own shape.

    def scalars(self, term: Term) -> list[Term]:
        for part in topological_order([term], known=self._entries):
            self._entries[part] = np.array(self._unrolled(part), dtype=object)
        return list(self._entries[term].flat)

    def _unrolled(self, term: Term) -> Any:
        operation, graph = term.operation, self._graph
        if term.constant is not None:
            return np.frompyfunc(graph.constant, 1, 1)(term.constant[..., 0])
        if operation.startswith("columns"):
            return term
        arguments = [self._entries[argument] for argument in term.arguments]
        if operation in REDUCTIONS and len(arguments) == 1:
            total = self._scalar(_PAIRWISE[operation], *arguments[0].flat)
            count = graph.constant(arguments[0].size)
            return graph.apply("/", total, count) if operation == "mean()" else total
        if operation in ELEMENTWISE:
            entries = [self._scalar(operation, *each) for each in np.broadcast(*arguments)]
            return np.array(entries, dtype=object).reshape(term.shape)
        if operation == "list":
            return np.stack(arguments)
        if operation in FOLDS:
            return self._pairwise(_PAIRWISE[operation]).reduce(arguments[0], axis=0)
        if operation in SCANS:
            return self._pairwise(_PAIRWISE[operation]).accumulate(arguments[0], axis=0)
        if operation == "dot":
            return self._pairwise("+").reduce(self._pairwise("*")(*arguments), axis=-1)
        if operation == "matmul":
            products = self._pairwise("*")(arguments[0][:, :, None], arguments[1])
            return self._pairwise("+").reduce(products, axis=1)
        if operation == "interp":
            return np.frompyfunc(partial(self._interpolated, *arguments[1:]), 1, 1)(arguments[0])
        assert term.compute is not None  # It only rearranges entries, so it works on any array.
        return term.compute(*(each[..., None] for each in arguments))[..., 0]

    def _pairwise(self, operation: str) -> np.ufunc:
        return np.frompyfunc(partial(self._graph.apply, operation), 2, 1)

    def _interpolated(self, xs: Sequence[Term], ys: Sequence[Term], x: Term) -> Term:
        apply, value = self._graph.apply, ys[-1]
        for k in reversed(range(len(xs) - 1)):
            slope = apply("/", apply("-", ys[k + 1], ys[k]), apply("-", xs[k + 1], xs[k]))
            line = apply("+", ys[k], apply("*", slope, apply("-", x, xs[k])))
            value = apply("if", apply("<", x, xs[k + 1]), line, value)
        return apply("if", apply("<", x, xs[0]), ys[0], value)

    def _scalar(self, operation: str, *arguments: Term) -> Term:
        apply, constant = self._graph.apply, self._graph.constant
        match SYNONYMS.get(operation, operation), arguments:
            case "and", _:
                return reduce(lambda a, b: apply("if", a, b, a), arguments)
            case "or", _:
                return reduce(lambda a, b: apply("if", a, a, b), arguments)
            case "not", (a,):
                return apply("if", a, constant(0), constant(1))
            case "radians()", (a,):
                return apply("*", a, constant(np.pi / 180))
            case "degrees()", (a,):
                return apply("*", a, constant(180 / np.pi))
            case "**", (a, b) if b.scalar and b.scalar in range(1, _MOST_FACTORS + 1):
                return self._scalar("*", *[a] * int(b.scalar))
            case "+" | "*" | "min()" | "max()" as folded, _:
                return reduce(partial(apply, folded), arguments)
            case other, _:
                return apply(other, *arguments)
        raise AssertionError
