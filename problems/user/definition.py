"""A problem file's keys, and the building of a Problem from them."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, listing
from psoapps.core.problem import Objective, Problem
from psoapps.core.simulation import Recall
from psoapps.core.space import Space
from psoapps.core.structure import Structure
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.shapes import entry_names
from psoapps.inputs.table_constants import read_table_constants
from psoapps.inputs.text import canonical
from psoapps.inputs.variables import VariableDeclaration, read_variable
from psoapps.problems.user.evaluation import evaluation, readings
from psoapps.problems.user.functions import Arguments, Function
from psoapps.problems.user.keys import PROBLEM_KEYS
from psoapps.problems.user.modules import load_attribute
from psoapps.problems.user.outputs import OutputSource, Shapes
from psoapps.problems.user.random_inputs import RandomInputs
from psoapps.problems.user.simulators import SimulatorFactory, digests, read_execution_keys
from psoapps.problems.user.structure import structure_of
from psoapps.symbolic.constants import (
    bind_constants,
    constant_number,
    require_settings_used,
    with_settings,
    written_out,
)
from psoapps.symbolic.graph import Term
from psoapps.symbolic.rules import build_limits, read_rules
from psoapps.symbolic.scope import Labelled, Scope
from psoapps.symbolic.syntax import is_name, names_in, parse

_OBJECTIVE = "_objective"  # The prefix of the objectives' internal names.

# A function that chooses the values at which the user's code is first called.
FirstPoint = Callable[[Space], Vector]


@dataclass(frozen=True)
class Definition:
    """A problem as the user wrote it, before settings are applied."""

    root: Entry
    folder: Path  # Its paths are relative to this folder.
    default_name: str
    # For a definition in a Python file, this loads it again in another process.
    reload: "Callable[[], Definition] | None" = None

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(read_document(path), path.parent, path.stem)

    @property
    def name(self) -> str:
        given = self.root.mapping().get("name")
        return given.text() if given and given.value else self.default_name

    def build(
        self,
        settings: Mapping[str, object],
        first: FirstPoint | None = None,
        recall: Recall | None = None,
        budget: int | None = None,
    ) -> Problem:
        return _ProblemBuilder(self, settings).build(first, recall, budget)

    def build_for_a_table(self, settings: Mapping[str, object]) -> Problem:
        """Build the problem with its outputs as measured ones, and run none of the user's code."""
        return _ProblemBuilder(self, settings, for_a_table=True).build(None, None, None)

    def functions(self) -> list[Function]:
        keys = _stated(self.root.mapping())
        formulas = keys["let"].mapping() if "let" in keys else {}
        entries = formulas | _objective_entries(self.root, keys)
        functions = [Function(e.value, e, name) for name, e in entries.items() if callable(e.value)]
        if entry := keys.get("python"):
            call = entry.value
            if not callable(call):
                try:
                    call = load_attribute(entry.text(), self.folder)
                except InputError as error:
                    raise InputError(f"{error} (It is named in {entry.place}.)") from None
            if not callable(call):
                raise entry.error(f"{entry.value} is not a function. Name one.")
            functions.append(Function(call, entry))
        return functions

    def portable(self) -> "Callable[[], Definition]":
        """Return a function that gives this definition in any process and working folder."""
        return self.reload or partial(replace, self, folder=self.folder.resolve())


def _stated(keys: Mapping[str, Entry]) -> dict[str, Entry]:
    return {key: entry for key, entry in keys.items() if entry.value is not None}


def _functions_of(portable: Callable[[], Definition]) -> list[Function]:
    return portable().functions()


def _objective_entries(root: Entry, keys: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return the objectives under internal names, which end in `min` or `max`."""
    goals = {key: keys[key] for key in keys if key in ("minimize", "maximize")}
    entries: dict[str, Entry] = {}
    for key, goal in goals.items():
        listed = goal.value.values() if isinstance(goal.value, dict) else [goal]
        entries |= {f"{_OBJECTIVE}{i}{key[:3]}": entry for i, entry in enumerate(listed)}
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


class _ProblemBuilder:
    def __init__(
        self, definition: Definition, settings: Mapping[str, object], for_a_table: bool = False
    ) -> None:
        self._definition, self._settings, self._for_a_table = definition, settings, for_a_table
        definition.root.require_format("problem")
        self._keys = _stated(definition.root.mapping(PROBLEM_KEYS))
        self._scope = Scope()
        self._constants = with_settings(self._section("constants"), settings, tables=True)
        self._let = self._section("let")
        self._rules = read_rules(self._keys.get("constraints"))
        self._objectives = _objective_entries(definition.root, self._keys)
        self._expensive, self._timeout = read_execution_keys(self._keys)

    def build(self, first: FirstPoint | None, recall: Recall | None, budget: int | None) -> Problem:
        scope, graph = self._scope, self._scope.graph
        for key in ("variables", "constants", "uncertain", "let"):
            for name, entry in self._section(key).items():
                scope.declare(name, entry)
        has_code = "python" in self._keys or "command" in self._keys
        inline = any(callable(entry.value) for entry in (self._let | self._objectives).values())
        tables = read_table_constants(self._constants, self._definition.folder, has_code or inline)
        scope.refuse(tables.faults)
        constants, numeric = bind_constants(scope, self._constants, has_code, tables.arrays)
        declared = self._bind_variables()
        chosen = [variable for each in declared for variable in each.variables]
        random = RandomInputs(scope, len(chosen), partial(written_out, scope, self._constants))
        sections = self._section("variables"), self._section("uncertain")
        random.bind(declared, *sections, self._definition.folder)
        space = Space([*chosen, *random.variables])
        simulation, simulator, outputs, needed = None, None, {}, set[str]()
        written = {name: self._constants[name].plain() for name in tables.arrays}
        arguments = Arguments(
            random.arguments, constants, written, tables.faults, random.uncertainty
        )
        if measured := self._measured(has_code or inline):
            outputs = self._bind_outputs(dict.fromkeys(measured, ()), measured, len(space))
            needed = set(map(canonical, measured))
        elif simulator := self._simulator(arguments, space):
            resolved = self._keys | {"constants": Entry(self._constants, "")}
            earlier = recall(digests(resolved), space) if recall else ()
            start = first(space) if first else None
            simulation, shapes = simulator.simulation(start, earlier, budget)
            outputs = self._bind_outputs(shapes, dict.fromkeys(shapes, simulator.entry), len(space))
            needed = set(simulator.required)
            random.follow(outputs, scope.used)
        columns = [
            entry if canonical(name) in needed else ""
            for name, term in outputs.items()
            for entry in entry_names(self._shown(name), term.shape)
        ]
        formulas = {name: entry for name, entry in self._let.items() if not callable(entry.value)}
        named = numeric | outputs | scope.bind_formulas(formulas)
        terms = [self._objective_term(name, named) for name in self._objectives]
        limits = build_limits(self._rules, scope)
        if simulation and simulator and simulator.survives_errors:
            # The last column is NaN on failure, even if the objective uses no output.
            flag = graph.columns(len(space) + sum(each.size for each in outputs.values()), ())
            terms[0], columns = graph.apply("+", terms[0], flag), [*columns, ""]
        objectives, several = self._described_objectives(measured), len(terms) > 1
        uncertainty, cautions = random.with_goals(
            self._keys.get("robust"), objectives, terms, limits
        )
        require_settings_used(scope, self._section("constants"), self._settings)
        structure = Structure()
        if not several:
            structure = structure_of(
                graph, space, terms[0], objectives[0].maximize, limits, bool(simulation or measured)
            )

        return Problem(
            name=self._definition.name,
            title=self._text("title") or self._definition.name,
            description=self._text("description"),
            space=space,
            evaluate=evaluation(graph, terms, limits),
            simulation=simulation,
            outputs=tuple(columns),
            measured=bool(measured),
            noisy=self._is_noisy(any(columns)),
            uncertainty=uncertainty,
            maximize=objectives[0].maximize,
            goal=objectives[0].name,
            unit=objectives[0].unit,
            objectives=objectives if several else (),
            attachments=("front.csv",) if several else (),
            constraints=tuple(each for limit in limits for each in limit.constraints),
            structure=structure,
            readings=readings(graph, limits, named),
            settings={name: self._constants[name].plain() for name in self._settings},
            adjustable=[(name, _abbreviated(value), "", "") for name, value in constants.items()],
            warnings=(
                *tables.warnings,
                *random.tables.warnings,
                *self._warnings(random.arguments),
                *cautions,
            ),
            notes=(
                *tables.notes,
                *random.tables.notes,
                *(n for d in declared if d.catalogue for n in d.catalogue.notes),
            ),
        )

    def _section(self, key: str) -> dict[str, Entry]:
        return self._keys[key].mapping() if key in self._keys else {}

    def _text(self, key: str) -> str:
        return " ".join(self._keys[key].text().split()) if key in self._keys else ""

    def _bind_variables(self) -> list[VariableDeclaration]:
        entries, folder = self._section("variables"), self._definition.folder
        if not entries:
            raise self._definition.root.error(
                "there are no variables. Add `variables:` with a line like `x: {bounds: [0, 1]}`."
            )
        declared, column, choices = [], 0, 0
        number = partial(constant_number, self._scope)
        expand = partial(written_out, self._scope, self._constants)
        for name, entry in entries.items():
            each = read_variable(name, entry, folder, number, expand)
            term, catalogue = self._scope.graph.columns(column, each.shape), each.catalogue
            meaning: Term | Labelled = term
            if catalogue:
                meaning = Labelled(term, catalogue.labels, catalogue.numbers, catalogue.texts)
            self._scope.bind(name, meaning)
            self._scope.indexer.variables[term] = each.variables
            declared.append(each)
            column += term.size
            choices += sum(len(variable.labels or variable.choices) for variable in each.variables)
            capacity.VARIABLES.require(column, entry.place)
            capacity.ALL_CHOICES.require(choices, entry.place)
        return declared

    def _is_noisy(self, has_outputs: bool) -> bool:
        stated = self._keys.get("noisy")
        if stated and stated.truth() and not has_outputs:
            raise stated.error(
                "formulas give the same numbers every time, so nothing here is noisy. Remove "
                "`noisy`, or list what scatters under `uncertain`."
            )
        return bool(stated and stated.truth())

    def _measured(self, has_code: bool) -> dict[str, Entry]:
        """Return the outputs that come from a table, each with the place that names it."""
        if has_code and self._for_a_table:
            names = self._required_outputs([]) | {
                name for name, e in (self._let | self._objectives).items() if callable(e.value)
            }
            return dict.fromkeys(sorted(names), self._definition.root)
        if has_code or not (stated := self._keys.get("measured")):
            return {}
        if len({each.text() for each in stated.listed()}) < max(len(stated.listed()), 1):
            raise stated.error("list each measured output once, as in `measured: [yield, purity]`.")
        return {each.text(): each for each in stated.listed()}

    def _shown(self, output: str) -> str:
        """Return an output's name. An objective's own function has an internal one."""
        entry = self._objectives.get(output)
        return (
            output if entry is None else entry.key if entry.key not in PROBLEM_KEYS else "objective"
        )

    def _simulator(self, arguments: Arguments, space: Space) -> OutputSource | None:
        definition, functions = self._definition, self._definition.functions()
        command = self._keys.get("command")
        if not (functions or command or self._expensive):
            if timeout := self._keys.get("timeout"):
                raise timeout.error("`timeout` is for `python` or `command`. Remove it.")
            return None
        required = self._required_outputs(functions)
        factory = SimulatorFactory(arguments, space, self._let, self._expensive, self._timeout)
        if command and functions:
            raise functions[0].entry.error("beside `command`, this must be a formula in text.")
        if command:
            simulator, used = factory.of_command(command, definition.folder, required)
        else:
            inline = not definition.reload and any(callable(f.entry.value) for f in functions)
            entry = functions[0].entry if functions else definition.root
            load = partial(_functions_of, definition.portable())
            simulator, used = factory.of_functions(entry, functions, load, inline, required)
        self._scope.used |= used
        return simulator

    def _required_outputs(self, functions: list[Function]) -> set[str]:
        """Return the names that the user's code must supply, since nothing else defines them."""
        entries = (*self._let.values(), *self._objectives.values())
        nodes = [parse(entry) for entry in entries if not callable(entry.value)]
        nodes += [side for rule in self._rules for side in (rule.left, rule.right)]
        names = [name for node in nodes for name in names_in(node) if not self._scope.knows(name)]
        names += [each.output for each in functions if each.output]
        return set(map(canonical, names))

    def _bind_outputs(
        self, shapes: Shapes, places: Mapping[str, Entry], column: int
    ) -> dict[str, Term]:
        own = {n: e for n, e in (self._let | self._objectives).items() if callable(e.value)}
        if missing := [name for name in own if name not in shapes]:
            raise own[missing[0]].error("the function must return a number or a list of numbers.")
        outputs = {}
        for name, shape in shapes.items():
            if name not in own:
                self._scope.declare(name, places[name])
            outputs[name] = self._scope.graph.columns(column, shape)
            self._scope.bind(name, outputs[name])
            column += outputs[name].size
        return outputs

    def _described_objectives(self, measured: Container[str]) -> tuple[Objective, ...]:
        names, stated = [entry.key for entry in self._objectives.values()], self._keys.get("unit")
        if len(names) == 1:
            name = names[0] if is_name(names[0]) and names[0] not in PROBLEM_KEYS else "objective"
            [formula] = (entry.value for entry in self._objectives.values())
            name = (
                formula
                if name == "objective" and isinstance(formula, str) and formula in measured
                else name
            )
            return (Objective(name, "maximize" in self._keys, self._text("unit")),)
        if stated and isinstance(stated.value, str):
            raise stated.error(f"whose unit is this? Write `unit: {{{names[0]}: {stated.value}}}`.")
        units = {name: e.text() for name, e in stated.mapping(names).items()} if stated else {}
        return tuple(
            Objective(entry.key, own.endswith("max"), units.get(entry.key, ""))
            for own, entry in self._objectives.items()
        )

    def _objective_term(self, name: str, named: dict[str, Term]) -> Term:
        entry = self._objectives[name]
        term = named.pop(name) if callable(entry.value) else self._scope.term(entry)
        if term.size > 1:
            raise entry.error(
                f"the objective has {term.size} entries. Make it one number, with sum( ) or "
                "max( ). For a trade-off, name each: `{cost: ..., mass: ...}`."
            )
        return self._scope.graph.apply("sum()", term) if term.shape else term

    def _warnings(self, declared: list[VariableDeclaration]) -> tuple[str, ...]:
        unused = [each.name for each in declared if canonical(each.name) not in self._scope.used]
        if self._for_a_table or "measured" in self._keys:  # Variables act through the outputs.
            unused = []
        warnings = [warning for each in declared for warning in each.warnings]
        warnings += self._scope.indexer.warnings.values()
        if unused:
            warnings.append(f"Nothing uses {listing(unused)}, so any value is as good.")
        return tuple(warnings)


def _abbreviated(value: object) -> str:
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= 6 else f"{value.size} numbers"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
