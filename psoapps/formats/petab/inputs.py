"""The inputs of a PEtab problem's model: whatever differs between its experiments."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.syntax import Apply, Name, Node, names_in

Value: TypeAlias = str | float  # An estimated parameter's id, or a number.
_HOLE = "#"  # No id starts with it.


@dataclass(frozen=True)
class Stencil:
    """A formula with holes for its numbers and parameters.

    Formulas that differ only in those share their terms, however many experiments there are.
    """

    shape: Node
    values: tuple[Value, ...]
    place: str = field(compare=False)

    @classmethod
    def of(cls, node: Node, known: Mapping[str, Value], place: str) -> Self:
        values = list[Value]()

        def hollow(part: Node) -> Node:
            match part:
                case Apply(operation, arguments):
                    return Apply(operation, tuple(map(hollow, arguments)))
                case Name(name) if name in known:
                    values.append(known[name])
                case float():
                    values.append(part)
                case _:
                    return part
            return Name(f"{_HOLE}{len(values) - 1}")

        return cls(hollow(node), tuple(values), place)

    @property
    def is_closed(self) -> bool:
        """Whether its values alone determine it, so that it means the same at any time."""
        return all(name.startswith(_HOLE) for name in names_in(self.shape))


Choice: TypeAlias = Stencil | Term | None  # None is for an experiment that never uses it.
Translate: TypeAlias = Callable[[Node, str, Mapping[str, Term]], Term]  # As `SbmlTerms.term`.


class ExperimentInputs:
    """The symbols that each experiment maps to a parameter or a number."""

    def __init__(self, graph: Graph, parameters: Sequence[str], experiments: int) -> None:
        self._graph, self._indices = graph, {name: i for i, name in enumerate(parameters)}
        self._symbols: dict[tuple[Value, ...], Term] = {}
        self.parameter_maps: list[dict[Term, int]] = [{} for _ in range(experiments)]
        self.numbers: list[dict[Term, float]] = [{} for _ in range(experiments)]

    @property
    def symbols(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(s for indices in self.parameter_maps for s in indices))

    @property
    def covariates(self) -> tuple[Term, ...]:
        mapped = set(self.symbols)
        return tuple(symbol for symbol in self._symbols.values() if symbol not in mapped)

    def per_experiment(self, values: Sequence[Value]) -> Term:
        """Return a term that takes these numbers or parameters, one in each experiment."""
        if len(set(values)) == 1 and not isinstance(values[0], str):
            return self._graph.constant(values[0])
        if (key := tuple(values)) not in self._symbols:
            self._symbols[key] = symbol = self._graph.symbol()
            for experiment, value in enumerate(values):
                if isinstance(value, str):
                    self.parameter_maps[experiment][symbol] = self._indices[value]
                else:
                    self.numbers[experiment][symbol] = value
        return self._symbols[key]

    def shared(self, value: Value) -> Term:
        return self.per_experiment([value] * len(self.numbers))

    def chosen(self, choices: Sequence[Choice], translate: Translate) -> Term:
        """Return a term that is each of these in its own experiment."""
        groups = defaultdict[Node | Term, dict[int, Stencil | Term]](dict)
        for experiment, each in enumerate(choices):
            if each is not None:
                groups[each.shape if isinstance(each, Stencil) else each][experiment] = each
        first, *others = groups.values()
        term = self._of_group(first, translate)
        for group in others:
            applies = self.per_experiment([float(i in group) for i in range(len(choices))])
            term = self._graph.apply("if", applies, self._of_group(group, translate), term)
        return term

    def _of_group(self, group: Mapping[int, Stencil | Term], translate: Translate) -> Term:
        if isinstance(first := next(iter(group.values())), Term):
            return first
        rows = {i: each.values for i, each in group.items() if isinstance(each, Stencil)}
        holes = {}
        for hole, column in enumerate(zip(*rows.values(), strict=True)):
            unused = column[0] if len(set(column)) == 1 else 0.0  # So as to need no new symbol.
            values = [rows[i][hole] if i in rows else unused for i in range(len(self.numbers))]
            holes[f"{_HOLE}{hole}"] = self.per_experiment(values)
        return translate(first.shape, first.place, holes)
