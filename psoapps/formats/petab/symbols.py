"""The term that each id of a PEtab problem stands for, in every experiment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from psoapps.core.errors import InputError, unknown
from psoapps.formats.petab.parameters import ParameterTable
from psoapps.formats.petab.tables import PetabRow
from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.terms import SbmlTerms
from psoapps.inputs.entry import Entry
from psoapps.ode.model import PREEQUILIBRATION, Event, Experiment, Model
from psoapps.ode.sliding import with_sliding
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.syntax import Node

_END_OF_PREEQUILIBRATION = Event(0.0, (1.0,))  # This event applies the simulation condition.
LABELS = ("conditionId", "conditionName")


@dataclass(frozen=True)
class ConditionPair:
    """The preequilibration and simulation conditions of one experiment."""

    preequilibration: PetabRow | None
    simulation: PetabRow

    @property
    def name(self) -> str:
        rows = filter(None, (self.preequilibration, self.simulation))
        return ":".join(row["conditionId"].text() for row in rows)

    @property
    def columns(self) -> list[str]:
        rows = filter(None, (self.preequilibration, self.simulation))
        return [c for row in rows for c in row.cells if c not in LABELS and row[c].value]


class SymbolTable:
    """The ids' values: conditions override the parameter table, which overrides the SBML model."""

    def __init__(
        self, sbml: SbmlModel, parameters: ParameterTable, pairs: Sequence[ConditionPair]
    ) -> None:
        self.graph = graph = Graph()
        self._sbml, self._parameters, self._pairs = sbml, parameters, pairs
        self._indices = {each.name: index for index, each in enumerate(parameters.variables)}
        # An estimated parameter stands for its own id here, and a fixed one for its value.
        self._table: dict[str, str | float] = {name: name for name in self._indices}
        self._table |= parameters.fixed
        self._time, self._kind = graph.symbol(), graph.symbol()
        self._parameter_maps: list[dict[Term, int]] = [{} for _ in pairs]
        self._covariates: list[dict[Term, float]] = [{} for _ in pairs]
        self._inputs: dict[tuple[str | float, ...], Term] = {}
        cells = {column: pair.simulation[column] for pair in pairs for column in pair.columns}
        self._condition_ids = set(cells)
        outside = dict.fromkeys(self._table, "the parameter table")
        outside |= {column: cell.place for column, cell in cells.items()}
        self._terms = SbmlTerms(
            sbml, graph, self._time, initial=self._initial_value, outside=outside
        )
        self._states = self._terms.symbols

    def value(self, cell: Entry) -> str | float:
        """Return a cell's number, or the id of the estimated parameter that it names."""
        if cell.is_number:
            return cell.number()
        name, sbml = cell.text(), self._sbml
        if name in self._table:
            return self._table[name]
        given = sbml.initial.get(name)
        varies = name in self._states or name in sbml.rules or name in self._condition_ids
        if isinstance(given, float) and not varies:
            return given
        cause = unknown("parameter", name, self._table)
        raise cell.error(f"{cause} Add it to the parameter table.")

    def per_experiment(self, values: Sequence[str | float]) -> Term:
        """Return a term that takes these numbers or parameters, one in each experiment."""
        if len(set(values)) == 1 and not isinstance(values[0], str):
            return self.graph.constant(values[0])
        if (key := tuple(values)) not in self._inputs:
            self._inputs[key] = symbol = self.graph.symbol()
            for experiment, value in enumerate(values):
                if isinstance(value, str):
                    self._parameter_maps[experiment][symbol] = self._indices[value]
                else:
                    self._covariates[experiment][symbol] = value
        return self._inputs[key]

    def shared(self, value: str | float) -> Term:
        return self.per_experiment([value] * len(self._pairs))

    def term(
        self, node: Node, place: str, at_start: bool = False, local: dict[str, Term] | None = None
    ) -> Term:
        return self._terms.term(node, place, at_start, local)

    def model(self) -> Model:
        """Return the model. Call this last, since translating a formula can add inputs to it."""
        terms, conditions = self._terms, [pair.simulation for pair in self._pairs]
        new = {
            name: self._overridden(name, conditions, partial(terms.value, name))
            for name in self._states
            if name in self._condition_ids
        }
        jumps = terms.changes(new, keep_concentrations=True)
        states = [replace(s, jump=jumps.get(s.symbol, s.symbol)) for s in terms.states()]
        triggers = terms.triggers()
        mapped = dict.fromkeys(symbol for indices in self._parameter_maps for symbol in indices)
        experiments = []
        for pair, indices, values in zip(
            self._pairs, self._parameter_maps, self._covariates, strict=True
        ):
            each = Experiment(name=pair.name, parameter_map=indices, numbers=values)
            if pair.preequilibration:
                each = replace(each, events=(_END_OF_PREEQUILIBRATION,), preequilibrate=True)
            experiments.append(each)
        model = Model(
            graph=self.graph,
            time=self._time,
            dynamic=bool(states),
            states=tuple(states),
            parameters=tuple(self._parameters.variables),
            symbols=tuple(mapped),
            covariates=tuple(symbol for symbol in self._inputs.values() if symbol not in mapped),
            event_symbols=(self._kind,)
            if any(pair.preequilibration for pair in self._pairs)
            else (),
            experiments=tuple(experiments),
            triggers=triggers,
            outputs={},
        )
        return with_sliding(model)

    def _initial_value(self, name: str, own: Callable[[], Term]) -> Term:
        def default() -> Term:
            if name in self._table:
                return self.shared(self._table[name])
            if self._sbml.initial.get(name) is None:
                place = self._sbml.places.get(name, self._pairs[0].simulation[name].place)
                raise InputError(
                    f"{place}: {name!r} has no value. Give it one there, in the parameter table, "
                    "or in every condition."
                )
            return own()

        first_conditions = [pair.preequilibration or pair.simulation for pair in self._pairs]
        before = self._overridden(name, first_conditions, default)
        if name in self._states:  # An event applies the simulation condition to a state.
            return before
        after = self._overridden(name, [pair.simulation for pair in self._pairs], default)
        if before is after:
            return after
        preequilibrating = self.graph.apply("==", self._kind, self.graph.constant(PREEQUILIBRATION))
        return self.graph.apply("if", preequilibrating, before, after)

    def _overridden(self, name: str, rows: Sequence[PetabRow], default: Callable[[], Term]) -> Term:
        """Return an id's value under these conditions, one for each experiment."""
        given = [name not in LABELS and bool(row[name].value) for row in rows]
        if not any(given):
            return default()
        own = self.per_experiment([self.value(r[name]) if r[name].value else 0.0 for r in rows])
        if all(given):
            return own
        return self.graph.apply("if", self.per_experiment(list(map(float, given))), own, default())
