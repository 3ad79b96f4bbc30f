"""What each id of a PEtab problem stands for, in every experiment, as a term."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from psoapps.core.errors import ExpressionError, InputError, unknown
from psoapps.core.variables import Variable
from psoapps.formats.petab.mathml import TIME, logarithm, piecewise
from psoapps.formats.petab.sbml import SbmlModel
from psoapps.formats.petab.tables import PetabRow
from psoapps.inputs.entry import Entry
from psoapps.ode.model import SETTLING, Event, Experiment, Model, State, uses
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.syntax import Apply, Name, Node

_RESTART = 1.0  # The kind of event that follows a preequilibration.
_LABELS = ("conditionId", "conditionName")
_SPELLINGS = {"Abs()": "abs()", "Max()": "max()", "Min()": "min()", "ceiling()": "ceil()"}


@dataclass(frozen=True)
class Pair:
    """The conditions of one experiment."""

    before: PetabRow | None
    during: PetabRow

    @property
    def name(self) -> str:
        return ":".join(row["conditionId"].text() for row in (self.before, self.during) if row)

    @property
    def columns(self) -> list[str]:
        rows = filter(None, (self.before, self.during))
        return [c for row in rows for c in row.cells if c not in _LABELS and row[c].value]


class Names:
    """A condition wins over the parameter table, and that over the SBML model."""

    def __init__(
        self, equations: SbmlModel, estimated: Sequence[str], fixed: Mapping[str, float],
        pairs: Sequence[Pair],
    ) -> None:  # fmt: skip
        self.graph = graph = Graph()
        self._equations, self._fixed, self._pairs = equations, fixed, pairs
        self._indices = {name: index for index, name in enumerate(estimated)}
        self._time, self._kind, self._unroller = graph.symbol(), graph.symbol(), Unroller(graph)
        self._states = {name: graph.symbol() for name in equations.rates}
        self._mapped_inputs: list[dict[Term, int]] = [{} for _ in pairs]
        self._numbers: list[dict[Term, float]] = [{} for _ in pairs]
        self._slots: dict[tuple[str | float, ...], Term] = {}
        self._meanings: dict[tuple[str, bool], Term | None] = {}  # None while it is being found.
        self._conditioned = {column for pair in pairs for column in pair.columns}

    def value(self, cell: Entry) -> str | float:
        """Of a cell that holds a number or a parameter: the number, or an estimated one's id."""
        if cell.is_number:
            return cell.number()
        name, equations = cell.text(), self._equations
        if name in self._indices or name in self._fixed:
            return self._fixed.get(name, name)
        given = equations.starts.get(name)
        varies = name in self._states or name in equations.rules or name in self._conditioned
        if isinstance(given, float) and not varies:
            return given
        known = [*self._indices, *self._fixed]
        raise cell.error(f"{unknown('parameter', name, known)} Add it to the parameter table.")

    def slot(self, values: Sequence[str | float]) -> Term:
        """A term with one of these values in each experiment."""
        if len(set(values)) == 1 and not isinstance(values[0], str):
            return self.graph.constant(values[0])
        if (key := tuple(values)) not in self._slots:
            self._slots[key] = symbol = self.graph.symbol()
            for value, parameter_map, numbers in zip(
                values, self._mapped_inputs, self._numbers, strict=True
            ):
                if isinstance(value, str):
                    parameter_map[symbol] = self._indices[value]
                else:
                    numbers[symbol] = value
        return self._slots[key]

    def shared(self, value: str | float) -> Term:
        return self.slot([value] * len(self._pairs))

    def term(
        self,
        node: Node,
        place: str,
        at_start: bool = False,
        local: Mapping[str, Term] | None = None,
    ) -> Term:
        made: dict[int, tuple[Node, Term]] = {}  # A function's argument may stand many times.

        def build(node: Node) -> Term:
            if id(node) not in made:
                made[id(node)] = node, translate(node)
            return made[id(node)][1]

        def translate(node: Node) -> Term:
            match node:
                case Name(name, "") if local and name in local:
                    return local[name]
                case Name(name, "") if name != "time" or self._defines(name):
                    return self._meaning(name, at_start)
                case Name() if node in (TIME, Name("time")):
                    return self.graph.constant(0) if at_start else self._time
                case Apply("log()", (value, base)):
                    return build(logarithm(value, base))
                case Apply("piecewise()", parts):
                    return build(piecewise(parts))
                case Apply(operation, parts) if operation not in ("list", "index", "slice"):
                    return self.graph.apply(
                        _SPELLINGS.get(operation, operation), *map(build, parts)
                    )
                case float():
                    return self.graph.constant(node)
            raise ExpressionError("this is not a PEtab formula. Use numbers, ids and functions.")

        try:
            return self._unroller.scalars(build(node))[0]
        except ExpressionError as error:
            raise InputError(f"{place}: {error}") from None

    def model(self, parameters: tuple[Variable, ...]) -> Model:
        """Call it last, when every formula has named what it needs."""
        places, states = self._equations.places, []
        for name, symbol in self._states.items():
            rate = self.term(self._equations.rates[name], places[name])
            kept = self._overridden(
                name, [pair.during for pair in self._pairs], partial(self._meaning, name, False)
            )
            states.append(State(name, symbol, rate, self._meaning(name, True), kept))
        for name in self._equations.steady_sizes:
            if uses([self._meaning(name, False)], [self._time, *self._states.values()]):
                raise InputError(
                    f"{places[name]}: compartments that vary by an assignment rule are not "
                    f"supported. Give {name!r} a rate rule, or hold its species as amounts."
                )
        tied = dict.fromkeys(
            symbol for parameter_map in self._mapped_inputs for symbol in parameter_map
        )
        restart = (Event(0.0, (_RESTART,)),)
        return Model(
            graph=self.graph,
            time=self._time,
            dynamic=bool(states),
            states=tuple(states),
            parameters=parameters,
            symbols=tuple(tied),
            covariates=tuple(symbol for symbol in self._slots.values() if symbol not in tied),
            facts=(self._kind,) * any(pair.before for pair in self._pairs),
            experiments=tuple(
                Experiment(
                    name=pair.name,
                    parameter_map=parameter_map,
                    numbers=numbers,
                    events=restart * bool(pair.before),
                    settles=bool(pair.before),
                )
                for pair, parameter_map, numbers in zip(
                    self._pairs, self._mapped_inputs, self._numbers, strict=True
                )
            ),
            outputs={},
        )

    def _defines(self, name: str) -> bool:
        return (
            name in self._equations.places
            or name in self._indices
            or name in self._fixed
            or name in self._conditioned
        )

    def _meaning(self, name: str, at_start: bool) -> Term:
        equations = self._equations
        if name in self._states and not at_start:
            return self._states[name]
        key = name, at_start or name not in equations.rules  # All else keeps its first value.
        if key not in self._meanings:
            if not self._defines(name):
                if name == "pi":
                    return self.graph.constant(math.pi)
                raise ExpressionError(
                    unknown("id", name, [*equations.places, *self._indices, *self._fixed])
                )
            self._meanings[key] = None
            if name in equations.rules:
                self._meanings[key] = self.term(
                    equations.rules[name], equations.places[name], at_start
                )
            else:
                self._meanings[key] = self._first_value(name)
        if (meaning := self._meanings[key]) is None:
            raise ExpressionError(f"the definition of {name!r} is circular. Break the circle.")
        return meaning

    def _first_value(self, name: str) -> Term:
        def usual() -> Term:
            if name in self._indices or name in self._fixed:
                return self.shared(self._fixed.get(name, name))
            place = self._equations.places.get(name, self._pairs[0].during[name].place)
            if (given := self._equations.starts.get(name)) is None:
                raise InputError(
                    f"{place}: {name!r} has no value. Give it one there, in the parameter table, "
                    "or in every condition."
                )
            return self.term(given, place, at_start=True)

        # A state's first value is that of the first of its conditions.
        before = self._overridden(name, [pair.before or pair.during for pair in self._pairs], usual)
        if name in self._states:
            return before
        during = self._overridden(name, [pair.during for pair in self._pairs], usual)
        if before is during:
            return during
        settling = self.graph.apply("==", self._kind, self.graph.constant(SETTLING))
        return self.graph.apply("if", settling, before, during)

    def _overridden(self, name: str, rows: Sequence[PetabRow], usual: Callable[[], Term]) -> Term:
        """By these conditions, one for each experiment."""
        given = [name not in _LABELS and bool(row[name].value) for row in rows]
        if not any(given):
            return usual()
        own = self.slot(
            [self.value(r[name]) if g else 0.0 for r, g in zip(rows, given, strict=True)]
        )
        if all(given):
            return own
        return self.graph.apply("if", self.slot(list(map(float, given))), own, usual())
