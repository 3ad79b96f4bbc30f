"""A model file's states: their rates and initial values, or the equations of a curve's unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Protocol

from psoapps.core.errors import listing, unknown
from psoapps.formats.model_file.conditions import Conditions
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import Group
from psoapps.inputs.entry import Entry
from psoapps.ode.model import State, uses
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.syntax import Apply, Node, parse


class ScalarReader(Protocol):
    """Turns a formula, or a `node` that stands in its place, into a term of one number."""

    def __call__(self, entry: Entry, node: Node | None = None) -> Term: ...


@dataclass
class StateReader:
    file: ModelFile
    groups: Sequence[Group]
    conditions: Conditions
    graph: Graph
    scalar: ScalarReader
    symbols: dict[str, Term] = field(default_factory=dict)  # Each state's, once it is bound.

    @cached_property
    def initial(self) -> dict[str, Entry]:
        """Return `initial`. With `nonmem` and without that key, every compartment starts empty."""
        if (keys := self.file.nonmem) and self.file.keys.keys().isdisjoint(("initial", "sbml")):
            return {name: Entry("0", keys.entry.place, name) for name in self.file.states}
        return self.file.section("initial")

    def dynamic(self) -> list[State]:
        file, initial, groups = self.file, self.initial, self.groups
        for given in (initial, *(group.initial for group in groups)):
            for name, entry in given.items():
                if name not in self.symbols:
                    raise entry.error(unknown("state", name, self.symbols))
        for group in groups:
            given = initial | group.initial
            if missing := [name for name in self.symbols if name not in given]:
                where = f" in {group.title}" if any(each.initial for each in groups) else ""
                raise file.keys.get("initial", file.dynamics).error(
                    f"there is no initial value for {listing(missing)}{where}. Add a number or a "
                    f"parameter, as in `initial: {{{missing[0]}: 0}}`."
                )
        for reaction in file.reactions:  # Read alone first, so that an error names the reaction.
            self.scalar(reaction.entry, reaction.rate)
        rates = {name: self.scalar(file.states[name], rate) for name, rate in file.rates.items()}
        return [
            State(name, symbol, rates[name], self.initial_value(name))
            for name, symbol in self.symbols.items()
        ]

    def initial_value(self, name: str, default: Callable[[], Term] | None = None) -> Term:
        """Return a state's initial value. `default` serves the experiments that give it none."""
        entries = [group.initial.get(name, self.initial.get(name)) for group in self.groups]
        varies = any(name in group.initial for group in self.groups)
        terms = []
        for entry in entries if varies else entries[:1]:
            if entry is None:
                assert default is not None
                terms.append(default())
                continue
            if isinstance(entry.value, dict):
                raise entry.error(
                    f"write a formula. To read it from the data, add `{name}0: {{column: COLUMN}}` "
                    f"under `constants`, and write `{name}: {name}0` here."
                )
            terms.append(self.scalar(entry))
            if uses(terms[-1:], self.symbols.values()):
                raise entry.error(
                    f"the initial value of {name!r} uses a state. Use parameters and constants, "
                    "as in {S: N - I0, I: I0}."
                )
        chosen, *others = dict.fromkeys(terms)
        for other in others:
            applies = self.conditions.covariate([term is other for term in terms])
            chosen = self.graph.apply("if", applies, other, chosen)
        return chosen

    def implicit(self) -> list[State]:
        """Return a curve's unknowns, in an order in which they can be solved one at a time."""
        entries, states, needs = self.file.section("implicit"), {}, {}
        for name, entry in entries.items():
            node = parse(entry)
            if not (isinstance(node, Apply) and node.operation == "=="):
                raise entry.error(f"write an equation with ==, as in `{name}: {name} == ...`.")
            residual = self.scalar(entry, Apply("-", node.arguments))
            used = [other for other, symbol in self.symbols.items() if uses([residual], [symbol])]
            if name not in used:
                raise entry.error(f"{name!r} is not in its own equation, so that can't give it.")
            states[name] = State(name, self.symbols[name], residual)
            needs[name] = [other for other in used if other != name]
        try:
            return [states[name] for name in TopologicalSorter(needs).static_order()]
        except CycleError as error:
            raise entries[error.args[1][0]].error(
                f"{listing(error.args[1][1:])} need each other, but equations are solved one at a "
                "time. Substitute one into the other."
            ) from None
