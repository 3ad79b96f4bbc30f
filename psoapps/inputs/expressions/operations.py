"""What each operator and function computes.

Every array has the batch as its last axis, so a number is (batch,) and a vector (size, batch).
A constant has a batch of 1, and NumPy's broadcasting does the rest.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix

Operation: TypeAlias = Callable[..., Any]


def _truth(test: Operation) -> Operation:
    """1 or 0, but NaN if an argument is: a failure must not pass for a `no`."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _choose(condition: Matrix, then: Matrix, otherwise: Matrix) -> Matrix:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _folded(operation: Operation) -> Operation:
    return lambda *arguments: reduce(operation, arguments)


def _over_entries(reduction: Operation) -> Operation:
    return lambda a: reduction(a.reshape(-1, a.shape[-1]), axis=0)


def stack(*items: Matrix) -> Matrix:
    stacked = np.empty((len(items), *items[0].shape[:-1], max(item.shape[-1] for item in items)))
    for row, item in enumerate(items):
        stacked[row] = item
    return stacked


def dot(a: Matrix, b: Matrix) -> Any:
    return np.add.reduce(a * b, axis=-2)


_ONE_ARGUMENT: dict[str, Operation] = {
    "abs": np.abs, "sqrt": np.sqrt, "cbrt": np.cbrt, "exp": np.exp, "expm1": np.expm1,
    "log": np.log, "ln": np.log, "log10": np.log10, "log2": np.log2, "log1p": np.log1p,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "arcsin": np.arcsin, "arccos": np.arccos, "arctan": np.arctan,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "floor": np.floor, "ceil": np.ceil, "round": np.rint, "sign": np.sign,
    "radians": np.radians, "degrees": np.degrees,
}  # fmt: skip
_TWO_ARGUMENTS: dict[str, Operation] = {
    "atan2": np.arctan2, "arctan2": np.arctan2, "hypot": np.hypot, "pow": np.power, "mod": np.mod,
}  # fmt: skip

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
    "<": (_truth(np.less), 2),
    "<=": (_truth(np.less_equal), 2),
    ">": (_truth(np.greater), 2),
    ">=": (_truth(np.greater_equal), 2),
    "==": (_truth(np.equal), 2),
    "!=": (_truth(np.not_equal), 2),
    "and": (_folded(lambda a, b: _choose(a, b, a)), None),
    "or": (_folded(lambda a, b: _choose(a, a, b)), None),
    "not": (lambda a: _choose(a, np.zeros(1), np.ones(1)), 1),
    "if": (_choose, 3),
    "finite": (lambda a: np.where(np.isfinite(a), a, 0.0), 1),  # Only in derivatives.
    "min()": (_folded(np.minimum), None),
    "max()": (_folded(np.maximum), None),
    **{f"{name}()": (function, 1) for name, function in _ONE_ARGUMENT.items()},
    **{f"{name}()": (function, 2) for name, function in _TWO_ARGUMENTS.items()},
}

# From one vector to a number.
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
