"""Subscripts with NumPy's meanings: positions, slices, index vectors and integer variables."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Matrix
from psoapps.core.errors import ExpressionError, SizeError
from psoapps.core.variables import Variable
from psoapps.symbolic.graph import Graph, Term, common_shape, described, positions_in

Subscript: TypeAlias = Term | slice | None  # None adds an axis.
_MOST_AXES = 8  # More than any table has, and well within NumPy's limit.
_REARRANGING = ("take", "index", "slice")


class Indexer:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        # The variables behind each input. A model has none, and so takes only constant positions.
        self.variables: dict[Term, Sequence[Variable]] = {}
        self.warnings: dict[str, str] = {}  # At most one for each permutation.

    def index(self, array: Term, subscripts: Sequence[Subscript], guarded: bool) -> Term:
        """Return `array[subscripts]`. A `guarded` position may be out of range where unused."""
        lengths = _axis_lengths(array, subscripts)
        for subscript, length in zip(subscripts, lengths, strict=True):
            _require_entries(subscript, length)
        self._require_room(array, subscripts, lengths)
        if any(isinstance(each, Term) and each.constant is None for each in subscripts):
            return self._gathered(array, subscripts, lengths, guarded)
        match subscripts:
            case [Term(scalar=float(position))]:
                return self._graph.entry(array, int(position))
            case [slice(step=None) as rows]:
                return self._graph.part(array, *rows.indices(lengths[0])[:2])
        key = tuple(_positions(each) if isinstance(each, Term) else each for each in subscripts)
        return self._graph.take(array, np.array(positions_in(array)[key]))

    def _require_room(
        self, array: Term, subscripts: Sequence[Subscript], lengths: Sequence[int]
    ) -> None:
        pairs = zip(subscripts, lengths, strict=True)
        shape = [
            *common_shape([each for each in subscripts if isinstance(each, Term)]),
            *(
                len(range(n)[each or slice(None)])
                for each, n in pairs
                if not isinstance(each, Term)
            ),
            *array.shape[sum(each is not None for each in subscripts) :],
        ]
        capacity.VECTOR_ENTRIES.require(math.prod(shape), self._graph.place)
        if len(shape) > max(_MOST_AXES, len(array.shape)):
            raise ExpressionError(f"this has over {_MOST_AXES} axes. Use fewer.")

    def _gathered(
        self, array: Term, subscripts: Sequence[Subscript], lengths: Sequence[int], guarded: bool
    ) -> Term:
        """Join the axes that terms index into one, and gather along that."""
        graph = self._graph
        terms = {axis: each for axis, each in enumerate(subscripts) if isinstance(each, Term)}
        key: list[Any] = [slice(None) if isinstance(each, Term) else each for each in subscripts]
        positions = np.moveaxis(positions_in(array)[tuple(key)], list(terms), range(len(terms)))
        fixed = [slice(None) if t.scalar is None else int(t.scalar) for t in terms.values()]
        positions = positions[tuple(fixed)]
        joined = [(term, lengths[axis]) for axis, term in terms.items() if term.scalar is None]

        flat = None
        for term, length in joined:
            if term.constant is not None:
                term = graph.constant(_positions(term) % length)
            elif not self._stays_within(term, length, guarded) and len(joined) > 1:
                # Past the end of a row, it must fail and not run on into the next.
                term = graph.gather(graph.constant(np.arange(length)), term)
            if flat is not None:
                term = graph.apply("+", graph.apply("*", flat, graph.constant(length)), term)
            flat = term
        assert flat is not None
        table = graph.take(array, positions.reshape(-1, *positions.shape[len(joined) :]))
        entries = graph.gather(table, flat)
        # NumPy leaves the index's axes where its subscripts stood, if those are side by side.
        first = min(terms) if max(terms) - min(terms) < len(terms) else 0
        axes = np.arange(len(flat.shape))
        return graph.take(entries, np.moveaxis(positions_in(entries), axes, axes + first))

    def _stays_within(self, index: Term, length: int, guarded: bool) -> bool:
        """Return whether it is sure to be a position. Refuse it if it is sure not always to be."""
        if not self.variables:
            raise ExpressionError(
                "in a model, a position must be a constant whole number. Choose with "
                "`a if condition else b`, or use interp."
            )
        samples = self._samples(index)
        if samples is None:
            return False
        if (samples != np.rint(samples)).any():
            raise ExpressionError(
                "a position must be a whole number, and this one need not be. Give its variable "
                "`type: integer`, or use floor, round or interp."
            )
        low, high = samples.min(), samples.max()
        if not guarded and (name := self._permutation_in(index)):
            self._compare_sizes(name, int(high) + 1, length)
        if (low < 0 or high >= length) and not guarded:
            raise SizeError(
                f"a position runs from {low:g} to {high:g}, but the {length} entries count from 0 "
                f"to {length - 1}. Change the variable's bounds, or shift the position."
            )
        return bool(low >= 0 and high < length)

    def _permutation_in(self, index: Term) -> str:
        """Return the name of the permutation whose entries these are, or an empty string."""
        while index.operation.startswith(_REARRANGING):
            index = index.arguments[0]
        return self.variables[index][0].permutation if index in self.variables else ""

    def _compare_sizes(self, name: str, items: int, length: int) -> None:
        sizes = f"{name!r} puts {items} items in order, but indexes {length} entries"
        if items > length:
            raise SizeError(f"{sizes}. Give it `size: {length}`, or add the missing ones.")
        if items < length:  # This may be meant, as where the last row is a depot.
            self.warnings.setdefault(
                name,
                f"{self._graph.place}: {sizes}, so it never takes [{items}] or beyond. To order "
                f"them all, give it `size: {length}`. If that is meant, index a slice: [:{items}].",
            )

    def _samples(self, term: Term) -> Matrix | None:
        """Return values that each entry takes, its extremes among them, along a last axis.

        That can be told only of a variable's entries, rearranged, shifted or scaled.
        """
        steps = []
        while term not in self.variables:
            varying = [each for each in term.arguments if each.constant is None]
            is_affine = term.operation in ("+", "-", "*", "negative")
            if len(varying) != 1 or not (is_affine or term.operation.startswith(_REARRANGING)):
                return None
            steps.append(term)
            term = varying[0]
        samples = np.array(list(map(_samples_of, self.variables[term]))).reshape(*term.shape, -1)
        for step in reversed(steps):
            assert step.compute is not None
            given = (samples if each.constant is None else each.constant for each in step.arguments)
            with np.errstate(all="ignore"):
                samples = step.compute(*given)
        return samples


def _samples_of(variable: Variable) -> tuple[float, float, float]:
    """Return its bounds, and a value that is a fraction if any of its values is."""
    lower, upper = variable.bounds
    if variable.choices:
        return lower, upper, next((each for each in variable.choices if each % 1), lower)
    if variable.step:
        return lower, upper, min(variable.origin + variable.step, upper)
    return lower, upper, lower if lower == upper else math.nan


def _positions(constant: Term) -> Indices:
    assert constant.constant is not None
    return constant.constant[..., 0].astype(np.intp)


def _axis_lengths(array: Term, subscripts: Sequence[Subscript]) -> list[int]:
    """Return the length of the axis that each subscript applies to."""
    if not array.shape:
        raise ExpressionError("[ ] follows a single number. Only a vector has entries.")
    if (count := sum(each is not None for each in subscripts)) > len(array.shape):
        raise ExpressionError(
            f"there are {count} subscripts for {described(array)}. Give {len(array.shape)} at most."
        )
    lengths = iter(array.shape)
    return [1 if each is None else next(lengths) for each in subscripts]


def _require_entries(subscript: Subscript, length: int) -> None:
    if isinstance(subscript, slice) and (subscript.step == 0 or not range(length)[subscript]):
        raise ExpressionError("this slice is empty. [1:3] means entries 1 and 2.")
    if not isinstance(subscript, Term) or subscript.constant is None:
        return
    positions = subscript.constant
    if (positions != np.rint(positions)).any():
        raise ExpressionError("a position must be a whole number. Use floor, round or interp.")
    if (outside := (positions < -length) | (positions >= length)).any():
        raise ExpressionError(
            f"there is no entry [{positions[outside][0]:.15g}]. Entries count from 0, so the last "
            f"is [{length - 1}]."
        )
