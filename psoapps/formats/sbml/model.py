"""An SBML model as plain formulas, which outlive libSBML's document."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from psoapps.symbolic.syntax import Apply, Name, Node

# A name with an attribute is no id, but something from outside the model that changes in time.
TIME = Name("time", "symbol")


@dataclass(frozen=True, kw_only=True)
class SbmlEvent:
    name: str  # Its id, file and line.
    place: str
    condition: Node
    assignments: Mapping[str, Node]
    delay: Node | None
    priority: Node | None
    persistent: bool
    initial_value: bool  # What the condition was before the start.
    values_from_trigger_time: bool


class SbmlConstraint(NamedTuple):
    name: str  # Its id, file and line.
    condition: Node
    message: str


@dataclass
class SbmlModel:
    """A model's formulas by id. A species is a concentration, unless declared as an amount."""

    initial: dict[str, Node | None] = field(default_factory=dict)  # None means not given.
    rules: dict[str, Node] = field(default_factory=dict)  # Assignment rules and kinetic laws.
    # The time derivative of each species without a rule, and of what a rate rule or event sets.
    rates: dict[str, Node] = field(default_factory=dict)
    # The amount per time that reactions make of each species that has no rule of either kind.
    production: dict[str, Node] = field(default_factory=dict)
    events: list[SbmlEvent] = field(default_factory=list)
    places: dict[str, str] = field(default_factory=dict)  # The file and line of each definition.
    species: dict[str, str] = field(default_factory=dict)  # Each one's compartment.
    concentrations: set[str] = field(default_factory=set)  # The species that aren't amounts.
    compartments: list[str] = field(default_factory=list)
    points: set[str] = field(default_factory=set)  # The compartments of no dimensions.
    parameters: list[str] = field(default_factory=list)  # The global ones.
    reactions: list[str] = field(default_factory=list)
    constraints: list[SbmlConstraint] = field(default_factory=list)
    title: str = ""
    text: str = field(default="", repr=False)  # Its XML, with any submodels written out.
    paths: list[Path] = field(default_factory=list)  # Its own file, then those of external models.

    @property
    def unchecked_constraints(self) -> list[str]:
        """Return the warning that a fit gives, if the model has constraints."""
        return [
            f"A fit does not enforce {each.name}, or any other SBML constraint. Simulate the "
            "fitted model to check them."
            for each in self.constraints[:1]
        ]

    def varies(self, name: str, states: Container[str]) -> bool:
        """Return whether an id is one of these, or follows one or the time by assignment rules."""
        seen, waiting = {name}, [Name(name)]
        while waiting:
            if (found := waiting.pop()).attribute or found.name in states:
                return True
            for each in names_used(self.rules.get(found.name, 0.0)):
                if each.attribute or each.name not in seen:
                    seen.add(each.name)
                    waiting.append(each)
        return False


def names_used(node: Node) -> Iterator[Name]:
    """Yield a formula's names. A part that it has many times is visited once."""
    seen, waiting = set[int](), [node]
    while waiting:
        if isinstance(part := waiting.pop(), Name):
            yield part
        elif isinstance(part, Apply) and id(part) not in seen:
            seen.add(id(part))
            waiting += part.arguments
