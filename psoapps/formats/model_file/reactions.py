"""A model file's `reactions`, and the rates of change that they give."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.formats.model_file.keys import REACTION_KEYS
from psoapps.formats.nodes import folded
from psoapps.inputs.entry import Entry
from psoapps.symbolic.syntax import Apply, Name, Node, parse

Side: TypeAlias = Mapping[str, float]  # The stoichiometric coefficient of each species.

_ARROW = re.compile(r"(<[-=]{1,2}>|[⇌⇄↔⟷])|[-=]{1,2}>|[→⟶]")  # The group marks a reversible one.
# An exponent must stand apart from the name, since 2E1A is two of the species E1A.
_SPECIES = re.compile(
    r"(?:(?P<count>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE]-?\d{1,2}(?=[\s*]))?)\s*+\*?\s*+)?"
    r"(?P<name>[^\W\d]\w*)"
)
_NOTHING = ("", "0", "∅")
_MOST_SHOWN = 60


@dataclass(frozen=True)
class Reaction:
    entry: Entry  # Its key is the reaction's name.
    reactants: Side
    products: Side
    reversible: bool
    rate: Node  # The net rate from left to right.

    @property
    def name(self) -> str:
        return self.entry.key

    @property
    def species(self) -> list[str]:
        return list({**self.reactants, **self.products})

    def error(self, message: str) -> InputError:
        return _error(self.entry, message)


def read_reactions(section: Entry | None) -> list[Reaction]:
    """Read reactions by name, or a list of them, in which each is known by its number."""
    if section is None:
        return []
    if isinstance(section.value, list):
        entries = [replace(each, key=f"reaction {n}") for n, each in enumerate(section.value, 1)]
    else:
        entries = list(section.mapping().values())
    capacity.REACTIONS.require(len(entries), section.place)
    return [_reaction(entry) for entry in entries]


def rates_of_change(reactions: Iterable[Reaction], own: Mapping[str, Node]) -> dict[str, Node]:
    """Add to each state's `own` rate of change what the reactions make and use of it."""
    summands = {name: [] if node == 0 else [node] for name, node in own.items()}
    for reaction in reactions:
        for name in reaction.species:
            if net := reaction.products.get(name, 0) - reaction.reactants.get(name, 0):
                flux = reaction.rate if abs(net) == 1 else Apply("*", (abs(net), reaction.rate))
                summands[name].append(flux if net > 0 else Apply("negative", (flux,)))
    return {name: folded("+", terms) if terms else 0.0 for name, terms in summands.items()}


def _error(reaction: Entry, message: str) -> InputError:
    return reaction.error(f"in the reaction {reaction.key!r}, {message}")


def _reaction(entry: Entry) -> Reaction:
    keys = entry.mapping(REACTION_KEYS) if isinstance(entry.value, dict) else {}
    keys = {key: replace(e, key=f"{entry.key}: {key}") for key, e in keys.items() if e.value}
    if "equation" not in keys:
        raise _error(entry, "there is no `equation`. Write it as {equation: A + B -> C, k: k1}.")
    capacity.FORMULA_CHARACTERS.require(len(text := keys["equation"].text()), entry.place)
    if len(parts := _ARROW.split(text)) != 3:
        raise _error(entry, "the equation needs one arrow, -> or <->. Give each step a reaction.")
    reactants, reversible, products = _side(entry, parts[0]), bool(parts[1]), _side(entry, parts[2])
    if not (reactants or products):
        raise _error(entry, "the equation names no state. Write one, as in `-> A` or `A ->`.")
    if ("k" in keys) == ("rate" in keys):
        raise _error(entry, "give either `k`, for mass action, or `rate`, for the whole formula.")
    if "rate" in keys:
        return Reaction(entry, reactants, products, reversible, parse(keys["rate"]))
    sides, constants = [reactants, products][: 1 + reversible], keys["k"].listed()
    if len(constants) != len(sides):
        raise _error(
            entry,
            "<-> needs two rate constants. Write `k: [FORWARD, BACKWARD]`."
            if reversible
            else "-> takes one rate constant. For a reversible reaction, write <->.",
        )
    rates = tuple(_mass_action(entry, k, side) for k, side in zip(constants, sides, strict=True))
    rate = Apply("-", rates) if reversible else rates[0]
    return Reaction(entry, reactants, products, reversible, rate)


def _side(reaction: Entry, text: str) -> Side:
    side: dict[str, float] = {}
    for part in [] if text.strip() in _NOTHING else text.split("+"):
        match = _SPECIES.fullmatch(part.strip())
        if not match or not 0 < (count := float(match["count"] or 1)) < float("inf"):
            raise _error(
                reaction,
                f"can't read `{text.strip()[:_MOST_SHOWN]}`. Write names joined by +, each perhaps "
                "after a number above 0, as in `A + 2 B`.",
            )
        side[match["name"]] = side.get(match["name"], 0) + count
    capacity.SPECIES.require(len(side), reaction.place)
    return side


def _mass_action(reaction: Entry, k: Entry, side: Side) -> Node:
    if k.is_number and k.number() < 0:
        raise _error(reaction, "`k` is negative. Leave the sign out: the arrow gives it.")
    factors = (Name(name) if n == 1 else Apply("**", (Name(name), n)) for name, n in side.items())
    return reduce(lambda product, factor: Apply("*", (product, factor)), factors, parse(k))
