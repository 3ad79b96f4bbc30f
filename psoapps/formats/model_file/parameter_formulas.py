"""A model file's `derived` and `constraints`: formulas that are the same in every row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

from psoapps.formats.model_file.conditions import Conditions
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.states import ScalarReader
from psoapps.ode.model import ParameterConstraint, uses
from psoapps.symbolic.graph import Term
from psoapps.symbolic.rules import build_limits, read_rules
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Name


@dataclass(frozen=True)
class ParameterFormulas:
    file: ModelFile
    groups: Sequence[Group]
    conditions: Conditions
    scope: Scope
    unroller: Unroller
    scalar: ScalarReader
    changing: Sequence[Term]  # The symbols that change from row to row, which none may use.

    def derived(self) -> dict[str, tuple[Term, int]]:
        """Return the derived quantities, with a copy per experiment of any that varies."""
        derived, differing = dict[str, tuple[Term, int]](), self.conditions.varying_symbols
        for name, entry in self.file.section("derived").items():
            if uses([term := self.scalar(entry, Name(name))], self.changing):
                raise entry.error(
                    f"{name!r} changes from row to row, but a derived quantity is one number. Use "
                    "parameters and constants alone, or move it to `let`."
                )
            if uses([term], differing):
                derived |= {f"{name}[{own}]": (term, i) for own, i in self._subjects.items()}
            else:
                derived[name] = term, 0
        return derived

    def constraints(
        self, parameters: Sequence[Term], starts: Mapping[str, Term]
    ) -> Iterator[ParameterConstraint]:
        """Yield the constraints, with a copy per experiment of any that varies.

        `starts` holds what the names of an SBML model's states mean in them.
        """
        rules = read_rules(self.file.keys.get("constraints"))
        if asked := next((rule.reliability for rule in rules if rule.reliability), None):
            raise asked.error("`reliability` is for design problems. Remove it from this model.")
        with self.scope.also(starts):
            built = list(build_limits(rules, self.scope))
        for rule, each in zip(rules, built, strict=True):
            values, limits = (self.unroller.scalars(side) for side in (each.value, each.limit))
            if uses([*values, *limits], self.changing):
                raise rule.entry.error(
                    f"{rule.name!r} changes from row to row, but a constraint holds between "
                    "parameters. Use parameters and constants alone."
                )
            if not uses([*values, *limits], parameters):
                raise rule.entry.error(f"{rule.name!r} has no parameter in it. Remove it.")
            for constraint, *sides in zip(each.constraints, cycle(values), cycle(limits)):
                if not uses(sides, self.conditions.varying_symbols):
                    yield ParameterConstraint(constraint, sides[0], sides[1], 0)
                    continue
                for subject, number in self._subjects.items():
                    own = replace(constraint, name=f"{constraint.name}[{subject}]")
                    yield ParameterConstraint(own, sides[0], sides[1], number)

    @property
    def _subjects(self) -> dict[str, int]:
        """Return the first experiment of each name, since a subject's occasions share one."""
        firsts: dict[str, int] = {}
        for number, group in enumerate(self.groups):
            firsts.setdefault(group.name, number)
        return firsts
