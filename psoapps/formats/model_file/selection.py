"""`where`: the rows of a table that meet a condition."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.errors import ExpressionError
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables import Column
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Labelled, Scope
from psoapps.symbolic.syntax import Apply, Name, Node, names_in


def conjuncts(node: Node) -> Iterator[Node]:
    if isinstance(node, Apply) and node.operation == "and":
        for argument in node.arguments:
            yield from conjuncts(argument)
    else:
        yield node


def rows_meeting(
    entry: Entry, node: Node, columns: dict[str, Column], times: Vector | None, axis: TimeAxis
) -> Mask:
    """`columns` has those that it names, but for `t`. An empty cell equals nothing."""
    scope = Scope("the data's columns", axis.time)
    known: list[tuple[Term, Any]] = []
    textual = set(_compared_with_text(node))
    for name in dict.fromkeys(names_in(node)):
        scope.declare(name, entry)
        symbol, column = scope.graph.symbol(), columns.get(name)
        if column and name in textual:
            labels = {label: index for index, label in enumerate(dict.fromkeys(column.cells))}
            scope.bind(name, Labelled(symbol, list(labels), _no_property, _no_property))
            known.append((symbol, np.array([labels[cell] for cell in column.cells], dtype=float)))
        else:
            scope.bind(name, symbol)
            known.append((symbol, column.numbers() if column else times))
    if not known or (term := scope.term(entry, _blank_is_unequal(node))).shape:
        raise entry.error('write a condition on the columns, as in `t > 0 and group == "A"`.')
    symbols, values = zip(*known, strict=True)
    truth = scope.graph.function(symbols, [term])(np.column_stack(values))[:, 0]
    return np.asarray(np.nan_to_num(truth) != 0)


def _blank_is_unequal(node: Node) -> Node:
    """So `BLQ != 1` keeps the rows where that flag is left empty."""
    match node:
        case Apply("!=", sides):
            return Apply("not", (_blank_is_unequal(Apply("==", sides)),))
        case Apply("and" | "or" | "not" as operation, parts):
            return Apply(operation, tuple(map(_blank_is_unequal, parts)))
    return Apply("finite", (node,))


def _compared_with_text(node: Node) -> Iterator[str]:
    match node:
        case Apply("==" | "!=", (Name(name), str()) | (str(), Name(name))):
            yield name
        case Apply(_, arguments):
            for argument in arguments:
                yield from _compared_with_text(argument)


def _no_property(name: str) -> list[Any]:
    raise ExpressionError(f"a column has no properties. Remove `.{name}`.")
