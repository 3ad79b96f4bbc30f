"""Syntax trees for what reactions, SBML and PEtab have, but our formula language lacks."""

import math
from collections.abc import Sequence
from functools import reduce

from psoapps.symbolic.syntax import Apply, Node

_LONGEST_RUN = 50  # A longer sum or product is worked out in halves, which keeps its tree shallow.
_TRUTHS = ("==", "!=", "<", "<=", ">", ">=", "and", "or", "not")


def folded(operation: str, parts: Sequence[Node]) -> Node:
    """Return one or more parts, joined by an associative operation."""
    if len(parts) > _LONGEST_RUN:
        halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        return Apply(operation, tuple(folded(operation, half) for half in halves))

    def joined(a: Node, b: Node) -> Node:
        if operation == "+" and isinstance(b, Apply) and b.operation == "negative":
            return Apply("-", (a, *b.arguments))
        return Apply(operation, (a, b))

    return reduce(joined, parts)


def truth(node: Node) -> Node:
    """Return a condition as 1 or 0, where it may be any number."""
    is_truth = isinstance(node, Apply) and node.operation in _TRUTHS
    return node if is_truth else Apply("!=", (node, 0.0))


def piecewise(parts: Sequence[Node]) -> Node:
    """Return nested conditionals for (value, condition, value, condition, ..., [otherwise])."""
    chosen = parts[-1] if len(parts) % 2 else math.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        chosen = Apply("if", (condition, value, chosen))
    return chosen


def logarithm(value: Node, base: Node) -> Node:
    if base == 10.0:
        return Apply("log10()", (value,))
    return Apply("/", (Apply("ln()", (value,)), Apply("ln()", (base,))))
