"""PEtab's parameter table: what is estimated, within which bounds, and with which priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import number
from psoapps.core.variables import Variable
from psoapps.formats.model_file.document import Settings
from psoapps.formats.petab.tables import PetabRow
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inference.priors import Prior

_BASES = {"lin": None, "log": math.e, "log10": 10.0}
_UNSCALED = ("uniform", "normal", "laplace", "logNormal", "logLaplace")
_PRIORS = ("parameterScaleUniform", *_UNSCALED, "parameterScaleNormal", "parameterScaleLaplace")
_LARGEST_BOUND = 1e100


@dataclass
class ParameterTable:
    """The parameters. A nominal value is often the optimum, so it is never used as a start."""

    settings: dict[str, float]
    variables: list[Variable] = field(default_factory=list)
    nominal: list[float] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    priors: list[Prior] = field(default_factory=list)

    @classmethod
    def read(cls, rows: Mapping[str, PetabRow], sbml: SbmlModel, settings: Settings) -> Self:
        own = [name for name in sbml.initial if name not in sbml.rules and name not in sbml.species]
        for name in settings:
            if name not in (known := dict.fromkeys([*rows, *own])):
                raise InputError(f"{unknown('setting', name, known)} --set fixes a parameter.")
        table = cls({name: number().read(f"--set {name}", x) for name, x in settings.items()})
        estimates = any(_is_estimated(row) for row in rows.values())
        for name, row in rows.items():
            if name in sbml.rules:
                raise row["parameterId"].error(f"an SBML rule sets {name!r}. Remove one.")
            value = table.settings.get(name, _nominal_value(row))
            if _is_estimated(row) and name not in settings:
                table._estimate(name, row)
            elif not math.isfinite(value):
                raise row["nominalValue"].error(f"{name!r} is not estimated, so give it a value.")
            elif _is_estimated(row) or not estimates:  # This leaves something to report.
                table.variables.append(Variable(name, value, value))
                table.nominal.append(value)
            else:
                table.fixed[name] = value
        table.fixed |= {name: x for name, x in table.settings.items() if name not in rows}
        return table

    def _estimate(self, name: str, row: PetabRow) -> None:
        lower, upper = row.number("lowerBound"), row.number("upperBound")
        base = _BASES[row.choice("parameterScale", *_BASES)]
        if not -_LARGEST_BOUND <= lower <= upper <= _LARGEST_BOUND:
            raise row["lowerBound"].error(f"give {name!r} finite bounds, the lower first.")
        if base and lower <= 0:
            raise row["lowerBound"].error(f"{name!r} has a log scale. Give a lower bound above 0.")
        variable = Variable(name, lower, upper, log=bool(base))
        if row["objectivePriorType"].value or row["objectivePriorParameters"].value:
            variable = self._with_prior(variable, row, base)
        self.variables.append(variable)
        self.nominal.append(_nominal_value(row))

    def _with_prior(self, variable: Variable, row: PetabRow, base: float | None) -> Variable:
        """Record the row's prior. A uniform one only narrows the returned variable's bounds."""
        kind, given = row.choice("objectivePriorType", *_PRIORS), row["objectivePriorParameters"]
        uniform = kind.lower().endswith("uniform")
        if uniform and not given.value:
            return variable
        if len(parts := given.text().split(";")) != 2:
            raise given.error(f"a {kind} prior takes two numbers. Write them as 0;1.")
        first, second = (replace(given, value=part).number() for part in parts)
        logged = kind.startswith("log")
        base = base if kind.startswith("parameterScale") else math.e if logged else None
        if uniform:
            ends = [base ** min(x, 99) if base else x for x in (first, second)]
            lower, upper = max(variable.lower, ends[0]), min(variable.upper, ends[1])
            if lower > upper:
                raise given.error("this range lies outside the bounds. Correct one of them.")
            return replace(variable, lower=lower, upper=upper)
        if second <= 0:
            raise given.error("a prior's second number is its width, which must be above 0.")
        label, laplace = f"{kind}({first:g}, {second:g})", kind.lower().endswith("laplace")
        self.priors.append(Prior(len(self.variables), first, second, label, laplace, base, logged))
        return variable


def _is_estimated(row: PetabRow) -> bool:
    flag = row["estimate"]
    return bool(flag.whole(0, 1)) if flag.is_number else flag.truth()


def _nominal_value(row: PetabRow) -> float:
    return row.number("nominalValue") if row["nominalValue"].value else math.nan
