"""The `constraints` of a problem or a model, from written rules to scaled slacks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError
from psoapps.core.problem import Constraint, Relation
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import FORMULA, TEXT, Keys, described, either, list_of, named, record
from psoapps.symbolic.constants import constant_number
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import RELATIONS, Apply, Node, parse

RULE_KEYS: Keys = {
    "rule": described("A comparison with <=, >= or ==, such as stress <= 30000.", TEXT),
    "scale": described("The size that the slack is divided by, to give the margin.", FORMULA),
    "unit": described("The unit of its sides, for the report.", TEXT),
    "reliability": described("For a design, the chance that it must hold, as in 0.999.", FORMULA),
}
RULES = either(named(TEXT, record(RULE_KEYS, "rule")), list_of(TEXT))
_MIRRORED: dict[str, Relation] = {"<=": ">=", ">=": "<=", "==": "=="}


@dataclass(frozen=True)
class ConstraintRule:
    """One comparison, as written."""

    name: str
    entry: Entry
    relation: Relation
    left: Node
    right: Node
    scale: Entry | None
    unit: str
    reliability: Entry | None
    joint: str  # The name of the range that it is one end of, if it is.


@dataclass(frozen=True)
class Limit:
    """A rule as terms of one shape, with a constraint for each entry."""

    constraints: list[Constraint]
    slack: Term
    value: Term
    limit: Term
    scale: Term
    reliability: Entry | None


def read_rules(constraints: Entry | None) -> list[ConstraintRule]:
    if constraints is None or constraints.value is None:
        return []
    if isinstance(constraints.value, list):  # Unnamed rules go by their own text.
        named = {entry.text(): entry for entry in constraints.value}
    else:
        named = constraints.mapping()
    return [rule for name, entry in named.items() for rule in _read_rule(name, entry)]


def _read_rule(name: str, entry: Entry) -> Iterator[ConstraintRule]:
    keys = {"rule": entry}
    if isinstance(entry.value, dict):
        keys = entry.mapping(RULE_KEYS)
    if "rule" not in keys or callable(keys["rule"].value):
        raise entry.error(
            f"{name!r} needs a rule in text, such as `stress <= 30000`. A function that computes "
            "the stress goes under `let` or `python`."
        )
    rule, unit = keys["rule"], keys["unit"].text() if "unit" in keys else ""
    node = parse(rule)
    links = {name: node}
    if isinstance(node, Apply) and node.operation == "and" and len(node.arguments) == 2:
        first, second = node.arguments
        if (
            isinstance(first, Apply)
            and isinstance(second, Apply)
            and first.arguments[1:] == second.arguments[:1]
        ):
            # low <= x <= high. The first comparison is mirrored, so that both limit x.
            ends = ("low", "high") if first.operation == "<=" else ("high", "low")
            first = Apply(_MIRRORED.get(first.operation, first.operation), first.arguments[::-1])
            links = {f"{name}.{ends[0]}": first, f"{name}.{ends[1]}": second}
    for link_name, link in links.items():
        if not isinstance(link, Apply) or link.operation not in RELATIONS.values():
            raise rule.error(
                f"{name!r} is not one comparison. Write it with <=, >= or ==, as in `stress <= "
                "30000`."
            )
        if link.operation == "!=" and any(isinstance(side, str) for side in link.arguments):
            link = Apply("==", (link, 1.0))  # alloy != "brass"
        if link.operation not in _MIRRORED:
            raise rule.error(
                f"{name!r} uses {link.operation}, but the best answer often lies on its limits. "
                "Write <= or >=, moving the limit if it must be excluded."
            )
        relation = _MIRRORED[_MIRRORED[link.operation]]
        left, right = link.arguments
        asked = keys.get("scale"), unit, keys.get("reliability"), name if len(links) > 1 else ""
        yield ConstraintRule(link_name, rule, relation, left, right, *asked)


def build_limits(rules: Iterable[ConstraintRule], scope: Scope) -> list[Limit]:
    limits, names = [], set()
    for rule in rules:
        limits.append(_build_limit(rule, scope))
        for constraint in limits[-1].constraints:
            if constraint.name in names:
                raise rule.entry.error(f"{constraint.name!r} is defined twice. Rename one.")
            names.add(constraint.name)
        capacity.CONSTRAINTS.require(len(names), rule.entry.place)
    return limits


def _build_limit(rule: ConstraintRule, scope: Scope) -> Limit:
    graph, relation = scope.graph, rule.relation
    if isinstance(rule.left, str) or isinstance(rule.right, str):  # alloy == "steel"
        value = scope.term(rule.entry, Apply(relation, (rule.left, rule.right)))
        limit = graph.constant(1)
    else:
        value, limit = scope.term(rule.entry, rule.left), scope.term(rule.entry, rule.right)
    if value.constant is not None and limit.constant is None:
        value, limit, relation = limit, value, _MIRRORED[relation]

    if rule.scale is not None:
        scale = scope.term(rule.scale)
        if scale.constant is None or not (scale.constant > 0).all():
            raise rule.scale.error(f"the scale of {rule.name!r} must be a constant above 0.")
    else:
        size = np.abs(limit.constant[..., 0]) if limit.constant is not None else np.ones(())
        scale = graph.constant(np.where(size > 0, size, 1))
    try:
        slack = graph.apply("-", *((value, limit) if relation == ">=" else (limit, value)))
        slack = slack if scale.scalar == 1 else graph.apply("/", slack, scale)
    except ExpressionError as error:
        message = scope.explained(error, rule.left, rule.right)
        raise rule.entry.error(f"in {rule.name!r}, {message}") from None

    subscripts = ["".join(f"[{i}]" for i in index) for index in np.ndindex(slack.shape)]
    text, chance = " ".join(rule.entry.text().split()), _reliability(rule, scope)
    constraints = [
        Constraint(rule.name + s, relation, text, rule.unit, chance, rule.joint and rule.joint + s)
        for s in subscripts
    ]
    return Limit(constraints, slack, value, limit, scale, rule.reliability)


def _reliability(rule: ConstraintRule, scope: Scope) -> float | None:
    if (entry := rule.reliability) is None:
        return None
    if rule.relation == "==":
        raise entry.error(
            f"{rule.name!r} is an equality, which no part that scatters meets. Write a range, as "
            "in `9.9 <= x <= 10.1`, or remove `reliability`."
        )
    is_percent = isinstance(entry.value, str) and entry.value.endswith("%")
    if is_percent or not 0 < (chance := constant_number(scope, entry)) <= 1:
        raise entry.error("a reliability is a chance above 0 and at most 1. Write 0.999 for 99.9%.")
    return chance
