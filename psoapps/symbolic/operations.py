"""The NumPy function for each operator and function of an expression.

Every array has the batch as its last axis, so a number is (batch,) and a vector (size, batch).
A constant has a batch of 1, and NumPy's broadcasting does the rest.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix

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


_NUMPY_NAMES = (
    *("sqrt", "cbrt", "pow", "hypot", "exp", "expm1", "log", "log10", "log2", "log1p"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians", "degrees"),
    *("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"),
    *("arcsin", "arccos", "arctan", "arctan2"),
    *("abs", "sign", "floor", "ceil", "mod"),
)
_UFUNCS = {name: getattr(np, name) for name in _NUMPY_NAMES} | {"ln": np.log, "round": np.rint}
# A file that defines one of these names keeps it, and then can't call the function.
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

FUNCTIONS = sorted(
    {name[:-2] for name in (*ELEMENTWISE, *REDUCTIONS) if name.endswith("()")} | {"dot", "linspace"}
)
