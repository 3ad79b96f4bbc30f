"""A problem file's `minimize` and `maximize`, with their names and units."""

from collections.abc import Container, Mapping

from psoapps.core import capacity
from psoapps.core.problem import Objective
from psoapps.inputs.entry import Entry
from psoapps.problems.user.keys import PROBLEM_KEYS
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import is_name

_PREFIX = "_objective"  # The start of the objectives' internal names.


def objective_entries(root: Entry, keys: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return the objectives under internal names, which end in `min` or `max`."""
    goals = {key: keys[key] for key in keys if key in ("minimize", "maximize")}
    entries: dict[str, Entry] = {}
    for key, goal in goals.items():
        listed = goal.value.values() if isinstance(goal.value, dict) else [goal]
        entries |= {f"{_PREFIX}{i}{key[:3]}": entry for i, entry in enumerate(listed)}
    if not entries:
        raise root.error("there is no objective. Add `minimize: EXPRESSION`.")
    *_, last = entries.values()
    names = [entry.key for entry in entries.values()]
    capacity.OBJECTIVES.require(len(names), last.place)
    if len(names) > 1 and len(set(names) - set(goals)) < len(names):
        raise last.error(
            "several objectives need a name each. Write `minimize: {cost: ...}` and `maximize: "
            "{life: ...}`."
        )
    return entries


def shown_name(objective: Entry) -> str:
    """Return the name that the user gave an objective, or else "objective"."""
    return "objective" if objective.key in PROBLEM_KEYS else objective.key


def described_objectives(
    entries: Mapping[str, Entry], keys: Mapping[str, Entry], measured: Container[str]
) -> tuple[Objective, ...]:
    """Return each objective's name, direction and unit."""
    names, stated = [entry.key for entry in entries.values()], keys.get("unit")
    if len(entries) == 1:
        [(own, entry)] = entries.items()
        name = shown_name(entry) if is_name(entry.key) else "objective"
        if name == "objective" and isinstance(entry.value, str) and entry.value in measured:
            name = entry.value
        unit = " ".join(stated.text().split()) if stated else ""
        return (Objective(name, own.endswith("max"), unit),)
    if stated and isinstance(stated.value, str):
        raise stated.error(f"whose unit is this? Write `unit: {{{names[0]}: {stated.value}}}`.")
    units = {name: e.text() for name, e in stated.mapping(names).items()} if stated else {}
    return tuple(
        Objective(entry.key, own.endswith("max"), units.get(entry.key, ""))
        for own, entry in entries.items()
    )


def objective_terms(
    entries: Mapping[str, Entry], scope: Scope, named: dict[str, Term]
) -> list[Term]:
    """Return each objective as one number. That of a function is taken out of `named`."""
    terms = []
    for name, entry in entries.items():
        term = named.pop(name) if callable(entry.value) else scope.term(entry)
        if term.size > 1:
            raise entry.error(
                f"the objective has {term.size} entries. Make it one number, with sum( ) or "
                "max( ). For a trade-off, name each: `{cost: ..., mass: ...}`."
            )
        terms.append(scope.graph.apply("sum()", term) if term.shape else term)
    return terms
