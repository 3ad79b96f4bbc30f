"""A large design in brief: each long array of variables, and each rule, taken as a whole."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.entries import Entries, grouped
from psoapps.core.problem import Constraint
from psoapps.core.space import Space
from psoapps.core.variables import Variable

LONGEST_LISTED = 16  # An array with more entries is drawn or counted, and not listed.
_ON_BOUND = 1e-7  # This is a share of the variable's range.


@dataclass(frozen=True)
class VariableSummary:
    """A permutation, a long vector or matrix, or else one scalar variable."""

    name: str
    entries: list[Variable]
    values: Vector  # These three have the array's shape.
    lower: Vector
    upper: Vector
    at_lower: int  # The number of entries that lie on that bound.
    at_upper: int

    @property
    def is_order(self) -> bool:
        return bool(self.entries[0].permutation)

    @property
    def is_on_off(self) -> bool:
        whole = all(each.discrete and not each.labels for each in self.entries)
        return whole and bool(np.isin([self.lower, self.upper, self.values], (0, 1)).all())


@dataclass(frozen=True)
class RuleSummary:
    """A rule with many entries, or else one constraint."""

    name: str
    positions: list[int]  # The indices of its constraints.
    shape: tuple[int, ...]
    tightest: int  # The index of the constraint with the least margin.
    active: int
    violated: int


def summarise_variables(space: Space, values: Vector) -> list[VariableSummary]:
    lower, upper = np.array([variable.bounds for variable in space.variables]).T
    tolerance = _ON_BOUND * np.array([variable.span for variable in space.variables])
    orders = {variable.permutation for variable in space.variables}
    return [
        VariableSummary(
            name=name,
            entries=[space.variables[position] for position in own],
            values=values[own].reshape(shape),
            lower=lower[own].reshape(shape),
            upper=upper[own].reshape(shape),
            at_lower=int((np.abs(values[own] - lower[own]) <= tolerance[own]).sum()),
            at_upper=int((np.abs(values[own] - upper[own]) <= tolerance[own]).sum()),
        )
        for name, own, shape in listed_groups(space.names, whole=orders)
    ]


def summarise_rules(
    constraints: Sequence[Constraint], relative_margins: Vector, states: Sequence[str]
) -> list[RuleSummary]:
    # A violation comes first, even if another entry misses a smaller limit by a larger share.
    ranks = np.lexsort((relative_margins, np.array(states, str) != "violated")).argsort()
    summaries = []
    for name, own, shape in listed_groups([each.name for each in constraints]):
        tightest, seen = own[ranks[own].argmin()], [states[position] for position in own]
        counts = seen.count("active"), seen.count("violated")
        summaries.append(RuleSummary(name, own, shape, tightest, *counts))
    return summaries


def listed_groups(names: Sequence[str], whole: Container[str] = ()) -> list[Entries]:
    """Return what a report lists: long arrays, those named in `whole`, and all other entries."""
    listed = []
    for group in grouped(names):
        if len(group.positions) > LONGEST_LISTED or group.name in whole:
            listed.append(group)
        else:
            listed += [Entries(names[position], [position], ()) for position in group.positions]
    return listed
