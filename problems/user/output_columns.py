"""A problem's outputs, from code or from a table, as columns after its variables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from psoapps.inputs.entry import Entry
from psoapps.inputs.shapes import entry_names
from psoapps.inputs.text import canonical
from psoapps.problems.user.functions import Function
from psoapps.problems.user.objectives import shown_name
from psoapps.problems.user.outputs import Shapes
from psoapps.symbolic.graph import Term
from psoapps.symbolic.rules import ConstraintRule
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import names_in, parse


@dataclass
class OutputColumns:
    """Finds which outputs the formulas need, and binds each output's name to its columns."""

    scope: Scope
    let: Mapping[str, Entry]
    objectives: Mapping[str, Entry]
    rules: Sequence[ConstraintRule]
    terms: dict[str, Term] = field(default_factory=dict)
    # The name of each column. It is empty for an output that is only shown.
    names: list[str] = field(default_factory=list)

    @property
    def inline(self) -> dict[str, Entry]:
        """Return the formulas that are Python functions, each of which gives one output."""
        return {n: e for n, e in {**self.let, **self.objectives}.items() if callable(e.value)}

    def required(self, functions: Sequence[Function]) -> set[str]:
        """Return the names that the user's code must supply, since nothing else defines them."""
        entries = (*self.let.values(), *self.objectives.values())
        nodes = [parse(entry) for entry in entries if not callable(entry.value)]
        nodes += [side for rule in self.rules for side in (rule.left, rule.right)]
        names = [name for node in nodes for name in names_in(node) if not self.scope.knows(name)]
        names += [each.output for each in functions if each.output]
        return set(map(canonical, names))

    def bind(
        self, shapes: Shapes, places: Mapping[str, Entry], needed: Collection[str], first: int
    ) -> None:
        """Lay the outputs out from column `first`. `needed` holds canonical names."""
        inline = self.inline
        if missing := [name for name in inline if name not in shapes]:
            raise inline[missing[0]].error(
                "the function must return a number or a list of numbers."
            )
        for name, shape in shapes.items():
            if name not in inline:
                self.scope.declare(name, places[name])
            self.terms[name] = self.scope.graph.columns(first + len(self.names), shape)
            self.scope.bind(name, self.terms[name])
            shown = shown_name(self.objectives[name]) if name in self.objectives else name
            is_needed = canonical(name) in needed
            self.names += [each if is_needed else "" for each in entry_names(shown, shape)]

    def with_failure_flag(self, objective: Term, first: int) -> Term:
        """Add a last column that is NaN on failure, even if the objective uses no output."""
        flag = self.scope.graph.columns(first + len(self.names), ())
        self.names.append("")
        return self.scope.graph.apply("+", objective, flag)


def measured_outputs(stated: Entry) -> dict[str, Entry]:
    """Return the names under `measured`, each with the place that gives it."""
    if len({each.text() for each in stated.listed()}) < max(len(stated.listed()), 1):
        raise stated.error("list each measured output once, as in `measured: [yield, purity]`.")
    return {each.text(): each for each in stated.listed()}
