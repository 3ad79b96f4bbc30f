"""An SBML model as plain formulas, which outlive libSBML's document."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from psoapps.symbolic.syntax import Node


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
