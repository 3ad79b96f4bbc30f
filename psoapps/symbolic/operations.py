"""The NumPy function for each operator and function of an expression.

Every array has the batch as its last axis, so a number is (batch,) and a vector (size, batch).
A constant has a batch of 1, and NumPy's broadcasting does the rest.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Matrix

Operation: TypeAlias = Callable[..., Any]


def _comparison(test: Operation) -> Operation:
    """Return a comparison that gives 1 or 0, or NaN for NaN, so a failure is not just false."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _choose(condition: Matrix, then: Matrix, otherwise: Matrix) -> Matrix:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _folded(operation: Operation) -> Operation:
    return lambda *arguments: reduce(operation, arguments)


def _over_entries(reduction: Operation) -> Operation:
    return lambda a: reduction(a.reshape(-1, a.shape[-1]), axis=0)


def _special(name: str) -> Operation:
    def operation(a: Matrix) -> Any:
        from scipy import special  # It is slow to import, and few formulas need it.

        return getattr(special, name)(a)

    return operation


def stack(*items: Matrix) -> Matrix:
    stacked = np.empty((len(items), *items[0].shape[:-1], max(item.shape[-1] for item in items)))
    for row, item in enumerate(items):
        stacked[row] = item
    return stacked


def dot(a: Matrix, b: Matrix) -> Any:
    return np.add.reduce(a * b, axis=-2)


def take(positions: Indices, a: Any) -> Any:
    """Return the entries at these positions, which count through `a` row by row."""
    return a.reshape(-1, a.shape[-1]).take(positions, axis=0)


def gather(array: Matrix, index: Matrix) -> Any:
    """Return the entries along the first axis, or NaN where `index` is not one's position."""
    rows = index.astype(np.intp)
    valid = (rows == index) & (rows >= 0) & (rows < len(array))
    all_valid = valid.all()
    rows = rows if all_valid else np.where(valid, rows, 0)
    if array.shape[-1] == 1:
        entries = array[..., 0].take(rows, axis=0)
    else:
        entries = np.moveaxis(array, -1, 1)[rows, np.arange(array.shape[-1])]
    if not all_valid:
        entries[np.broadcast_to(~valid, entries.shape[: index.ndim])] = np.nan
    return entries if array.ndim == 2 else np.moveaxis(entries, index.ndim - 1, -1).copy()


def matmul(a: Matrix, b: Matrix) -> Any:
    if a.shape[-1] == 1:  # With a constant on either side, it is one product for the whole batch.
        return (a[..., 0] @ b.reshape(len(b), -1)).reshape(len(a), *b.shape[1:])
    if b.shape[-1] == 1:
        return b[..., 0].T @ a
    return np.einsum("ikb,kjb->ijb", a, b)


def interp(x: Matrix, xs: Matrix, ys: Matrix) -> Any:
    """Interpolate linearly. A point at which `xs` does not rise gives NaN."""
    rising = (np.diff(xs, axis=0) >= 0).all(axis=0)
    count = max(each.shape[-1] for each in (x, xs, ys))
    if xs.shape[-1] == ys.shape[-1] == 1:
        values = np.interp(x, xs[:, 0], ys[:, 0])
    else:
        x, xs, ys = (np.broadcast_to(each, (*each.shape[:-1], count)) for each in (x, xs, ys))
        values = np.stack([np.interp(x[..., k], xs[:, k], ys[:, k]) for k in range(count)], -1)
    return np.where(rising, values, np.nan)


_NUMPY_NAMES = (
    *("sqrt", "cbrt", "pow", "hypot", "exp", "expm1", "log", "log10", "log2", "log1p"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians", "degrees"),
    *("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"),
    *("arcsin", "arccos", "arctan", "arctan2"),
    *("abs", "sign", "floor", "ceil", "mod"),
)
_UFUNCS = {name: getattr(np, name) for name in _NUMPY_NAMES} | {"ln": np.log, "round": np.rint}
SPECIAL_FUNCTIONS = ("erf", "erfc", "gammaln")

# Applied entry by entry: the operation, and its number of arguments (None for two or more).
ELEMENTWISE: dict[str, tuple[Operation, int | None]] = {
    "+": (np.add, 2),
    "-": (np.subtract, 2),
    "*": (np.multiply, 2),
    "/": (np.divide, 2),
    "**": (np.power, 2),
    "%": (np.mod, 2),
    "negative": (np.negative, 1),
    "square": (np.square, 1),
    "<": (_comparison(np.less), 2),
    "<=": (_comparison(np.less_equal), 2),
    ">": (_comparison(np.greater), 2),
    ">=": (_comparison(np.greater_equal), 2),
    "==": (_comparison(np.equal), 2),
    "!=": (_comparison(np.not_equal), 2),
    "and": (_folded(lambda a, b: _choose(a, b, a)), None),
    "or": (_folded(lambda a, b: _choose(a, a, b)), None),
    "not": (lambda a: _choose(a, np.zeros(1), np.ones(1)), 1),
    "if": (_choose, 3),
    "finite": (lambda a: np.where(np.isfinite(a), a, 0.0), 1),  # Only in derivatives.
    "min()": (_folded(np.minimum), None),
    "max()": (_folded(np.maximum), None),
    **{f"{name}()": (ufunc, ufunc.nin) for name, ufunc in _UFUNCS.items()},
    **{f"{name}()": (_special(name), 1) for name in SPECIAL_FUNCTIONS},
}

# Each of these reduces one vector to a number.
REDUCTIONS: dict[str, Operation] = {
    "sum()": _over_entries(np.add.reduce),
    "prod()": _over_entries(np.multiply.reduce),
    "mean()": _over_entries(np.mean),
    "min()": _over_entries(np.minimum.reduce),
    "max()": _over_entries(np.maximum.reduce),
}

# Each of these works along the first axis. The folds remove that axis, and the scans keep it.
FOLDS: dict[str, Operation] = {
    "sum first": partial(np.add.reduce, axis=0),
    "prod first": partial(np.multiply.reduce, axis=0),
    "min first": partial(np.minimum.reduce, axis=0),
    "max first": partial(np.maximum.reduce, axis=0),
}
SCANS: dict[str, Operation] = {
    "cumsum": partial(np.add.accumulate, axis=0),
    "cummax": partial(np.maximum.accumulate, axis=0),
}

FUNCTIONS = sorted(
    {name[:-2] for name in (*ELEMENTWISE, *REDUCTIONS) if name.endswith("()")} | {"dot", "linspace"}
)
