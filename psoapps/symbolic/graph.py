"""Expressions as one graph of array operations, with every size checked before a search starts."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Matrix
from psoapps.core.errors import ExpressionError, SizeError, shape_in_words, unknown
from psoapps.symbolic import operations
from psoapps.symbolic.operations import ELEMENTWISE, FOLDS, FUNCTIONS, REDUCTIONS, SCANS, Operation

_NUMBERS_AT_ONCE = 10_000_000  # A batch whose steps would hold more is run in parts.


@dataclass(frozen=True, eq=False)
class Term:
    """One value in the graph: a constant, some of the input's columns, or an operation on terms."""

    number: int  # Every term comes after its arguments.
    shape: tuple[int, ...]
    operation: str
    arguments: "tuple[Term, ...]" = ()
    compute: Operation | None = None
    constant: Matrix | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> float | None:
        """Return the term's value if it is one constant number, and otherwise None."""
        return None if self.constant is None or self.shape else float(self.constant[0])


def topological_order(terms: Iterable[Term], known: Container[Term] = ()) -> list[Term]:
    """Return these terms and all that they depend on, in topological order, short of `known`."""
    found, waiting = set(), list(terms)
    while waiting:
        if (term := waiting.pop()) not in found and term.operation != "input" and term not in known:
            found.add(term)
            waiting += term.arguments
    return sorted(found, key=lambda term: term.number)


class Graph:
    def __init__(self) -> None:
        self.place = "the formulas"  # The place that an error about the graph's size names.
        self._input = Term(0, (), "input")
        self._operations = self._entries = 0
        self._known: dict[tuple[object, ...], Term] = {}
        self._symbols: dict[Term, int] = {}
        self._arrangements: dict[tuple[object, ...], int] = {}  # A number for each `take`.

    def constant(self, value: ArrayLike) -> Term:
        return self._constant(np.array(value, dtype=float))

    def columns(self, first: int, shape: tuple[int, ...]) -> Term:
        """Return a term for the input's columns from `first` on, as many as `shape` holds."""
        rows = slice(first, first + math.prod(shape))
        compute = (lambda x: x[rows].reshape(*shape, -1)) if shape else itemgetter(first)
        return self._add(f"columns {first}", shape, compute, self._input)

    def symbol(self) -> Term:
        """Return a new scalar input for `function`. A graph has either symbols or `columns`."""
        term = self.columns(len(self._symbols), ())
        self._symbols[term] = len(self._symbols)
        return term

    def lookup(self, table: Sequence[float], index: Term) -> Term:
        """Return the entries of `table` at the whole numbers that `index` holds."""
        entries = np.array(table, dtype=float)
        name = f"lookup {self.constant(entries).number}"
        return self._add(name, index.shape, lambda i: entries[i.astype(int)], index)

    def take(self, array: Term, positions: Indices) -> Term:
        """Return the entries at these positions, which count through the array row by row."""
        if positions.shape == array.shape and np.array_equal(positions, positions_in(array)):
            return array
        key = (positions.shape, positions.tobytes())
        name = f"take {self._arrangements.setdefault(key, len(self._arrangements))}"
        return self._add(name, positions.shape, partial(operations.take, positions), array)

    def entry(self, array: Term, position: int) -> Term:
        """Return one entry along the first axis."""
        return self._add(f"index {position}", array.shape[1:], itemgetter(position), array)

    def part(self, array: Term, first: int, stop: int) -> Term:
        """Return the entries along the first axis from `first` up to `stop`."""
        rows = slice(first, stop)
        return self._add(str(rows), (stop - first, *array.shape[1:]), itemgetter(rows), array)

    def gather(self, array: Term, index: Term) -> Term:
        """Return the entries along the first axis at the whole numbers that `index` holds."""
        return self._add("gather", index.shape + array.shape[1:], operations.gather, array, index)

    def matmul(self, a: Term, b: Term) -> Term:
        """Return the product of two matrices whose sizes fit."""
        return self._add("matmul", (a.shape[0], b.shape[1]), operations.matmul, a, b)

    def interp(self, x: Term, xs: Term, ys: Term) -> Term:
        return self._add("interp", x.shape, operations.interp, x, xs, ys)

    def apply(self, operation: str, *arguments: Term) -> Term:
        if operation == "**" and arguments[1].scalar == 2:
            return self.apply("square", arguments[0])
        if operation in REDUCTIONS and (len(arguments) == 1 or operation not in ELEMENTWISE):
            _require_arguments(operation, arguments, 1)
            return self._add(operation, (), REDUCTIONS[operation], *arguments)
        if operation in ELEMENTWISE:
            compute, count = ELEMENTWISE[operation]
            _require_arguments(operation, arguments, count or max(2, len(arguments)))
            return self._add(operation, common_shape(arguments), compute, *arguments)
        if operation in FOLDS:
            return self._add(operation, arguments[0].shape[1:], FOLDS[operation], *arguments)
        if operation in SCANS:
            return self._add(operation, arguments[0].shape, SCANS[operation], *arguments)
        special: dict[str, tuple[Callable[..., Term], int]] = {
            "list": (self._list, max(1, len(arguments))),
            "dot()": (self._dot, 2),
            "linspace()": (self._linspace, 3),
        }
        if operation not in special:
            problem = unknown("function", operation.removesuffix("()"), FUNCTIONS)
            raise ExpressionError(f"{problem} To multiply, write * before the bracket.")
        build, count = special[operation]
        _require_arguments(operation, arguments, count)
        return build(*arguments)

    def program(self, wanted: Sequence[Term]) -> Callable[[Matrix], list[Matrix]]:
        """Return a function from a batch, with a row for each point, to the terms' values."""
        terms = [self._input, *topological_order(wanted)]
        slot_of = {term: slot for slot, term in enumerate(terms)}
        constants, results = [term.constant for term in terms], [slot_of[term] for term in wanted]
        steps = [
            (slot_of[term], term.compute, [slot_of[argument] for argument in term.arguments])
            for term in terms
            if term.compute is not None
        ]
        # dot holds all its products for a moment.
        numbers = sum(t.arguments[0].size if t.operation == "dot" else t.size for t in terms)
        most_points = max(_NUMBERS_AT_ONCE // numbers, 1)

        def run_part(batch: Matrix) -> list[Matrix]:
            slots: list[Matrix] = constants.copy()  # type: ignore[assignment]
            slots[0] = np.ascontiguousarray(batch.T)
            with np.errstate(all="ignore"):  # A singular point gives NaN, and is counted as failed.
                for slot, compute, sources in steps:
                    if len(sources) == 2:  # The usual case, which is worth a shortcut.
                        slots[slot] = compute(slots[sources[0]], slots[sources[1]])
                    else:
                        slots[slot] = compute(*[slots[source] for source in sources])
            return [slots[slot] for slot in results]

        def run(batch: Matrix) -> list[Matrix]:
            if len(batch) <= most_points:
                return run_part(batch)
            outputs = [np.empty((*term.shape, len(batch))) for term in wanted]
            for first in range(0, len(batch), most_points):
                part = slice(first, first + most_points)
                for output, values in zip(outputs, run_part(batch[part]), strict=True):
                    output[..., part] = values
            return outputs

        return run

    def function(
        self, symbols: Sequence[Term], wanted: Sequence[Term]
    ) -> Callable[[Matrix], Matrix]:
        """Return a function from rows of the symbols' values to rows of the wanted scalars."""
        program, columns = self.program(wanted), [self._symbols[symbol] for symbol in symbols]
        width = max(columns, default=0) + 1

        def run(values: Matrix) -> Matrix:
            batch, results = np.zeros((len(values), width)), np.empty((len(wanted), len(values)))
            batch[:, columns] = values
            for row, result in enumerate(program(batch)):
                results[row] = result
            return results.T

        return run

    def _add(self, name: str, shape: tuple[int, ...], compute: Operation, *arguments: Term) -> Term:
        """Return the term for an operation, reusing an equal one and folding constants."""
        key = (name, *(argument.number for argument in arguments))
        if key in self._known:
            return self._known[key]
        number = self._next_number(math.prod(shape))
        if all(argument.constant is not None for argument in arguments):
            with np.errstate(all="ignore"):
                values = compute(*(each.constant for each in arguments))[..., 0]
            term = self._constant(np.array(values, dtype=float), number)
        else:
            term = Term(number, shape, name, arguments, compute)
        return self._known.setdefault(key, term)

    def _constant(self, array: Matrix, number: int | None = None) -> Term:
        key = (array.shape, array.tobytes())
        if key not in self._known:
            number = number or self._next_number(array.size)
            self._known[key] = Term(number, array.shape, "", constant=array[..., None])
        return self._known[key]

    def _next_number(self, entries: int) -> int:
        """Count a new term of this size against the limits, and return its number."""
        self._operations += 1
        self._entries += entries
        capacity.VECTOR_ENTRIES.require(entries, self.place)
        capacity.ENTRIES.require(self._entries, self.place)
        capacity.OPERATIONS.require(self._operations, self.place)
        return self._operations

    def _list(self, *items: Term) -> Term:
        if len({item.shape for item in items}) > 1:
            raise ExpressionError("the items of a list differ in size. Make them all alike.")
        return self._add("list", (len(items), *items[0].shape), operations.stack, *items)

    def _dot(self, a: Term, b: Term) -> Term:
        if not a.shape or a.shape[-1:] != b.shape:
            raise SizeError(
                f"dot can't take {described(a)} and {described(b)}. Give it a vector or a list "
                "of rows, then a vector of the same length. For other products, write a @ b."
            )
        return self._add("dot", a.shape[:-1], operations.dot, a, b)

    def _linspace(self, first: Term, last: Term, count: Term) -> Term:
        if first.scalar is None or last.scalar is None or (size := whole(count)) < 1:
            raise ExpressionError("give linspace two constant ends, and a count of 1 or more.")
        return self._add(f"linspace {size}", (size,), partial(np.linspace, num=size), first, last)


def _require_arguments(operation: str, arguments: Sequence[Term], count: int) -> None:
    if len(arguments) != count:
        fix = " Put several values in a list: [a, b]." if operation in REDUCTIONS else ""
        raise ExpressionError(f"{operation} takes {count} value(s), not {len(arguments)}.{fix}")


def described(term: Term) -> str:
    """Return the term's size in words."""
    return shape_in_words(term.shape)


def positions_in(array: Term) -> Indices:
    """Return each entry's position, counted row by row, in the array's own shape."""
    return np.arange(array.size).reshape(array.shape)


def common_shape(terms: Sequence[Term]) -> tuple[int, ...]:
    """Return the shape that the terms broadcast to, by NumPy's rule."""
    shape: tuple[int, ...] = ()
    for term in terms:
        if not term.shape or term.shape == shape:
            continue
        try:
            shape = np.broadcast_shapes(shape, term.shape) if shape else term.shape
        except ValueError:
            fix = "Make the sizes equal."
            if len(shape) != len(term.shape):
                fix = "A vector goes along each row of a matrix, and v[:, None] down each column."
            raise SizeError(
                f"it combines {shape_in_words(shape)} with {described(term)}. {fix}"
            ) from None
    return shape


def whole(term: Term) -> int:
    if term.scalar is None or not term.scalar.is_integer():
        raise ExpressionError("a position, count or axis must be a constant whole number here.")
    return int(term.scalar)
