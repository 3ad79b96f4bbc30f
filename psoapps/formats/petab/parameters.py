"""PEtab's parameter table: what is estimated, within which bounds, and with which priors."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import number
from psoapps.core.variables import Variable
from psoapps.formats.model_file.document import Settings
from psoapps.formats.model_file.parameters import on_a_log_scale
from psoapps.formats.petab.priors import prior_of_version_1, prior_of_version_2
from psoapps.formats.petab.tables import PetabRow, PetabTables
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inference.priors import Prior

_BASES = {"lin": None, "log": math.e, "log10": 10.0}
_LARGEST_BOUND = 1e100  # One beyond this counts as infinite.


@dataclass
class ParameterTable:
    """The parameters. A nominal value is often the optimum, so it is never used as a start."""

    settings: dict[str, float]
    variables: list[Variable] = field(default_factory=list)
    nominal: list[float] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    priors: list[Prior] = field(default_factory=list)
    uniform_in_value: list[int] = field(default_factory=list)

    @classmethod
    def read(cls, tables: PetabTables, sbml: SbmlModel, settings: Settings) -> Self:
        rows, aliases = tables.parameters, tables.formulas.aliases
        own = [name for name in sbml.initial if name not in sbml.rules and name not in sbml.species]
        petab_ids = {name: alias for alias, name in aliases.items()}
        known = dict.fromkeys([*rows, *(petab_ids.get(name, name) for name in own)])
        for name in settings:
            if name not in known:
                raise InputError(f"{unknown('setting', name, known)} --set fixes a parameter.")
        table = cls({name: number().read(f"--set {name}", x) for name, x in settings.items()})
        estimates = any(_is_estimated(row) for row in rows.values())
        for name, row in rows.items():
            if aliases.get(name, name) in sbml.rules:
                raise row["parameterId"].error(f"an SBML rule sets {name!r}. Remove one.")
            if petab_ids.get(name) in rows:
                raise row["parameterId"].error(f"{petab_ids[name]!r} is {name!r} too. Remove one.")
            value = table.settings.get(name, _nominal_value(row))
            if _is_estimated(row) and name not in settings:
                table._estimate(name, row, tables.version)
            elif math.isnan(value):
                raise row["nominalValue"].error(f"{name!r} is not estimated, so give it a value.")
            elif math.isfinite(value) and (_is_estimated(row) or not estimates):
                table.variables.append(Variable(name, value, value))  # So that it is reported.
                table.nominal.append(value)
            else:
                table.fixed[name] = value
        table.fixed |= {name: x for name, x in table.settings.items() if name not in rows}
        if tables.version > 1 and table.priors:
            table._add_uniform_priors()
        return table

    def _estimate(self, name: str, row: PetabRow, version: int) -> None:
        lower, upper = _bound(row, "lowerBound"), _bound(row, "upperBound")
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise row["lowerBound"].error(f"the bounds of {name!r} leave no room. Correct them.")
        index = len(self.variables)
        if version == 1:
            base = _BASES[row.choice("parameterScale", *_BASES)]
            if base and (lower < 0 or upper == 0):
                raise row["lowerBound"].error(f"{name!r} has a log scale. Give it bounds above 0.")
            lower, upper, prior = prior_of_version_1(row, index, lower, upper, base)
            logged = bool(base)
        else:
            lower, upper, prior = prior_of_version_2(row, index, lower, upper)
            logged = lower > 0 or bool(prior and prior.log_base and upper == math.inf)
        self.variables.append(_variable(name, lower, upper, logged, prior))
        self.priors += [prior] if prior else []
        if version > 1 or row["objectivePriorType"].value == "uniform":
            self.uniform_in_value.append(index)
        nominal = _nominal_value(row)
        self.nominal.append(nominal if math.isfinite(nominal) else math.nan)

    def _add_uniform_priors(self) -> None:
        """Add the uniform density that every other parameter has, once any has a prior.

        A `Prior` counts as information on its parameter. These give none, so they only add their
        constant to another, or if all are uniform, to the first of them.
        """
        informative = [each for each in self.priors if each.family != "uniform" or each.log_base]
        first, *rest = informative or [replace(self.priors[0], wording="")]
        kept = {each.parameter for each in (first, *rest)}
        bounds = [each.bounds for index, each in enumerate(self.variables) if index not in kept]
        flat = sum(math.log(high - low) for low, high in bounds if 0 < high - low < math.inf)
        self.priors = [replace(first, constant=first.constant + flat), *rest]


def _variable(name: str, lower: float, upper: float, logged: bool, prior: Prior | None) -> Variable:
    """Return the variable to search. An open range is first searched where its prior lies."""
    variable = Variable(name, lower, upper)
    if math.isfinite(upper - lower):
        return variable.logged() if logged else variable
    near = [x for x in prior.quartiles() if lower < x < min(upper, _LARGEST_BOUND)] if prior else []
    if logged:
        return on_a_log_scale(variable, lower, near)
    return variable.with_open_bounds(lower, upper, near)


def _bound(row: PetabRow, column: str) -> float:
    bound = row.number(column)
    return bound if abs(bound) <= _LARGEST_BOUND else math.copysign(math.inf, bound)


def _is_estimated(row: PetabRow) -> bool:
    flag = row["estimate"]
    return bool(flag.whole(0, 1)) if flag.is_number else flag.truth()


def _nominal_value(row: PetabRow) -> float:
    return row.number("nominalValue") if row["nominalValue"].value else math.nan
