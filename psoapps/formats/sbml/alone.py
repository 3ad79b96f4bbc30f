"""An SBML file as a model to simulate by itself, with nothing to estimate."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from psoapps.core.blocks import Section, Table, Text
from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import number
from psoapps.formats.sbml.description import equation_blocks, model_equations
from psoapps.formats.sbml.model import SbmlModel, names_used
from psoapps.formats.sbml.reader import read_sbml
from psoapps.formats.sbml.terms import SbmlTerms
from psoapps.ode.model import Experiment, Model, Output, State
from psoapps.ode.sliding import with_sliding
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.syntax import Name

_MOST_ROWS = 200  # A longer table of constants would swamp the report.


@dataclass(frozen=True)
class SbmlSimulation:
    sbml: SbmlModel
    model: Model  # Its outputs are the columns.
    settings: Mapping[str, float]
    constraints: Mapping[str, Term]  # What must hold, by the words to use if it doesn't.

    @classmethod
    def read(
        cls, path: Path, given: Mapping[str, object], species: str | None, reactions: bool
    ) -> "SbmlSimulation":
        """Read a model, with `given` in place of some initial values."""
        sbml, graph = read_sbml(path, promote=True), Graph()
        graph.place, time = str(path), graph.symbol()
        settings = _checked(given, sbml)
        used = _used(sbml)

        def initial(name: str, own: Callable[[], Term]) -> Term:
            if name in settings:
                return graph.constant(settings[name])
            if sbml.initial[name] is None and name not in used:
                return graph.constant(math.nan)
            return own()

        terms = SbmlTerms(sbml, graph, time, initial=initial)
        names = [*sbml.species, *sbml.compartments, *sbml.parameters]
        columns = {
            name: terms.term(Name(name), sbml.places[name])
            for name in (*names, *(sbml.reactions if reactions else ()))
        }
        if species:
            columns |= {name: terms.species(name, species == "amounts") for name in sbml.species}
        if not columns:
            raise InputError(f"{path}: it has no species, compartment or parameter. Add some.")
        idle = State("", graph.symbol(), graph.constant(0), graph.constant(0))
        model = Model(
            graph=graph,
            time=time,
            dynamic=True,
            states=tuple(terms.states()) or (idle,),  # The integrators need one.
            parameters=(),
            symbols=(),
            triggers=terms.triggers(),
            experiments=(Experiment(parameter_map={}),),
            # The column t is the time's.
            outputs={"t (id)" if key == "t" else key: Output(x) for key, x in columns.items()},
        )
        return cls(sbml, with_sliding(model), settings, terms.constraints())

    @property
    def constants(self) -> dict[str, float]:
        """Return the parameters and compartments that never change."""
        values = {name: each.term.scalar for name, each in self.model.outputs.items()}
        return {name: x for name, x in values.items() if x is not None}

    def sections(self) -> list[Section]:
        files = ", ".join(path.name for path in self.sbml.paths)
        blocks = [Text(f"Read from {files}."), *equation_blocks(model_equations(self.sbml))]
        if rows := list(self.constants.items()):
            cut = f"These are the first {_MOST_ROWS} of {len(rows):,}." if rows[_MOST_ROWS:] else ""
            blocks.append(Table(["Constant", "Value"], rows[:_MOST_ROWS], cut))
        return [Section("The model", blocks)]


def _checked(given: Mapping[str, object], sbml: SbmlModel) -> dict[str, float]:
    for name in given:
        if name in sbml.rules:
            raise InputError(
                f"{sbml.places[name]}: a rule or kinetic law gives {name!r} at all times, so it "
                "can't be set. Set what its formula uses."
            )
        if name not in sbml.places:
            free = [each for each in sbml.places if each not in sbml.rules]
            raise InputError(f"{sbml.paths[0]}: can't set an {unknown('id', name, free)}")
    return {name: number().read(f"--set {name}", value) for name, value in given.items()}


def _used(sbml: SbmlModel) -> set[str]:
    """Return the states, and the ids in any formula. Any other id can do without a value."""
    formulas = [*sbml.initial.values(), *sbml.rules.values(), *sbml.rates.values()]
    formulas += [each.condition for each in sbml.constraints]
    for event in sbml.events:
        formulas += [event.condition, event.delay, event.priority, *event.assignments.values()]
    used = {found.name for each in formulas if each is not None for found in names_used(each)}
    return used | sbml.rates.keys()
