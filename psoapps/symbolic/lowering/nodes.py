"""The nodes and rows of a program that is being built."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.program import AFFINE, COPY, LAST_VARIABLE, VARIABLE, Dependencies, Program, Tape
from psoapps.symbolic.lowering.forms import Form, UnsupportedError

# A term in more variables gets a variable of its own where it is reused or is not used linearly,
# since it would fill in the Jacobian or the Hessian.
_MOST_VARIABLES_IN_A_TERM = 24
_MOST_ENTRIES = 3_000_000  # Arguments and derivatives of all nodes; more would take many seconds.


class Node(NamedTuple):
    kind: int
    arguments: tuple[int, ...]
    weights: tuple[float, ...]
    constant: float
    lower: float
    upper: float
    whole: bool
    variables: frozenset[int]  # Those that it depends on. An auxiliary one hides its arguments.
    partial: bool  # It is undefined at some values of the variables.


class Nodes:
    def __init__(self) -> None:
        self.all: list[Node] = []
        self.rows: list[tuple[int, bool]] = []  # Each node must be 0 or more, or else exactly 0.
        self._known: dict[tuple[object, ...], int] = {}
        self._entries = 0

    def __getitem__(self, index: int) -> Node:
        return self.all[index]

    def count(self, entries: int) -> None:
        """Count work against the limit on the program's size."""
        self._entries += entries
        if self._entries > _MOST_ENTRIES:
            raise UnsupportedError

    def add(
        self,
        kind: int,
        arguments: Sequence[int] = (),
        constant: float = 0.0,
        bounds: tuple[float, float] = (-math.inf, math.inf),
        whole: bool = False,
        weights: Sequence[float] = (),
        partial: bool = False,
    ) -> int:
        """Return the index of such a node, reusing an equal one."""
        key = (kind, tuple(arguments), tuple(weights) or (1.0,) * len(arguments), constant)
        if kind != VARIABLE and key in self._known:
            return self._known[key]
        index, inputs = len(self.all), [self.all[each] for each in arguments]
        variables = frozenset([index])
        if kind > LAST_VARIABLE:
            variables = frozenset(chain.from_iterable(each.variables for each in inputs))
        self.count(5 + len(inputs) + len(variables))
        partial = partial or any(each.partial for each in inputs)
        self.all.append(Node(*key, *bounds, whole, variables, partial))
        return self._known.setdefault(key, index) if kind != VARIABLE else index

    def node(self, form: Form, bounds: tuple[float, float] | None = None) -> int:
        """Return a node with the form's value. `bounds` are for one that is known to have them."""
        if (single := form.single) and single[1] == 1 and not form.constant:
            return single[0]
        arguments = sorted(form.terms)
        weights = [form.terms[each] for each in arguments]
        if not math.isfinite(form.constant + sum(weights)):
            raise UnsupportedError
        bounds, whole = bounds or self.bounds(form), self.is_whole(form)
        return self.add(AFFINE, arguments, form.constant, bounds, whole, weights)

    def form(self, index: int) -> Form:
        """Return a node as a form, with the definition of an affine node or a copy written out."""
        node = self.all[index]
        if node.kind == AFFINE:
            return Form(dict(zip(node.arguments, node.weights, strict=True)), node.constant)
        return self.form(node.arguments[0]) if node.kind == COPY else Form.of(index)

    def copy(self, form: Form) -> int:
        """Return an auxiliary variable that a row keeps equal to the form."""
        source = self.node(form)
        before, known = len(self.all), self.all[source]
        index = self.add(COPY, [source], bounds=(known.lower, known.upper))
        if index >= before:
            self.require(form - Form.of(index), equality=True)
        return index

    def short(self, form: Form) -> Form:
        """Return the form, or a copy of it if it depends on many variables."""
        variables: set[int] = set()
        for index in form.terms:
            variables |= self.all[index].variables
            if len(variables) > _MOST_VARIABLES_IN_A_TERM:
                return Form.of(self.copy(form))
        return form

    def require(self, form: Form, equality: bool = False) -> None:
        """Add the row that the form is 0 or more, or else exactly 0."""
        self.rows.append((self.node(form), equality))

    def bounds(self, form: Form) -> tuple[float, float]:
        lower = upper = form.constant
        for index, weight in form.terms.items():
            node = self.all[index]
            lower += weight * (node.lower if weight > 0 else node.upper)
            upper += weight * (node.upper if weight > 0 else node.lower)
        return lower, upper

    def is_whole(self, form: Form) -> bool:
        terms = form.terms.items()
        return form.constant % 1 == 0 and all(self.all[i].whole and w % 1 == 0 for i, w in terms)

    def is_partial(self, form: Form) -> bool:
        return any(self.all[index].partial for index in form.terms)

    def program(
        self,
        objective: int,
        constraints: Sequence[tuple[int, bool]],
        scales: Vector,
        gains: Sequence[int],
        strictness: int | None,
    ) -> Program:
        kinds, arguments, weights, constants, lower, upper, whole, variables, _ = zip(
            *self.all, strict=True
        )
        rows = [*constraints, *self.rows]
        flat_weights = np.fromiter(chain.from_iterable(weights), float)
        return Program(
            tape=Tape(np.array(kinds), *_packed(arguments), flat_weights, np.array(constants)),
            sparsity=Dependencies(*_packed([sorted(each) for each in variables])),
            lower=np.array(lower, dtype=float),
            upper=np.array(upper, dtype=float),
            whole=np.array(whole),
            gains=np.array(gains),
            objective=objective,
            rows=np.array([node for node, _ in rows], dtype=np.int64),
            floors=np.zeros(len(rows)),
            equalities=np.array([equality for _, equality in rows], dtype=bool),
            scales=scales,
            strictness=strictness,
        )


def _packed(lists: Sequence[Sequence[int]]) -> tuple[Indices, Indices]:
    """Return where each list starts, and all their entries in one array."""
    starts = np.cumsum([0, *map(len, lists)])
    return starts, np.fromiter(chain.from_iterable(lists), np.int64)
