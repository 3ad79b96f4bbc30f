"""Construction of a `Model` from the keys of a model file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.formats.model_file.bare_dates import refuse_bare_dates
from psoapps.formats.model_file.conditions import Conditions
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.events import missed_at_start, require_locatable
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.input_knots import lags_at
from psoapps.formats.model_file.keys import FORMULA_KEYS, SOLVER_KEYS, TOTAL_KEYS
from psoapps.formats.model_file.parameter_formulas import ParameterFormulas
from psoapps.formats.model_file.regimen import DosingRegimen
from psoapps.formats.model_file.sbml_key import SbmlKey
from psoapps.formats.model_file.scenario import Scenario, with_doses_replaced
from psoapps.formats.model_file.states import StateReader
from psoapps.formats.nonmem.dosing import NonmemDosing, Occasion
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.timestamps import with_dates
from psoapps.ode.model import PREEQUILIBRATION, Accuracy, Experiment, Model, Output, State, uses
from psoapps.ode.sliding import with_sliding
from psoapps.symbolic.constants import require_settings_used
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Name, Node

if TYPE_CHECKING:
    from psoapps.formats.model_file.sbml_binding import SbmlBinding

_JUST_BEFORE = 1e-9  # Preequilibration takes place this long before t0, relative to its size.


class ModelBuilder:
    """The translation of a model file into `model`, after which more formulas can be read."""

    def __init__(
        self,
        file: ModelFile,
        axis: TimeAxis,
        settings: Settings,
        groups: Sequence[Group] = (),
        simulating: bool = False,
        scenario: Scenario | None = None,
    ) -> None:
        self._scenario = scenario or Scenario()
        if axis.kind == "dates":
            _require_marked_dates(file, self._scenario, settings)
        self._changes = self._scenario.changes(file)
        self._changed = changed = [name for formulas, _ in self._changes for name in formulas]
        if scenario:
            file, settings = scenario.applied_to(file), {**settings, **scenario.settings(file)}
        file = file.for_sbml([*settings, *(n for n in changed if n not in file.protocol.inputs)])
        self._file, self._axis, self._groups = file, axis, groups or [Group()]
        self._simulating, self._predicting = simulating, scenario is not None
        self._sbml: SbmlBinding | None = None
        self.sbml_values: dict[str, Term] = {}  # What the file makes of its SBML model's ids.
        self.sbml_constraints: dict[str, Term] = {}
        self.scope = scope = Scope("`parameters`, `constants` or `let`", axis.time)
        self._graph, self._unroller = scope.graph, Unroller(scope.graph)
        self.conditions = Conditions(file, self._groups, settings, scope, simulating)
        self._states = StateReader(file, self._groups, self.conditions, self._graph, self.scalar)
        self.model = self._build()
        self._graph.place = file.root.place  # Errors in derivatives belong to no single formula.

    def scalar(self, entry: Entry, node: Node | None = None) -> Term:
        term = self.scope.term(entry, node)
        if term.shape:
            raise entry.error(
                f"{entry.key!r} has {term.size} entries, but must be one number. Pick one with "
                "[0], or add them up with sum()."
            )
        return self._unroller.scalars(term)[0]

    def require_settings_used(self, among: Collection[str]) -> None:
        own = {name: e for group in self._groups for name, e in group.constants.items()}
        constants = own | self._file.section("constants")
        wanted = [name for name in constants if name in among or name in own]
        require_settings_used(self.scope, constants, wanted)

    def check_values(self, model: Model, values: Vector) -> list[str]:
        """Refuse parameter values that can't be simulated, and return warnings about others."""
        for name, lag in self._lags.items():
            lags_at(model, self._file.protocol.inputs[name], lag, values)
        return list(missed_at_start(self._file.events, model, values))

    def _build(self) -> Model:
        file, scope, graph, conditions = self._file, self.scope, self._graph, self.conditions
        unknowns = file.states or file.section("implicit")
        capacity.STATES.require(len(unknowns), file.root.place)
        self._declare(unknowns)
        regimen = DosingRegimen(file.protocol, self._groups, graph, self._axis)
        time = graph.symbol()
        preequilibrating = graph.apply("==", regimen.kind, graph.constant(PREEQUILIBRATION))
        dependent_constants = conditions.bind(preequilibrating, self._changed)
        t0s, steady = self._t0s(), file.protocol.steady_state is not None
        if file.starts_at_first_rows and not scope.declares("t0"):
            scope.bind("t0", conditions.covariate(t0s))
        t = time
        if steady:  # During preequilibration, `t` stands still.
            before = conditions.covariate([t0 - _JUST_BEFORE * max(1, abs(t0)) for t0 in t0s])
            t = graph.apply("if", preequilibrating, before, time)
        if not file.independent:
            scope.bind("t", t)
        independent = {name: graph.symbol() for name in file.independent}
        self._states.symbols = {} if file.sbml else {name: graph.symbol() for name in unknowns}
        changing = independent | self._states.symbols | regimen.inputs
        for name, symbol in changing.items():
            scope.bind(name, symbol)
        dependent_constants = self._bind_changes(t, dependent_constants)
        moving = [time, *changing.values(), *(each.level for each in conditions.changing.values())]
        if file.sbml:
            scope.bind_formulas(dependent_constants)
            states = self._sbml_states(file.sbml, (t, conditions.covariate(t0s)), moving)
            moving += self._states.symbols.values()
        else:
            scope.bind_formulas(dependent_constants | file.section("let") | file.section("derived"))
            states = self._states.dynamic() if file.states else self._states.implicit()
        triggers = tuple(event.trigger(self._states.symbols, self.scalar) for event in file.events)
        sizes = {}
        if sbml := self._sbml:
            triggers = (*map(sbml.trigger, triggers), *sbml.terms.triggers())
            sizes = sbml.terms.sizes()
        outputs, totals = self._outputs(preequilibrating if steady else None)
        maps, values = conditions.parameter_maps, conditions.covariate_values
        experiments = tuple(
            Experiment(
                name=group.name, t0=t0, parameter_map=indices, numbers=own, preequilibrate=steady
            )
            for group, t0, indices, own in zip(self._groups, t0s, maps, values, strict=True)
        )
        model = Model(
            graph=graph,
            time=time,
            dynamic=bool(file.states),
            states=(*states, *totals),
            parameters=tuple(conditions.parameters),
            symbols=tuple(maps[0]),
            covariates=tuple(values[0]),
            triggers=triggers,
            experiments=experiments,
            independent=independent,
            outputs=outputs,
            accuracy=self._accuracy(),
        )
        # In a prediction a derived quantity may change in time, and the constraints hold already.
        if not self._predicting:
            model = self._with_parameter_formulas(model, moving)
        self._lags = self._read_lags(moving)
        model = regimen.with_inputs(model, self._lags)

        def read(entry: Entry) -> list[Term]:
            return self._unroller.scalars(scope.term(entry))

        with scope.also(regimen.columns):
            model = regimen.with_doses(model, file.protocol.doses, read, sizes)
        model = self._with_records(model, regimen.kind, sizes)
        self._require_a_finite_start()
        if entry := self._scenario.keys.get("doses"):
            dosed = regimen.with_doses(model, self._scenario.doses(file), read, sizes)
            model = with_doses_replaced(model, dosed, self._since(model), entry)
        require_locatable(file.events, model, t)
        return with_sliding(sbml.renamed(model) if sbml else model)

    def _with_parameter_formulas(self, model: Model, changing: Sequence[Term]) -> Model:
        """Add the derived quantities and the constraints, which may use nothing `changing`."""
        formulas = ParameterFormulas(
            self._file,
            self._groups,
            self.conditions,
            self.scope,
            self._unroller,
            self.scalar,
            changing,
        )
        derived, starts = formulas.derived(), self._sbml.starts if self._sbml else {}
        constraints = tuple(formulas.constraints(model.symbols, starts))
        return replace(model, derived=derived, constraints=constraints)

    def _bind_changes(self, t: Term, constants: dict[str, Entry]) -> dict[str, Entry]:
        """Give names a scenario's formulas, in which each name still has its earlier meaning.

        Return those of the `constants` that are still to be bound to their own formulas.
        """
        for formulas, since in (each for each in self._changes if each[0]):
            self.scope.bind_formulas(constants)
            constants = {name: entry for name, entry in constants.items() if name not in formulas}
            terms = {name: self.scalar(with_dates(entry)) for name, entry in formulas.items()}
            for name, term in terms.items():
                if since:
                    begun = self._graph.apply(">=", t, self.scalar(since))
                    term = self._graph.apply("if", begun, term, self.scalar(since, Name(name)))
                self.scope.bind(name, term)
        return constants

    def _require_a_finite_start(self) -> None:
        if entry := self._scenario.since:
            start = self.scalar(entry).scalar
            if start is not None and not np.isfinite(start):
                raise entry.error(f"`from` comes to {start:g}. Give a finite time, or a date.")

    def _since(self, model: Model) -> list[float] | None:
        """Return the time from which the scenario holds, in each experiment."""
        if (entry := self._scenario.since) is None:
            return None
        if uses([term := self.scalar(entry)], [model.time, *model.symbols, *model.state_symbols]):
            raise entry.error("with `doses`, `from` must be a number, a date or a constant.")
        inputs = model.inputs_at(np.zeros((1, len(model.parameters))))[0]
        return [float(time) for time in model.function([term])(inputs)[:, 0]]

    def _sbml_states(
        self, key: SbmlKey, times: tuple[Term, Term], changing: Sequence[Term]
    ) -> list[State]:
        from psoapps.formats.model_file.sbml_binding import SbmlBinding  # Loads libSBML.

        self._sbml = sbml = SbmlBinding(
            self._file, key, self.scope, self.scalar, self._states.initial_value, times
        )
        self._states.symbols = sbml.terms.symbols
        for name, entry in (self._file.section("let") | self._file.section("derived")).items():
            self.scope.term(entry, Name(name))  # A mistake is an error even in one that is unused.
        states = sbml.states()
        initial = [
            name
            for own in (self._states.initial, *(g.initial for g in self._groups))
            for name in own
        ]
        self.sbml_values = sbml.values([*changing, *self._states.symbols.values()], initial)
        self.sbml_constraints = sbml.terms.constraints()
        return states

    def _read_lags(self, changing: Sequence[Term]) -> dict[str, Term]:
        """Return the lag of each input that has one."""
        lags = {}
        for name, given in self._file.protocol.inputs.items():
            if given.lag is not None:
                lags[name] = self.scalar(given.lag)
                if uses([lags[name]], changing):
                    raise given.lag.error(
                        f"the lag of {name!r} changes in time, but must be one number in each "
                        "experiment. Use parameters and constants alone."
                    )
        return lags

    def _with_records(self, model: Model, kind: Term, sizes: Mapping[str, Term]) -> Model:
        if not ((keys := self._file.nonmem) and model.dynamic):
            return model
        parts = [group.recorded for group in self._groups]
        occasions = [Occasion(p.sheet.records, p.rows) for p in parts if p and p.sheet.records]
        if len(occasions) < len(parts):
            raise keys.entry.error(
                "with `nonmem`, the doses come from a table of records, but there is none. Give "
                "one to --times, name one under `data`, or use the model.yaml that a fit wrote."
            )
        changing = list(self.conditions.changing.values())
        return NonmemDosing(model, keys, occasions, changing, kind, self.scalar, sizes).model

    def _declare(self, unknowns: Mapping[str, Entry]) -> None:
        file = self._file
        if not file.independent:
            self.scope.declare("t", Entry("t", "the time, whose name is always t"))
        inputs = {name: each.column for name, each in file.protocol.inputs.items()}
        formulas = map(file.section, ("let", "derived", "parameters"))
        if key := file.sbml:  # The file's own definition of an id takes its place.
            own = {*key.valued, *key.driving}
            places = key.model.places
            unknowns = {name: Entry(name, places[name]) for name in key.names if name not in own}
        for section in (file.independent, unknowns, self.conditions.constants, inputs, *formulas):
            for name, entry in section.items():
                if section is unknowns and name in file.equations and name.endswith("'"):
                    self.scope.declare_derivative(name, entry)
                else:
                    self.scope.declare(name, entry)

    def _outputs(self, preequilibrating: Term | None) -> tuple[dict[str, Output], list[State]]:
        """Return the observables, and the auxiliary states that integrate each `total`."""
        if not (observe := self._file.section("observe")):
            if self._sbml:
                return self._sbml.outputs(), []
            return {name: Output(symbol) for name, symbol in self._states.symbols.items()}, []
        graph, totals = self._graph, []
        outputs = self._sbml.terms.outputs() if self._sbml and self._simulating else {}
        for name, entry in observe.items():
            if not isinstance(entry.value, dict):
                outputs[name] = Output(self.scalar(entry))
                continue
            keys = entry.mapping(TOTAL_KEYS)
            if not self._file.states:
                raise entry.error("a `total` needs `equations`. Write the curve's formula instead.")
            if len(keys) < 2 or (period := self.conditions.number(keys["over"])) <= 0:
                raise entry.error("write {total: RATE, over: PERIOD}, with a period above 0.")
            rate = self.scalar(keys["total"])
            if preequilibrating is not None:  # A total that kept growing would never be steady.
                rate = graph.apply("if", preequilibrating, graph.constant(0), rate)
            totals.append(State("", graph.symbol(), rate, graph.constant(0)))
            outputs[name] = Output(totals[-1].symbol, period)
        return outputs, totals

    def _t0s(self) -> list[float]:
        file, axis = self._file, self._axis
        firsts = [group.first_time(axis) for group in self._groups]
        if file.starts_at_first_rows:
            return [first if np.isfinite(first) else 0.0 for first in firsts]
        if (entry := file.origin) is None and file.states and axis.origin and max(firsts) > 0:
            raise file.dynamics.error(
                "the experiments begin on different dates, so when does `initial` hold? Add "
                f"`t0: first` for each one's own first row, or `t0: {axis.written(0)}` for all."
            )
        stated = entry is not None and (entry.is_number or axis.kind == "numbers")
        return [self.conditions.number(entry) if entry and stated else 0.0] * len(firsts)

    def _accuracy(self) -> Accuracy:
        keys, accuracy = self._file.section("solver", SOLVER_KEYS), Accuracy()
        if "steps" in keys:
            accuracy = replace(accuracy, steps=keys["steps"].whole(10, 10**9))
        if "tolerance" in keys:
            if not 1e-12 <= keys["tolerance"].number() <= 1e-3:
                raise keys["tolerance"].error("give a tolerance from 1e-12 to 1e-3.")
            accuracy = replace(accuracy, tolerance=keys["tolerance"].number())
        return accuracy


def _require_marked_dates(file: ModelFile, scenario: Scenario, settings: Settings) -> None:
    keys = (*FORMULA_KEYS, "steady_state", "where")
    own = [item[key] for item in (file.keys, *file.data_items) for key in keys if key in item]
    refuse_bare_dates([*own, *scenario.keys.values()])
    given = [Entry.of(value, f"--set {name}") for name, value in settings.items()]
    refuse_bare_dates([*given, *scenario.always.values()], takes_dates=True)
