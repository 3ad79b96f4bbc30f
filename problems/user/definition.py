"""A problem file's keys, and the building of a Problem from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, listing
from psoapps.core.problem import Problem
from psoapps.core.simulation import Recall, Simulation
from psoapps.core.space import Space
from psoapps.core.structure import Structure
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.table_constants import TableConstants, read_table_constants
from psoapps.inputs.text import canonical
from psoapps.inputs.variables import VariableDeclaration, read_variable
from psoapps.problems.user.evaluation import evaluation, readings
from psoapps.problems.user.functions import Arguments, Function
from psoapps.problems.user.keys import PROBLEM_KEYS
from psoapps.problems.user.modules import load_attribute
from psoapps.problems.user.objectives import (
    described_objectives,
    objective_entries,
    objective_terms,
)
from psoapps.problems.user.output_columns import OutputColumns, measured_outputs
from psoapps.problems.user.outputs import OutputSource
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
        entries = formulas | objective_entries(self.root, keys)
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
        self._objectives = objective_entries(definition.root, self._keys)
        self._expensive, self._timeout = read_execution_keys(self._keys)
        self._outputs = OutputColumns(self._scope, self._let, self._objectives, self._rules)
        self._has_code = "python" in self._keys or "command" in self._keys

    def build(self, first: FirstPoint | None, recall: Recall | None, budget: int | None) -> Problem:
        scope, graph, outputs = self._scope, self._scope.graph, self._outputs
        tables, constants, numeric = self._bind_constants()
        declared = self._bind_variables()
        random, space = self._bind_random_inputs(declared)
        written = {name: self._constants[name].plain() for name in tables.arrays}
        arguments = Arguments(
            random.arguments, constants, written, tables.faults, random.uncertainty
        )
        simulation, simulator = None, None
        if measured := self._measured():
            needed = set(map(canonical, measured))
            outputs.bind(dict.fromkeys(measured, ()), measured, needed, len(space))
        elif simulator := self._simulator(arguments, space):
            simulation = self._bind_simulation(simulator, first, recall, budget)
            random.follow(outputs.terms, scope.used)
        formulas = {name: entry for name, entry in self._let.items() if not callable(entry.value)}
        named = numeric | outputs.terms | scope.bind_formulas(formulas)
        terms = objective_terms(self._objectives, scope, named)
        limits = build_limits(self._rules, scope)
        if simulator and simulator.survives_errors:
            terms[0] = outputs.with_failure_flag(terms[0], len(space))
        objectives = described_objectives(self._objectives, self._keys, measured)
        several = len(objectives) > 1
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
            outputs=tuple(outputs.names),
            measured=bool(measured),
            noisy=self._is_noisy(any(outputs.names)),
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

    def _bind_constants(self) -> tuple[TableConstants, dict[str, object], dict[str, Term]]:
        """Declare every name. Return the tables, all constants, and the numeric ones' terms."""
        for key in ("variables", "constants", "uncertain", "let"):
            for name, entry in self._section(key).items():
                self._scope.declare(name, entry)
        for_code = self._has_code or bool(self._outputs.inline)
        tables = read_table_constants(self._constants, self._definition.folder, for_code)
        self._scope.refuse(tables.faults)
        return tables, *bind_constants(self._scope, self._constants, self._has_code, tables.arrays)

    def _bind_random_inputs(
        self, declared: list[VariableDeclaration]
    ) -> tuple[RandomInputs, Space]:
        """Return the random inputs, and the space of the variables followed by those."""
        chosen = [variable for each in declared for variable in each.variables]
        expand = partial(written_out, self._scope, self._constants)
        random = RandomInputs(self._scope, len(chosen), expand)
        sections = self._section("variables"), self._section("uncertain")
        random.bind(declared, *sections, self._definition.folder)
        return random, Space([*chosen, *random.variables])

    def _bind_simulation(
        self,
        simulator: OutputSource,
        first: FirstPoint | None,
        recall: Recall | None,
        budget: int | None,
    ) -> Simulation:
        """Call the user's code to learn its outputs, and bind them."""
        space, resolved = simulator.space, self._keys | {"constants": Entry(self._constants, "")}
        earlier = recall(digests(resolved), space) if recall else ()
        simulation, shapes = simulator.simulation(first(space) if first else None, earlier, budget)
        places = dict.fromkeys(shapes, simulator.entry)
        self._outputs.bind(shapes, places, simulator.required, len(space))
        return simulation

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

    def _measured(self) -> dict[str, Entry]:
        """Return the outputs that come from a table, each with the place that names it."""
        if not (self._has_code or self._outputs.inline):
            return measured_outputs(self._keys["measured"]) if "measured" in self._keys else {}
        if not self._for_a_table:
            return {}
        names = self._outputs.required([]) | set(self._outputs.inline)
        return dict.fromkeys(sorted(names), self._definition.root)

    def _simulator(self, arguments: Arguments, space: Space) -> OutputSource | None:
        definition, functions = self._definition, self._definition.functions()
        command = self._keys.get("command")
        if not (functions or command or self._expensive):
            if timeout := self._keys.get("timeout"):
                raise timeout.error("`timeout` is for `python` or `command`. Remove it.")
            return None
        required = self._outputs.required(functions)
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
