"""PEtab's parameter table: what is estimated, within which bounds, and with which priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import number
from psoapps.core.variables import Variable
from psoapps.formats.petab.sbml import SbmlModel
from psoapps.formats.petab.tables import PetabRow, nominal_value
from psoapps.inference.priors import Prior

_BASES = {"lin": None, "log": math.e, "log10": 10.0}
_PRIORS = (
    "parameterScaleUniform", "uniform", "normal", "laplace", "logNormal", "logLaplace",
    "parameterScaleNormal", "parameterScaleLaplace",
)  # fmt: skip
_LARGEST_BOUND = 1e100


@dataclass
class Parameters:
    """No variable has a start, since a nominal value is often the answer."""

    settings: dict[str, float]
    variables: list[Variable] = field(default_factory=list)
    nominal: list[float] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    priors: list[Prior] = field(default_factory=list)

    @classmethod
    def read(
        cls, rows: Mapping[str, PetabRow], equations: SbmlModel, settings: Mapping[str, object]
    ) -> "Parameters":
        own = [
            n for n in equations.starts if n not in equations.rules and n not in equations.species
        ]
        for name in settings:
            if name not in (known := dict.fromkeys([*rows, *own])):
                raise InputError(f"{unknown('setting', name, known)} --set fixes a parameter.")
        found = cls({name: number().read(f"--set {name}", x) for name, x in settings.items()})
        estimates = any(_is_estimated(row) for row in rows.values())
        for name, row in rows.items():
            if name in equations.rules:
                raise row["parameterId"].error(
                    f"a rule of the SBML model sets {name!r}. Remove one."
                )
            value = found.settings.get(name, nominal_value(row))
            if _is_estimated(row) and name not in settings:
                found._estimate(name, row)
            elif not math.isfinite(value):
                raise row["nominalValue"].error(f"{name!r} is not estimated, so give it a value.")
            elif _is_estimated(row) or not estimates:  # So that there is something to report.
                found.variables.append(Variable(name, value, value))
                found.nominal.append(value)
            else:
                found.fixed[name] = value
        found.fixed |= {name: x for name, x in found.settings.items() if name not in rows}
        return found

    def _estimate(self, name: str, row: PetabRow) -> None:
        lower, upper = row.number("lowerBound"), row.number("upperBound")
        base = _BASES[row.choice("parameterScale", *_BASES)]
        if not -_LARGEST_BOUND <= lower <= upper <= _LARGEST_BOUND:
            raise row["lowerBound"].error(
                f"{name!r} needs finite bounds, the lower first. Give them."
            )
        if base and lower <= 0:
            raise row["lowerBound"].error(f"{name!r} has a log scale. Give a lower bound above 0.")
        variable = Variable(name, lower, upper, log=bool(base))
        if row["objectivePriorType"].value or row["objectivePriorParameters"].value:
            variable = self._with_prior(variable, row, base)
        self.variables.append(variable)
        self.nominal.append(nominal_value(row))

    def _with_prior(self, variable: Variable, row: PetabRow, base: float | None) -> Variable:
        """A uniform prior narrows the bounds, and adds nothing to the objective."""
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
        wording, laplace = f"{kind}({first:g}, {second:g})", kind.lower().endswith("laplace")
        self.priors.append(
            Prior(len(self.variables), first, second, wording, laplace, base, logged)
        )
        return variable


def _is_estimated(row: PetabRow) -> bool:
    flag = row["estimate"]
    return bool(flag.whole(0, 1)) if flag.is_number else flag.truth()
