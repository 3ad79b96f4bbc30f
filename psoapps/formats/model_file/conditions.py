"""Binding of a model's constants and parameters, which may differ between experiments."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import number
from psoapps.core.variables import Variable
from psoapps.formats.model_file.covariates import Covariate, texts_compared
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.parameters import experiment_copy, read_parameter, read_priors
from psoapps.formats.model_file.sheets import no_property
from psoapps.formats.nonmem.dosing import ChangingCovariate
from psoapps.inference.priors import Prior
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.timestamps import with_dates
from psoapps.inputs.text import canonical
from psoapps.symbolic.constants import bind_constants, constant_number, with_settings
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Labelled, Scope
from psoapps.symbolic.syntax import names_in, parse


class Conditions:
    """The parameters and covariates of every experiment, with the user's settings applied."""

    def __init__(
        self,
        file: ModelFile,
        groups: Sequence[Group],
        settings: Settings,
        scope: Scope,
        simulating: bool = False,
    ) -> None:
        self._simulating = simulating
        self._file, self._groups, self._scope = file, groups, scope
        parameters = file.section("parameters")
        own = {name: entry for group in groups for name, entry in group.constants.items()}
        if clashes := [name for name in own if name in parameters]:
            name = clashes[0]
            raise own[name].error(f"{name!r} is a parameter. To vary it, add `per: experiment`.")
        constants = {name: with_dates(e) for name, e in (own | file.section("constants")).items()}
        for name in settings:
            _require_settable(name, constants, parameters)
        # A setting fixes a parameter, or replaces a constant, in every experiment.
        fixed = [name for name in settings if name in parameters]
        self.fixed = {name: number().read(f"--set {name}", settings[name]) for name in fixed}
        self.replaced = [name for name in settings if name not in parameters]
        values = {name: with_dates(Entry.of(settings[name], "")).plain() for name in self.replaced}
        self.constants = with_settings(constants, values)
        self._varied = [n for n in (*file.protocol.column_constants, *own) if n not in values]
        self.parameters: list[Variable] = []
        self.priors: list[Prior] = []
        self.parameter_maps: list[dict[Term, int]] = [{} for _ in groups]
        self.covariate_values: list[dict[Term, float]] = [{} for _ in groups]
        self.covariates: dict[str, Term] = {}  # The constants that differ between experiments.
        self.labels: dict[str, list[str]] = {}  # For those that are text, what each index means.
        self.changing: dict[str, ChangingCovariate] = {}  # `covariates` has their first values.

    @property
    def settings(self) -> dict[str, object]:
        return {name: self.constants[name].plain() for name in self.replaced} | self.fixed

    @property
    def varying_symbols(self) -> list[Term]:
        inputs = [a | b for a, b in zip(self.parameter_maps, self.covariate_values, strict=True)]
        return [symbol for symbol in inputs[0] if len({own[symbol] for own in inputs}) > 1]

    def number(self, entry: Entry) -> float:
        return constant_number(self._scope, with_dates(entry))

    def covariate(self, values: Sequence[float]) -> Term:
        """Return a new symbol that takes these values, one in each experiment."""
        symbol = self._scope.graph.symbol()
        for own, value in zip(self.covariate_values, values, strict=True):
            own[symbol] = value
        return symbol

    def bind(self, preequilibrating: Term, changed: Collection[str] = ()) -> dict[str, Entry]:
        """Bind the constants and parameters. Return the constants left to bind like `let`.

        A scenario will bind the `changed` names anew, so no other constant may be made of them.
        """
        scope, parameters = self._scope, self._file.section("parameters")
        preequilibration = self._file.protocol.steady_state or {}
        for name, entry in preequilibration.items():
            if name not in (known := [*self.constants, *parameters]):
                raise entry.error(unknown("constant or parameter", name, known))
        varied = [name for name in self.constants if name in (*self._varied, *preequilibration)]
        dependent = _dependents(self.constants, [*varied, *changed])
        dependent |= {n: e for n, e in self.constants.items() if n in changed and n not in varied}
        plain = {n: e for n, e in self.constants.items() if n not in (*varied, *dependent)}
        bind_constants(scope, plain, for_code=False)

        terms = {name: self._varied_constant(name) for name in varied}
        terms |= {name: self._parameter(name, entry) for name, entry in parameters.items()}
        for name, entry in preequilibration.items():
            earlier = scope.graph.constant(self.number(entry))
            terms[name] = scope.graph.apply("if", preequilibrating, earlier, terms[name])
        for name, term in terms.items():
            labels = self.labels.get(name)
            scope.bind(name, Labelled(term, labels, no_property, no_property) if labels else term)
        return dependent

    def _varied_constant(self, name: str) -> Term:
        if name in self._varied and (column := self._file.protocol.column_constants.get(name)):
            return self._from_column(name, column)
        symbol = self.covariate([self._value(name, group) for group in self._groups])
        if name in self._varied:
            self.covariates[name] = symbol
        return symbol

    @cached_property
    def _texts_compared(self) -> Mapping[str, list[str]]:
        return texts_compared(self._file)

    def _from_column(self, name: str, column: Entry) -> Term:
        compared = self._texts_compared.get(canonical(name))
        covariate, series = Covariate(column, self._groups, compared, self._simulating), []
        read = covariate.stated if compared or covariate.labels else self.number
        for group in self._groups:
            count = len(group.recorded.rows) if group.recorded else 1
            if name in group.constants:
                series.append(np.full(count, read(group.constants[name])))
            elif group.recorded:
                series.append(covariate.on_records(group))
            else:
                series.append(np.full(count, covariate.constant(group)))
        self.covariates[name] = first = self.covariate([float(each[0]) for each in series])
        if covariate.labels:
            self.labels[name] = covariate.labels
        if all((each == each[0]).all() for each in series):
            return first
        self.changing[name] = ChangingCovariate(self._scope.graph.symbol(), first, series)
        return self.changing[name].level

    def _value(self, name: str, group: Group) -> float:
        if name not in self._varied:
            return self.number(self.constants[name])
        if name in group.constants:
            return self.number(group.constants[name])
        if name not in self._file.section("constants"):
            raise self.constants[name].error(
                f"{name!r} has a value here, but none in {group.title}. Give it one there, or a "
                "default under `constants`."
            )
        return self.number(self.constants[name])

    def _parameter(self, name: str, entry: Entry) -> Term:
        graph, first = self._scope.graph, len(self.parameters)
        declared = read_parameter(name, entry, self._file.folder, self.number)
        symbols, own = [graph.symbol() for _ in declared.variables], declared.variables
        per_experiment = name in self._file.protocol.per_experiment and bool(self._groups[0].name)
        offsets = {n: i for i, n in enumerate(dict.fromkeys(group.name for group in self._groups))}
        if per_experiment:
            own = [experiment_copy(subject, own[0], entry) for subject in offsets]
        if (value := self.fixed.get(name)) is not None:
            own = [Variable(v.name, value, value, v.unit, start=value) for v in own]
        self.parameters += own
        for group, indices in zip(self._groups, self.parameter_maps, strict=True):
            start = first + offsets[group.name] if per_experiment else first
            indices |= {symbol: index for index, symbol in enumerate(symbols, start)}
        capacity.PARAMETERS.require(len(self.parameter_maps[0]), entry.place)
        capacity.FITTED_VALUES.require(len(self.parameters), entry.place)
        if isinstance(entry.value, dict) and "prior" in entry.value:
            self.priors += read_priors(entry.value["prior"], own, first, self.number)
        return graph.apply("list", *symbols) if declared.shape else symbols[0]


def _require_settable(name: str, constants: Collection[str], parameters: Collection[str]) -> None:
    whole, bracket, _ = name.partition("[")
    if bracket and whole in parameters:
        raise InputError(
            f"--set can't fix {name} alone. `--set {whole}=VALUE` fixes all of {whole}, in every "
            f"experiment. To simulate or evaluate with one value changed, write `{name}: VALUE` "
            "in a point file."
        )
    if name not in (known := [*constants, *parameters]):
        fix = "--set changes a constant, or fixes a parameter."
        raise InputError(f"{unknown('setting', name, known)} {fix}")


def _dependents(constants: Mapping[str, Entry], varied: Sequence[str]) -> dict[str, Entry]:
    """Return the constants whose formulas use a varied one, directly or not."""

    def mentions(entry: Entry) -> set[str]:
        try:
            return set(map(canonical, names_in(parse(entry))))
        except InputError:  # The constant is plain text, not a formula.
            return set()

    needs = {name: mentions(entry) for name, entry in constants.items() if name not in varied}
    found, reached = dict[str, Entry](), set(map(canonical, varied))
    while new := [name for name in needs if name not in found and needs[name] & reached]:
        found |= {name: constants[name] for name in new}
        reached |= set(map(canonical, new))
    return found
