"""The names that one document defines, and the terms that its expressions become."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from psoapps.core.errors import ExpressionError, InputError, SizeError, listing, unknown
from psoapps.inputs.entry import Entry
from psoapps.inputs.table_constants import TABLE_SUFFIXES
from psoapps.inputs.text import canonical
from psoapps.symbolic.array_functions import ARRAY_FUNCTIONS, call, matrix_product
from psoapps.symbolic.graph import Graph, Term, described, whole
from psoapps.symbolic.indexing import Indexer, Subscript
from psoapps.symbolic.operations import FUNCTIONS, SPECIAL_FUNCTIONS
from psoapps.symbolic.syntax import NEW_AXIS, Apply, Name, Node, is_name, names_in, parse

_BUILT_IN = {"pi": math.pi, "π": math.pi}
_ALL_FUNCTIONS = sorted({*FUNCTIONS, *ARRAY_FUNCTIONS})
# A file that defines one of the other functions' names keeps it, and then can't call the function.
_ALWAYS_FUNCTIONS = frozenset(FUNCTIONS) - frozenset(SPECIAL_FUNCTIONS)
_LONGEST_LOOP_SHOWN = 12


@dataclass(frozen=True)
class Labelled:
    """A choice among labels, whose properties expressions reach with a dot."""

    index: Term
    labels: Sequence[str]
    properties: Callable[[str], Sequence[float]]  # Raises ExpressionError for an unknown one.
    texts: Callable[[str], Sequence[str]]  # Gives a text property's value for each label.


_FUNCTION_FOR = {"T": "transpose", "shape": "len"}  # In place of NumPy's attributes.
Meaning = Term | Labelled | str


class Scope:
    def __init__(
        self,
        sections: str = "`variables`, `constants` or `let`",
        date: Callable[[str], float] | None = None,
    ) -> None:
        """Start an empty scope. Errors name `sections`, and `date` evaluates date("...")."""
        self.graph = Graph()
        self.indexer = Indexer(self.graph)
        self._guards = 0  # The number of conditions around the term that is being built.
        self._sections, self._date = sections, date
        self.used: set[str] = set()  # Canonical names that an expression has mentioned.
        self._meanings: dict[str, Meaning] = {}
        self._bound = self._meanings  # What they are outside `also`.
        self._deferred: dict[str, Callable[[], Term] | None] = {}  # None marks one in progress.
        self._faults: dict[str, str] = {}
        self._places: dict[str, str] = {}
        self._properties: dict[tuple[Term, str], Term] = {}  # Cached, as catalogues are long.

    def declare(self, name: str, entry: Entry) -> None:
        """Claim a name, before its meaning is known."""
        if not is_name(name):
            raise entry.error(
                f"{name!r} can't be a name. Use letters, digits and _, starting with a letter, and "
                "none of the words if, else, and, or, not."
            )
        if earlier := self._places.get(canonical(name)):
            raise entry.error(f"{name!r} is defined twice (also at {earlier}). Rename one.")
        self._places[canonical(name)] = entry.place

    def declare_derivative(self, name: str, entry: Entry) -> None:
        """Claim a name such as x', which only the equation for a higher derivative defines."""
        self._places[canonical(name)] = entry.place

    def declares(self, name: str) -> bool:
        return canonical(name) in self._places

    def knows(self, name: str) -> bool:
        return self.declares(name) or canonical(name) in _BUILT_IN

    def bind(self, name: str, meaning: Meaning) -> None:
        self._meanings[canonical(name)] = meaning

    def refuse(self, faults: Mapping[str, str]) -> None:
        """Give the error that an expression raises if it uses one of these names."""
        self._faults |= {canonical(name): fault for name, fault in faults.items()}

    def defer(self, name: str, meaning: Callable[[], Term]) -> None:
        """Bind a name to what a function gives when the name is first used."""
        self._meanings.pop(canonical(name), None)
        self._deferred[canonical(name)] = meaning

    @contextmanager
    def also(self, meanings: Mapping[str, Meaning]) -> Iterator[None]:
        """Bind further names for the length of a `with` block."""
        before = self._meanings
        self._meanings = before | {canonical(name): each for name, each in meanings.items()}
        yield
        self._meanings = before

    def bind_formulas(self, formulas: Mapping[str, Entry]) -> dict[str, Term]:
        """Bind declared names to expressions, which may use each other in any order."""
        entries = {canonical(name): entry for name, entry in formulas.items()}
        nodes = {name: parse(entry) for name, entry in entries.items()}
        needs = {
            name: [used for used in map(canonical, names_in(node)) if used in nodes]
            for name, node in nodes.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            loop = cycle.args[1][::-1]
            if len(loop) > _LONGEST_LOOP_SHOWN + 1:
                loop[_LONGEST_LOOP_SHOWN:-1] = ["..."]
            raise entries[loop[0]].error(
                f"the definitions are circular: {' needs '.join(loop)}. Break the circle, or make "
                "one of them a variable with an == constraint."
            ) from None
        terms = {}
        for name in order:
            self._meanings[name] = terms[name] = self.term(entries[name], nodes[name])
        return {name: terms[canonical(name)] for name in formulas}

    def term(self, entry: Entry, node: Node | None = None) -> Term:
        """Return the term for an entry's expression, or for `node`, a part of it."""
        self.graph.place = entry.place
        node = parse(entry) if node is None else node
        try:
            return self._term(node)
        except ExpressionError as error:
            raise entry.error(f"in {entry.key!r}, {self.explained(error, node)}") from None

    def explained(self, error: ExpressionError, *nodes: Node) -> str:
        """Return the error's message. If it is about sizes, add those of the arrays in `nodes`."""
        names = dict.fromkeys(name for node in nodes for name in names_in(node))
        sizes = [
            f"{name} has {described(term)}"
            for name in names
            if isinstance(term := self._meanings.get(canonical(name)), Term) and term.shape
        ]
        if not (isinstance(error, SizeError) and sizes):
            return str(error)
        return f"{error} ({listing(sizes)}.)"

    def _term(self, node: Node) -> Term:
        match node:
            case float():
                return self.graph.constant(node)
            case Name():
                return self._number(node)
            case Apply("==" | "!=" as relation, (left, str() as label) | (str() as label, left)):
                return self.graph.apply(relation, *self._against_label(left, label))
            case Apply("date()", arguments) if self._date:
                if len(arguments) != 1 or not isinstance(arguments[0], str):
                    raise ExpressionError('date takes one date in quotes: date("2020-03-23").')
                return self.graph.constant(self._date(arguments[0]))
            case Apply("index", (array, *subscripts)):
                return self._indexed(self._term(array), subscripts)
            case Apply("@", (a, b)):
                return matrix_product(self.graph, self._term(a), self._term(b))
            case Apply("if" | "and" | "or" as operation, (condition, *branches)):
                return self.graph.apply(operation, self._term(condition), *self._guarded(branches))
            case Apply(operation, _) if self._is_called_value(operation):
                name = operation.removesuffix("()")
                rename = f" To call the function, rename your {name}."
                rename = rename if name in _ALL_FUNCTIONS else ""
                raise ExpressionError(
                    f"{name!r} is not a function, and has no value at another time or place. To "
                    f"multiply, write * before the bracket.{rename}"
                )
            case Apply(operation, arguments) if operation.endswith("()"):
                return self._call(operation.removesuffix("()"), arguments)
            case Apply(operation, arguments):
                return self.graph.apply(operation, *[self._term(each) for each in arguments])
        raise ExpressionError(
            f"the text {node!r} is no number. Text can only be compared with a labelled variable."
        )

    def _call(self, name: str, arguments: Sequence[Node]) -> Term:
        axis = None
        match arguments:
            case (*arguments, Apply("axis=", (given,))):
                axis = self._term(given)
        terms = [self._term(each) for each in arguments]
        if name not in _ALL_FUNCTIONS:
            problem = unknown("function", name, _ALL_FUNCTIONS)
            raise ExpressionError(f"{problem} To multiply, write * before the bracket.")
        return call(self.graph, name, terms, axis)

    def _guarded(self, branches: Sequence[Node]) -> list[Term]:
        self._guards += 1
        try:
            return [self._term(each) for each in branches]
        finally:
            self._guards -= 1

    def _indexed(self, array: Term, subscripts: Sequence[Node]) -> Term:
        def subscript(node: Node) -> Subscript:
            if isinstance(node, Apply) and node.operation == "slice":
                return slice(*(None if n == "" else whole(self._term(n)) for n in node.arguments))
            return None if node == NEW_AXIS else self._term(node)

        # In `cost[k - 1] if k > 0 else 0`, the condition may keep the position within the table.
        return self.indexer.index(array, list(map(subscript, subscripts)), self._guards > 0)

    def _is_called_value(self, operation: str) -> bool:
        name = operation.removesuffix("()")
        return name != operation and name not in _ALWAYS_FUNCTIONS and self.declares(name)

    def _meaning(self, name: str) -> Meaning:
        key = canonical(name)
        self.used.add(key)
        if key in self._faults:
            raise InputError(self._faults[key])
        if key in self._meanings:
            return self._meanings[key]
        if key in self._deferred:
            return self._bound.get(key) or self._resolve(key)
        if key in self._places:
            raise ExpressionError(
                f"{name!r} is not a constant, so it can't be used here. A formula of it goes "
                "under `let`."
            )
        if key in _BUILT_IN:
            return self.graph.constant(_BUILT_IN[key])
        if name.endswith("'") and self.declares(name.rstrip("'")):
            raise ExpressionError(
                f"{name} can only be used in a model with an equation for {name}'. Write out its "
                "formula, or name that under `let`."
            )
        fix = f"Or define it under {self._sections}."
        raise ExpressionError(f"{unknown('name', name, self._places)} {fix}")

    def _resolve(self, key: str) -> Term:
        if (meaning := self._deferred[key]) is None:
            raise ExpressionError(f"the definition of {key!r} is circular. Break the circle.")
        self._deferred[key], outer, self._meanings = None, self._meanings, self._bound
        try:
            self._bound[key] = term = meaning()
        except RecursionError:
            raise ExpressionError("the definitions nest too deeply. Put them in order.") from None
        self._meanings = outer
        return term

    def _number(self, node: Name) -> Term:
        meaning = self._meaning(node.name)
        if isinstance(meaning, Labelled):
            if not node.attribute:
                raise ExpressionError(
                    f"{node.name!r} is a label, not a number. Use one of its properties, as in "
                    f'{node.name}.NAME, or compare it: {node.name} == "{meaning.labels[0]}".'
                )
            if (key := (meaning.index, node.attribute)) not in self._properties:
                table = meaning.properties(node.attribute)
                self._properties[key] = self.graph.lookup(table, meaning.index)
            return self._properties[key]
        if isinstance(meaning, str):
            fix = "Make it a plain number, with a decimal point and no unit."
            if self.indexer.variables and any(end in meaning.lower() for end in TABLE_SUFFIXES):
                fix = "To read a table, write {file: FILE} or {file: FILE, column: NAME}."
            raise ExpressionError(f"{node.name!r} is the text {meaning!r}. {fix}")
        if node.attribute:
            function = _FUNCTION_FOR.get(node.attribute)
            fix = f"Write {function}({node.name})." if function else f"Remove `.{node.attribute}`."
            raise ExpressionError(f"{node.name!r} has no properties. {fix}")
        return meaning

    def _against_label(self, node: Node, label: str) -> tuple[Term, Term]:
        """Return two terms that are equal when the variable has this label."""
        if isinstance(node, Apply) and node.operation == "index":
            vector, wanted = self._against_label(node.arguments[0], label)
            return self._indexed(vector, node.arguments[1:]), wanted
        meaning = self._meaning(node.name) if isinstance(node, Name) else None
        if isinstance(meaning, str):
            return self.graph.constant(meaning == label), self.graph.constant(1)
        if not isinstance(meaning, Labelled):
            raise ExpressionError(f"{label!r} is compared with something that is not a label.")
        assert isinstance(node, Name)
        if node.attribute:
            texts = meaning.texts(node.attribute)
            if label not in texts:
                raise ExpressionError(unknown(node.attribute, label, dict.fromkeys(texts)))
            matches = [float(text == label) for text in texts]
            return self.graph.lookup(matches, meaning.index), self.graph.constant(1)
        if label not in meaning.labels:
            raise ExpressionError(unknown("label", label, meaning.labels))
        return meaning.index, self.graph.constant(meaning.labels.index(label))
