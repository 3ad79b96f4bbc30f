"""A model file's `events`, which set states whenever a condition turns true."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError
from psoapps.formats.model_file.keys import EVENT_KEYS
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.ode.model import Model, Trigger, substituted
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import RELATIONS, Apply, Name, parse

_CONDITIONS = (*RELATIONS.values(), "and", "or", "not")
_MOST_SHOWN = 60


@dataclass(frozen=True)
class EventRule:
    entry: Entry
    keys: Mapping[str, Entry]

    @property
    def name(self) -> str:
        return self.keys["name"].text() if "name" in self.keys else ""

    @property
    def title(self) -> str:
        """Return what a message calls it."""
        name = f" {self.name!r}" if self.name else ""
        return f"the event{name} when {self.keys['when'].text().strip()[:_MOST_SHOWN]}"

    @property
    def assignments(self) -> dict[str, Entry]:
        return self.keys["set"].mapping()

    @property
    def fires_at_start(self) -> bool:
        return "at_start" in self.keys and self.keys["at_start"].truth()

    def error(self, message: str) -> InputError:
        return self.entry.error(f"{self.title} {message}")

    def trigger(self, states: Mapping[str, Term], read: Callable[[Entry], Term]) -> Trigger:
        """Translate the event. `read` turns a formula into its term."""
        delay, priority = (
            read(self.keys[key]) if key in self.keys else None for key in ("delay", "priority")
        )
        if delay and delay.scalar is not None and not 0 <= delay.scalar < np.inf:
            raise self.error(f"has a `delay` of {delay.scalar:g}. Give a finite one of 0 or more.")
        return Trigger(
            name=f"{self.title} ({self.entry.place})",
            condition=read(self.keys["when"]),
            assignments={states[name]: read(value) for name, value in self.assignments.items()},
            delay=delay,
            priority=priority,
            fires_at_start=self.fires_at_start,
        )


def read_events(section: Entry | None, let: Mapping[str, Entry]) -> list[EventRule]:
    """Read a list of events, a single one, or events by name."""
    if section is None:
        return []
    if isinstance(section.value, dict) and section.value.keys().isdisjoint(("when", "set")):
        given = [(e, {"name": Entry(name, e.place)}) for name, e in section.value.items()]
    else:
        given = [(entry, {}) for entry in section.listed()]
    capacity.TRIGGERS.require(len(given), section.place)
    formulas, events = {canonical(name): entry for name, entry in let.items()}, []
    for entry, keys in given:
        keys |= {key: e for key, e in entry.mapping(EVENT_KEYS).items() if e.value}
        if "when" not in keys or "set" not in keys or not isinstance(keys["set"].value, dict):
            raise entry.error(
                "an event needs a condition and some new values, as in "
                "{when: T >= 80, set: {heater: 0}}."
            )
        _require_a_condition(keys["when"], formulas)
        events.append(EventRule(entry, keys))
    return events


def _require_a_condition(when: Entry, let: Mapping[str, Entry]) -> None:
    """Refuse `when: 5`, which as a number that is not 0 would always hold."""
    node, seen = parse(when), set()
    while isinstance(node, Name) and (name := canonical(node.name)) in let and name not in seen:
        node = parse(let[name])
        seen.add(name)
    if not (isinstance(node, Apply) and node.operation in _CONDITIONS):
        raise when.error(
            "`when` must be a condition. Write a comparison, such as `t >= 5` or `T > 80`, or "
            "several joined by `and` and `or`."
        )


def require_locatable(events: Sequence[EventRule], model: Model, t: Term) -> None:
    """Refuse `x == 1` for an x that flows, which rounding would make fire only by chance.

    `t` is the term that formulas get for the time. It takes every value, so `t == 5` is exact.
    """
    calculus = Differentiator(model.graph)
    flow = dict(zip(model.state_symbols, model.rates, strict=True)) | {model.time: calculus.one}
    for event, trigger in zip(events, model.triggers, strict=False):
        for equality in _equalities(trigger.condition):
            sides = equality.arguments
            [rates] = calculus.directional_derivatives(sides, [flow])
            flowing = [side for side, rate in zip(sides, rates, strict=True) if rate.scalar != 0]
            if flowing not in ([], [t]):
                raise event.error(
                    "tests a quantity that changes smoothly with ==, which it may pass without "
                    "ever meeting exactly. Write >= for a rise or <= for a fall. For a time, write "
                    "`t == 5`, or `t % 24 < 1` for each multiple of 24."
                )


def _equalities(condition: Term) -> list[Term]:
    """Return the equalities that a condition joins by `and`, `or` and `not`, each now an `if`."""
    parts, waiting = set[Term](), [condition]
    while waiting:
        if (term := waiting.pop()) not in parts:
            parts.add(term)
            waiting += term.arguments if term.operation == "if" else ()
    return [term for term in parts if term.operation == "=="]


def missed_at_start(events: Sequence[EventRule], model: Model, values: Vector) -> Iterator[str]:
    """Warn of each event whose condition holds at the start, where it would have changed a state.

    What depends on a value that is NaN is not known, and gives no warning.
    """
    if not events or model.experiments[0].preequilibrate:
        return
    graph, t0s = model.graph, [each.t0 for each in model.experiments]
    start = dict(zip(model.state_symbols, model.initial_values, strict=True))
    arguments = np.column_stack([t0s, model.inputs_at(values[None])[0]])
    for event, trigger in zip(events, model.triggers, strict=False):
        if "at_start" in event.keys:
            continue
        changes = (graph.apply("!=", *pair) for pair in trigger.assignments.items())
        terms = substituted(graph, [trigger.condition, *changes], start)
        holds, *differ = graph.function([model.time, *model.inputs], terms)(arguments).T
        if (missed := (holds > 0) & np.any(np.array(differ) != 0, axis=0)).any():
            name = model.experiments[int(missed.argmax())].name
            yield (
                f"{event.entry.place}: {event.title} does not fire at the start"
                f"{f' of experiment {name!r}' if name else ''}, as its condition holds already and "
                "must first turn false. Add `at_start: true` to fire it there, or `at_start: "
                "false` if this is meant."
            )
