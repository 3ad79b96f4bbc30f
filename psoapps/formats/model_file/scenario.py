"""A scenario: changes to a model's constants, doses, inputs and events, from some time on."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.events import read_events
from psoapps.formats.model_file.keys import DOSES, EVENTS
from psoapps.formats.model_file.protocol import Dose, Protocol
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import (
    FORMULA,
    TEXT,
    Form,
    Keys,
    choice,
    described,
    named,
    or_empty,
    record,
)
from psoapps.inputs.series.timestamps import with_dates
from psoapps.ode.model import Event, Model

BASELINE = "baseline"
_ROUNDING = 1e-9  # A dose within this share of its interval before `from` counts as at it.
SCENARIO_KEYS: Keys = {
    "from": described("The time or date from which the changes hold. Default: the start.", TEXT),
    "set": described(
        "New values or formulas for constants, parameters and states.", named(FORMULA)
    ),
    "doses": described("Doses in place of the model's. An empty list stops them.", DOSES),
    "inputs": described("A formula for each of some inputs.", named(FORMULA)),
    "events": described("Events beside the model's own.", EVENTS),
}
SCENARIO_FILE: Form = {
    **named(record(or_empty(SCENARIO_KEYS))),
    "propertyNames": {"not": choice([BASELINE, *SCENARIO_KEYS])},
}


@dataclass(frozen=True)
class Scenario:
    name: str = BASELINE
    keys: Mapping[str, Entry] = field(default_factory=dict)
    always: Mapping[str, Entry] = field(default_factory=dict)  # What --set changes in all of them.

    @property
    def since(self) -> Entry | None:
        return with_dates(self.keys["from"]) if "from" in self.keys else None

    def section(self, key: str) -> dict[str, Entry]:
        return self.keys[key].mapping() if key in self.keys else {}

    def _states(self, file: ModelFile) -> set[str]:
        """Return the names that stand for states. An SBML species' name may give its start, too."""
        starts = () if self.since else (*file.section("constants"), *file.section("parameters"))
        return set(file.states) - set(starts)

    def settings(self, file: ModelFile) -> dict[str, object]:
        """Return the constants that get another number for the whole run, as --set gives one."""
        whole_run = {**self.always, **({} if self.since else self.section("set"))}
        others = {*file.section("parameters"), *self._states(file)}
        columns = file.protocol.column_constants
        return {
            name: entry.plain()
            for name, entry in whole_run.items()
            if name not in others and (name not in columns or entry.is_number)
            if entry.is_number or isinstance(entry.value, list) or with_dates(entry) is not entry
        }

    def changes(self, file: ModelFile) -> list[tuple[dict[str, Entry], Entry | None]]:
        """Return the other changes in order: formulas by name, and the time that they hold from."""
        own = {n: e for n, e in self.section("set").items() if n not in self._states(file)}
        numbers = self.settings(file)
        always = {name: entry for name, entry in self.always.items() if name not in numbers}
        if not self.since:
            own = {name: entry for name, entry in own.items() if name not in numbers}
        return [(always, None), (own | self.section("inputs"), self.since)]

    def doses(self, file: ModelFile) -> list[Dose]:
        doses = Protocol(
            {"doses": self.keys["doses"]}, file.protocol.defined | set(file.protocol.inputs)
        ).doses
        if columns := [pair for dose in doses for pair in dose.columns.items()]:
            name, entry = columns[0]
            raise entry.error(unknown("name", name, sorted(file.protocol.defined)))
        return doses

    def applied_to(self, file: ModelFile) -> ModelFile:
        """Check the names, and return the file with this scenario's events."""
        self._require_names(file)
        keys, own = dict(file.keys), read_events(self.keys.get("events"), file.section("let"))
        added = [dict(each.keys) for each in own]
        if self.since:
            after = f"t >= ({self.since.text()})"
            for each in added:
                each["when"] = replace(each["when"], value=f"({each['when'].text()}) and {after}")
            if states := {n: e for n, e in self.section("set").items() if n in file.states}:
                when, at_start = replace(self.since, value=after), replace(self.since, value="true")
                added.append({"when": when, "set": Entry(states, when.place), "at_start": at_start})
        if added:
            events = [*(dict(each.keys) for each in file.events), *added]
            keys["events"] = Entry([Entry(each, each["when"].place) for each in events], "")
        return replace(file, root=replace(file.root, value=keys))

    def _require_names(self, file: ModelFile) -> None:
        if not file.states:
            untimed = ("from",) if file.independent else ()
            for key in ("doses", "inputs", "events", *untimed):
                if key in self.keys:
                    raise self.keys[key].error(f"a plain curve has no `{key}`. Use `set` alone.")
        known = [
            *file.for_sbml([*self.always, *self.section("set")]).section("constants"),
            *file.section("parameters"),
        ]
        known += [name for own in file.of_experiments("constants") for name in own]
        _require_among(self.always, "constant or parameter", known, file)
        _require_among(
            self.section("set"), "constant, parameter or state", [*known, *file.states], file
        )
        _require_among(self.section("inputs"), "input", file.protocol.inputs, file)
        for name, entry in self.section("set").items():
            if file.sbml and self.since and name in file.sbml.model.compartments:
                raise entry.error(
                    f"{name!r} is a compartment, whose size can't jump. Leave out `from`."
                )
            if name in self._states(file) and not self.since:
                raise entry.error(f"{name!r} is a state. Say when it is set, as in `from: 10`.")


def _require_among(
    given: Mapping[str, Entry], kind: str, known: Collection[str], file: ModelFile
) -> None:
    for name, entry in given.items():
        if name not in known:
            fix = " Change a name in its formula." if name in file.section("let") else ""
            raise entry.error(unknown(kind, name, known) + fix)


def read_scenarios(source: object, settings: Mapping[str, object]) -> list[Scenario]:
    """Read a file or a dict of scenarios, and return them after the baseline."""
    always = {name: Entry.of(value, f"--set {name}", name) for name, value in settings.items()}
    scenarios = {BASELINE: Scenario(always=always)}
    if source is None:
        return list(scenarios.values())
    if not isinstance(source, str | Path | Mapping):
        raise InputError(f"scenarios can't be {source!r:.60}. Give a file's path, or a dict.")
    root = (
        Entry.of(source, "scenarios")
        if isinstance(source, Mapping)
        else read_document(Path(source))
    )
    example = "as in `lockdown: {from: 30, set: {beta: 0.5 * beta}}`"
    if not root.value:
        raise root.error(f"there are no scenarios. Name each, {example}.")
    capacity.SCENARIOS.require(len(root.mapping()), root.place)
    for name, entry in root.mapping().items():
        if name in SCENARIO_KEYS:
            raise entry.error(f"`{name}` belongs to a scenario, which needs a name, {example}.")
        if name == BASELINE:
            raise entry.error(f"{BASELINE!r} is the fitted model itself. Choose another name.")
        keys = entry.mapping(SCENARIO_KEYS) if entry.value else {}
        keys = {
            key: own for key, own in keys.items() if own.value or (key, own.value) == ("doses", [])
        }
        if keys.keys() <= {"from"}:
            raise entry.error(
                f"the scenario {name!r} changes nothing. Give it `set`, `doses`, `inputs` or "
                "`events`. To stop all doses, write `doses: []`."
            )
        scenarios[name] = Scenario(name, keys, always)
    return list(scenarios.values())


def with_doses_replaced(
    before: Model, after: Model, since: list[float] | None, entry: Entry
) -> Model:
    """Return `after`, which has more doses, without the others from `since` on.

    By default that is the time of each experiment's first new dose.
    """
    experiments = []
    for number, (old, new) in enumerate(zip(before.experiments, after.experiments, strict=True)):
        added = new.events[len(old.events) :]
        start = since[number] if since else min((each.time for each in added), default=-math.inf)
        if early := [each.time for each in added if each.time < start]:
            raise entry.error(f"a dose at {early[0]:g} comes before `from`. Move one of them.")
        kept = (_ending_before(each, start) if each.of_a_dose else each for each in old.events)
        experiments.append(replace(new, events=(*filter(None, kept), *added)))
    return replace(after, experiments=tuple(experiments))


def _ending_before(event: Event, end: float) -> Event | None:
    if event.time >= end:
        return None
    intervals = (end - event.time) / event.every if event.every else 1
    return replace(event, count=min(event.count, float(np.ceil(intervals - _ROUNDING))))
