"""An SBML model's equations, typeset for a report."""

from collections.abc import Mapping, Sequence

from psoapps.core.blocks import Block, Equations, Math
from psoapps.formats.sbml.model import TIME, SbmlEvent, SbmlModel
from psoapps.symbolic.syntax import Apply, Name, Node
from psoapps.symbolic.typeset import derivative, name, operator, row, typeset

_MOST_LINES, _MOST_NODES = 60, 400  # More would swamp the report.

Sides = Sequence[tuple[Math, Node]]


def model_equations(
    sbml: SbmlModel, starts: str = "Initial values in the SBML file"
) -> dict[str, Sides]:
    """Return the two sides of each equation, under captions. `starts` is one of those."""
    given = ((key, sbml.initial[key]) for key in sbml.rates)
    return {
        "": [(derivative(key), rate) for key, rate in sbml.rates.items()],
        "Reactions and rules": [(name(key), rule) for key, rule in sbml.rules.items()],
        starts: [(name(key), start) for key, start in given if start is not None],
        "Events": [side for event in sbml.events for side in _event_sides(event)],
    }


def equation_blocks(groups: Mapping[str, Sides]) -> list[Block]:
    blocks: list[Block] = []
    for caption, sides in groups.items():
        if shown := [(left, _typeset(node)) for left, node in sides[:_MOST_LINES]]:
            cut = f" (the first {len(shown)} of {len(sides):,})" if sides[_MOST_LINES:] else ""
            blocks.append(Equations(shown, caption + cut))
    return blocks


def _event_sides(event: SbmlEvent) -> Sides:
    when = [operator("when"), _typeset(event.condition), operator(":")]
    if event.delay is not None:
        when = [_typeset(event.delay), operator("after"), *when[1:]]
    return [(row(*when, name(key)), new) for key, new in event.assignments.items()]


def _typeset(node: Node) -> Math:
    left = _MOST_NODES

    def plain(part: Node) -> Node:
        nonlocal left
        if (left := left - 1) < 0:
            raise RecursionError
        if isinstance(part, Apply):
            return Apply(part.operation, tuple(map(plain, part.arguments)))
        return Name("t") if part == TIME else part

    try:
        return typeset(plain(node))
    except RecursionError:
        return Math("number", "(too long to show)")
