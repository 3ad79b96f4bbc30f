"""NumPy's functions of vectors and matrices, composed from the graph's few array operations."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError, SizeError
from psoapps.symbolic.graph import Graph, Term, described, positions_in, whole


def call(graph: Graph, name: str, arguments: Sequence[Term], axis: Term | None) -> Term:
    """Return the term for a call of any function, with the `axis=` that it may have."""
    entry_by_entry = name in ("min", "max") and axis is None
    if entry_by_entry or name not in ARRAY_FUNCTIONS:
        if axis is not None:
            raise ExpressionError(f"{name} takes no `axis`. Remove it.")
        return graph.apply(f"{name}()", *arguments)
    build, required, optional = ARRAY_FUNCTIONS[name]
    parameters = (*required, *optional)
    if axis is not None and "axis" not in optional:
        raise ExpressionError(f"{name} takes no `axis`. Remove it.")
    given = dict(zip(optional, arguments[len(required) :], strict=False))
    if not (
        len(required) <= len(arguments) <= len(parameters) - (axis is not None)
        and all(each.scalar is not None for each in given.values())
    ):
        usage = " or ".join(
            f"{name}({', '.join(p)})" for p in dict.fromkeys((required, parameters))
        )
        fix = " Put several values in a list: [a, b]." if "axis" in optional else ""
        raise ExpressionError(f"{name} can't take these values. Write {usage}.{fix}")
    given |= {} if axis is None else {"axis": axis}
    return build(graph, *arguments[: len(required)], **{k: whole(v) for k, v in given.items()})


def matrix_product(graph: Graph, a: Term, b: Term) -> Term:
    if not (0 < len(a.shape) <= 2 and 0 < len(b.shape) <= 2 and a.shape[-1] == b.shape[0]):
        raise SizeError(
            f"@ can't multiply {described(a)} by {described(b)}. Give it vectors or matrices, with "
            "as many columns on the left as rows on the right."
        )
    if len(a.shape) == len(b.shape) == 1:
        return graph.apply("dot()", a, b)
    inner = b.shape[0]
    product = graph.matmul(_reshaped(graph, a, -1, inner), _reshaped(graph, b, inner, -1))
    return _reshaped(graph, product, *a.shape[:-1], *b.shape[1:])


def _reshaped(graph: Graph, x: Term, *shape: int) -> Term:
    return graph.take(x, positions_in(x).reshape(shape))


def _axis_first(graph: Graph, x: Term, axis: int | None) -> Term:
    """Return the array with this axis first. Without one, all its entries make one vector."""
    if axis is None:
        return _reshaped(graph, x, -1)
    if not -len(x.shape) <= axis < len(x.shape):
        fix = "Axes count from 0." if x.shape else "Put several values in a list: [a, b]."
        raise ExpressionError(f"there is no axis {axis} in {described(x)}. {fix}")
    return graph.take(x, np.moveaxis(positions_in(x), axis, 0))


def _axis_back(graph: Graph, x: Term, axis: int | None) -> Term:
    return graph.take(x, np.moveaxis(positions_in(x), 0, axis or 0))


def _reduce(name: str, graph: Graph, x: Term, axis: int | None = None) -> Term:
    x = x if axis is None else _axis_first(graph, x, axis)
    if axis is None or len(x.shape) == 1:
        return graph.apply(f"{name}()", x)
    if name == "mean":
        return graph.apply("/", graph.apply("sum first", x), graph.constant(x.shape[0]))
    return graph.apply(f"{name} first", x)


def _cumsum(graph: Graph, x: Term, axis: int | None = None) -> Term:
    return _axis_back(graph, graph.apply("cumsum", _axis_first(graph, x, axis)), axis)


def _cummax(graph: Graph, x: Term, axis: int | None = None) -> Term:
    if axis is None and len(x.shape) > 1:
        raise ExpressionError("cummax of a matrix needs an axis. Write cummax(x, axis=0).")
    return _axis_back(graph, graph.apply("cummax", _axis_first(graph, x, axis)), axis)


def _diff(graph: Graph, x: Term, n: int = 1, axis: int = -1) -> Term:
    x = _axis_first(graph, x, axis)
    if not 0 < n < x.shape[0]:
        raise ExpressionError(
            f"diff can't take {n} differences of {x.shape[0]} entries. Its second value is the "
            "number of differences; for an axis, write diff(x, axis=0)."
        )
    for length in range(x.shape[0], x.shape[0] - n, -1):
        x = graph.apply("-", graph.part(x, 1, length), graph.part(x, 0, length - 1))
    return _axis_back(graph, x, axis)


def _var(graph: Graph, x: Term, axis: int | None = None) -> Term:
    x = _axis_first(graph, x, axis)
    deviations = graph.apply("-", x, _reduce("mean", graph, x, 0))
    return _reduce("mean", graph, graph.apply("square", deviations), 0)


def _std(graph: Graph, x: Term, axis: int | None = None) -> Term:
    return graph.apply("sqrt()", _var(graph, x, axis))


def _norm(graph: Graph, x: Term, ord: int | None = None, axis: int | None = None) -> Term:
    if ord is not None and (ord < 1 or (axis is None and len(x.shape) > 1)):
        raise ExpressionError(
            "norm's second value is a vector's order, of 1 or more. For each column of a matrix, "
            "write norm(x, axis=0)."
        )
    if ord in (None, 2):
        return graph.apply("sqrt()", _reduce("sum", graph, graph.apply("square", x), axis))
    sizes = graph.apply("abs()", x)
    if ord == 1:
        return _reduce("sum", graph, sizes, axis)
    total = _reduce("sum", graph, graph.apply("**", sizes, graph.constant(ord)), axis)
    return graph.apply("**", total, graph.constant(1 / ord))


def _transpose(graph: Graph, x: Term) -> Term:
    return graph.take(x, positions_in(x).T)


def _interp(graph: Graph, x: Term, xs: Term, ys: Term) -> Term:
    if len(xs.shape) != 1 or xs.shape != ys.shape:
        raise ExpressionError(
            f"interp has {described(xs)} for xs and {described(ys)} for ys. Give two vectors of "
            "one length: interp(x, xs, ys)."
        )
    if xs.constant is not None and (falls := np.diff(xs.constant[:, 0]) < 0).any():
        before, after = xs.constant[falls.argmax() :][:2, 0]
        raise ExpressionError(f"interp needs xs in rising order, but {after:g} follows {before:g}.")
    return graph.interp(x, xs, ys)


def _len(graph: Graph, x: Term) -> Term:
    if not x.shape:
        raise ExpressionError("len has a single number. Give it a vector or a matrix.")
    return graph.constant(x.shape[0])


def _arange(graph: Graph, count: Term) -> Term:
    if whole(count) < 1:
        raise ExpressionError("give arange a count of 1 or more.")
    capacity.VECTOR_ENTRIES.require(whole(count), graph.place)
    return graph.constant(np.arange(whole(count)))


# Each function's builder, its arrays, and the constant whole numbers that may follow them.
ARRAY_FUNCTIONS: dict[str, tuple[Callable[..., Term], tuple[str, ...], tuple[str, ...]]] = {
    **{n: (partial(_reduce, n), ("x",), ("axis",)) for n in ("sum", "prod", "mean", "min", "max")},
    "cumsum": (_cumsum, ("x",), ("axis",)),
    "cummax": (_cummax, ("x",), ("axis",)),
    "diff": (_diff, ("x",), ("n", "axis")),
    "var": (_var, ("x",), ("axis",)),
    "std": (_std, ("x",), ("axis",)),
    "norm": (_norm, ("x",), ("ord", "axis")),
    "transpose": (_transpose, ("x",), ()),
    "interp": (_interp, ("x", "xs", "ys"), ()),
    "len": (_len, ("x",), ()),
    "arange": (_arange, ("count",), ()),
}
