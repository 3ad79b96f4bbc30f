"""A problem file's tolerances and uncertain constants, as columns after its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from psoapps.core import capacity
from psoapps.core.errors import listing
from psoapps.core.problem import Objective
from psoapps.core.uncertainty import WORST, RandomInput, Scatter
from psoapps.core.variables import Variable
from psoapps.inputs.entry import Entry
from psoapps.inputs.table_constants import TableConstants, read_table_constants
from psoapps.inputs.text import canonical
from psoapps.inputs.uncertainty import read_robust, read_tolerance, read_uncertain
from psoapps.inputs.variables import Expand, VariableDeclaration
from psoapps.symbolic.graph import Term, topological_order
from psoapps.symbolic.rules import Limit
from psoapps.symbolic.scope import Scope

_NOTHING_SCATTERS = "Give a variable a `tolerance`, or list a constant under `uncertain`."


@dataclass
class RandomInputs:
    """Reads the random inputs, and binds each name to its value as made."""

    scope: Scope
    first: int
    expand: Expand
    inputs: list[RandomInput] = field(default_factory=list)
    # The variables and uncertain constants, as the user's code gets them.
    arguments: list[VariableDeclaration] = field(default_factory=list)
    tables: TableConstants = field(default_factory=TableConstants)
    _unbounded: dict[Term, str] = field(default_factory=dict)  # The names of those without limit.

    def bind(
        self,
        declared: Sequence[VariableDeclaration],
        variables: Mapping[str, Entry],
        uncertain: Mapping[str, Entry],
        folder: Path,
    ) -> None:
        graph, column = self.scope.graph, 0
        self.arguments, self.tables = list(declared), read_table_constants(uncertain, folder, False)
        meanings = {}  # They are bound last, so that no distribution can depend on another.
        for name, entry in uncertain.items():
            shape, inputs = read_uncertain(name, entry, folder, self.tables, self.expand)
            meanings[name] = self._columns(name, shape, inputs, entry)
            self.arguments.append(VariableDeclaration(name, shape, list(map(_fixed, inputs))))
        for number, (each, entry) in enumerate(zip(declared, variables.values(), strict=True)):
            stated = entry.mapping().get("tolerance") if isinstance(entry.value, dict) else None
            if stated is not None:
                inputs = read_tolerance(each, stated, column, self.expand)
                chosen = graph.columns(column, each.shape)
                error = self._columns(each.name, each.shape, inputs, stated)
                error = graph.apply("*", chosen, error) if inputs[0].relative else error
                meanings[each.name] = graph.apply("+", chosen, error)
                reals = [replace(v, step=0.0, choices=()) for v in each.variables]
                self.arguments[number] = replace(each, variables=reals)
            column += len(each.variables)
        for name, term in meanings.items():
            self.scope.bind(name, term)

    def _columns(
        self, name: str, shape: tuple[int, ...], inputs: list[RandomInput], entry: Entry
    ) -> Term:
        term = self.scope.graph.columns(self.first + len(self.inputs), shape)
        self.inputs += inputs
        capacity.RANDOM_INPUTS.require(len(self.inputs), entry.place)
        if not all(each.bounded for each in inputs):
            self._unbounded[term] = name
        return term

    @property
    def variables(self) -> list[Variable]:
        return list(map(_fixed, self.inputs))

    @property
    def uncertainty(self) -> Scatter | None:
        return Scatter(self.first, tuple(self.inputs)) if self.inputs else None

    def follow(self, outputs: Mapping[str, Term], passed: set[str]) -> None:
        """Note that the user's code makes these outputs from the names that it is passed."""
        if names := [name for name in self._unbounded.values() if canonical(name) in passed]:
            self._unbounded |= dict.fromkeys(outputs.values(), names[0])

    def with_goals(
        self,
        robust: Entry | None,
        objectives: Sequence[Objective],
        terms: Sequence[Term],
        limits: Sequence[Limit],
    ) -> tuple[Scatter | None, list[str]]:
        """Return the uncertainty with what is asked of the objectives, and any warnings."""
        reliable = [(each, each.reliability) for each in limits if each.reliability]
        if (uncertainty := self.uncertainty) is None:
            if asked := robust or next((entry for _, entry in reliable), None):
                raise asked.error(
                    f"`{asked.key}` needs something that scatters. {_NOTHING_SCATTERS}"
                )
            return None, []
        for limit, entry in reliable:
            if limit.constraints[0].reliability == WORST:
                self._require_bounded(limit.slack, entry, "a reliability such as 0.9999")
        names, maximized = [o.name for o in objectives], [o.maximize for o in objectives]
        quantiles, warnings = read_robust(robust, names, maximized), []
        for objective, term, quantile in zip(objectives, terms, quantiles, strict=True):
            if robust and quantile in (0, WORST):
                self._require_bounded(term, robust, "a quantile")
            elif robust and quantile and (quantile - 0.5) * (objective.maximize - 0.5) > 0:
                warnings.append(
                    f"{robust.place}: the {quantile:g} quantile is the lucky side of the "
                    f"{objective.name}. For a value that {max(quantile, 1 - quantile):.4g} of all "
                    f"cases meet, write `quantile: {1 - quantile:.6g}`."
                )
        return replace(uncertainty, quantiles=tuple(quantiles)), warnings

    def _require_bounded(self, term: Term, entry: Entry, instead: str) -> None:
        used = topological_order([term])
        if names := dict.fromkeys(self._unbounded[t] for t in used if t in self._unbounded):
            raise entry.error(
                f"there is no worst case, since {listing(names)} can scatter without limit. Make "
                f"that scatter `uniform`, or ask for {instead}."
            )


def _fixed(each: RandomInput) -> Variable:
    name = each.name if each.variable is None else f"{each.name} error"
    return Variable(name, each.centre, each.centre, internal=True, random=True)
