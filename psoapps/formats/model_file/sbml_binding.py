"""The joining of an SBML model's ids with the names of the model file that refers to it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from psoapps.core.errors import InputError
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.sbml_key import SbmlKey
from psoapps.formats.sbml.terms import SbmlTerms
from psoapps.inputs.entry import Entry
from psoapps.ode.model import Model, Output, State, Trigger, uses
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Name

# From a state, and a function that gives its value where `initial` has none, to its initial value.
InitialOf = Callable[[str, Callable[[], Term]], Term]


class SbmlBinding:
    """Ids and `let` formulas may use each other, so each is translated when it is first needed.

    A parameter or constant that has a state's id is its initial value. The name means that value in
    `initial`, `derived` and `constraints`, and the state elsewhere.
    """

    def __init__(
        self,
        file: ModelFile,
        key: SbmlKey,
        scope: Scope,
        read: Callable[[Entry, Name | None], Term],
        initial_of: InitialOf,
        times: tuple[Term, Term],
    ) -> None:
        """The file's parameters, constants and inputs must be bound. `times` are t and t0."""
        self._key, self._scope, self._initial_of = key, scope, initial_of
        places = key.model.places
        self._given = {n: read(e, Name(n)) for n, e in key.valued.items() if n in places}
        self.starts = {name: term for name, term in self._given.items() if name in key.states}
        self.terms = terms = SbmlTerms(
            key.model,
            scope.graph,
            times[0],
            initial=self._initial,
            settable=key.states,
            start_time=times[1],
            driven={name: partial(read, key.driving[name], Name(name)) for name in key.driven},
        )
        for name in key.names:
            if name not in key.driving and (name in self.starts or name not in self._given):
                scope.defer(name, partial(terms.term, Name(name), places[name]))
        for section, own in (("let", {}), ("derived", self.starts)):
            for name, entry in file.section(section).items():
                scope.defer(name, partial(self._formula, entry, own))

    def states(self) -> list[State]:
        """Return the states under their ids, by which doses find them."""
        pairs = zip(self.terms.symbols, self.terms.states(), strict=True)
        return [replace(state, name=name) for name, state in pairs]

    def trigger(self, own: Trigger) -> Trigger:
        """Return an event of the file, with its assignments read as those of an SBML event."""
        names = {symbol: name for name, symbol in self.terms.symbols.items()}
        new = {names[symbol]: term for symbol, term in own.assignments.items()}
        return replace(own, assignments=self.terms.changes(new))

    def outputs(self) -> dict[str, Output]:
        places = self._key.model.places
        return {n: Output(self.terms.term(Name(n), places[n])) for n in self._key.observed}

    def renamed(self, model: Model) -> Model:
        """Return the model with names that say which of its states are amounts."""
        names = {state.symbol: state.name for state in self.terms.states()}
        states = (replace(s, name=names.get(s.symbol, s.name)) for s in model.states)
        return replace(model, states=tuple(states))

    def values(self, changing: Sequence[Term], initial: Collection[str]) -> dict[str, Term]:
        """Return the initial value of each id that the file sets, unless it makes it change."""
        names = [*self._given, *initial]
        names += [name for name in self._key.driven if not uses([self.terms.value(name)], changing)]
        return {name: self.terms.value(name, at_start=True) for name in names}

    def _formula(self, entry: Entry, meanings: Mapping[str, Term]) -> Term:
        with self._scope.also(meanings):
            return self._scope.term(entry)

    def _initial(self, name: str, own: Callable[[], Term]) -> Term:
        def default() -> Term:
            if name in self._given:
                return self._given[name]
            if self._key.model.initial[name] is None:
                raise InputError(
                    f"{self._key.model.places[name]}: {name!r} has no value. Give it one there, or "
                    "under the model file's `constants` or `parameters`."
                )
            return own()

        with self._scope.also(self.starts):
            return self._initial_of(name, default)
