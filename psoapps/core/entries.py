"""Vectors and matrices, recognised by their entries' names: `x[3]`, `flow[0,1]` or `rule[0][1]`."""

import math
import re
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

_SUBSCRIPT = re.compile(r"(\[\d{1,9}(,\d{1,9})?\]){1,2}$", re.ASCII)


class Entries(NamedTuple):
    """A scalar, or the entries of one array."""

    name: str
    positions: list[int]  # Where its entries stand among all the names, in row-major order.
    shape: tuple[int, ...]  # Empty for a scalar. Entries that fill no grid count as a vector.


def grouped(names: Iterable[str]) -> list[Entries]:
    """Return the scalars and arrays that these names make up, in their order."""
    found: dict[tuple[str, bool], dict[int, tuple[int, ...]]] = {}
    for position, name in enumerate(names):
        subscript = _SUBSCRIPT.search(name)
        stem = name[: subscript.start()] if subscript else name
        index = tuple(map(int, re.findall(r"\d+", name[len(stem) :])))
        found.setdefault((stem, bool(index)), {})[position] = index
    return [Entries(stem, [*own], _shape([*own.values()])) for (stem, _), own in found.items()]


def _shape(indices: list[tuple[int, ...]]) -> tuple[int, ...]:
    shape = tuple(last + 1 for last in indices[-1])
    if math.prod(shape) == len(indices) and indices == list(product(*map(range, shape))):
        return shape
    return (len(indices),)
