"""The priors of PEtab's parameter table. Version 2 truncates them at the bounds."""

import math
from dataclasses import replace
from typing import NamedTuple

from psoapps.formats.petab.tables import PetabRow, extended_number
from psoapps.inference.priors import Prior

_UNSCALED = ("uniform", "normal", "laplace", "logNormal", "logLaplace")
_VERSION_1 = ("parameterScaleUniform", *_UNSCALED, "parameterScaleNormal", "parameterScaleLaplace")
# What the numbers of each distribution of version 2 are.
_VERSION_2 = {
    **dict.fromkeys(("uniform", "log-uniform"), ("lower end", "upper end")),
    **dict.fromkeys(("normal", "log-normal"), ("mean", "standard deviation")),
    **dict.fromkeys(("laplace", "log-laplace", "cauchy"), ("location", "scale")),
    **dict.fromkeys(("exponential", "rayleigh"), ("scale",)),
    "gamma": ("shape", "scale"),
    "chisquare": ("degrees of freedom",),
}
_POSITIVE = ("standard deviation", "scale", "shape", "degrees of freedom")


class BoundedPrior(NamedTuple):
    """A parameter's bounds, narrowed to where its prior has any density, and that prior."""

    lower: float
    upper: float
    prior: Prior | None = None


def prior_of_version_1(
    row: PetabRow, index: int, lower: float, upper: float, base: float | None
) -> BoundedPrior:
    """Read a prior. `base` is that of the parameter's scale. A uniform one adds no term."""
    kind, given = row.choice("objectivePriorType", *_VERSION_1), row["objectivePriorParameters"]
    uniform = kind.lower().endswith("uniform")
    if uniform and not given.value:
        return BoundedPrior(lower, upper)
    if len(parts := row.parts("objectivePriorParameters")) != 2:
        raise given.error(f"a {kind} prior takes two numbers. Write them as 0;1.")
    logged = kind.startswith("log")
    base = base if kind.startswith("parameterScale") else math.e if logged else None
    if uniform:
        ends = [base ** min(x, 99) if base else x for x in map(extended_number, parts)]
        lower, upper = max(lower, ends[0]), min(upper, ends[1])
        if lower > upper:
            raise given.error("this range lies outside the bounds. Correct one of them.")
        return BoundedPrior(lower, upper)
    centre, width = (part.number() for part in parts)
    if width <= 0:
        raise given.error("a prior's second number is its width, which must be above 0.")
    family = "laplace" if kind.lower().endswith("laplace") else "normal"
    prior = Prior(index, family, (centre, width), f"{kind}({centre:g}, {width:g})", base, logged)
    return BoundedPrior(lower, upper, prior)


def prior_of_version_2(row: PetabRow, index: int, lower: float, upper: float) -> BoundedPrior:
    """Read a prior, and scale it so that it integrates to 1 within the bounds."""
    given = row["priorParameters"]
    if not row["priorDistribution"].value:
        if given.value:
            raise given.error("these numbers have no `priorDistribution`. Add it, or remove them.")
        return BoundedPrior(lower, upper)
    kind = row["priorDistribution"].one_of(*_VERSION_2)
    numbers = _numbers(row, kind)
    wording = f"{kind}({', '.join(f'{each:g}' for each in numbers)})"
    family, logged = kind.removeprefix("log-"), kind.startswith("log-")
    if family == "uniform":
        if numbers[0] >= numbers[1] or (logged and numbers[0] <= 0):
            least = "above 0 and " if logged else ""
            raise given.error(f"the first end of a {kind} prior must be {least}below the second.")
        lower, upper = max(lower, numbers[0]), min(upper, numbers[1])
    elif logged or family in ("gamma", "chisquare", "exponential", "rayleigh"):
        lower = max(lower, 0.0)
    if lower > upper:
        raise given.error("this prior lies outside the bounds. Correct one of them.")
    if lower == upper or (kind == "uniform" and math.isinf(upper - lower)):
        return BoundedPrior(lower, upper)
    if family == "uniform":
        numbers = (math.log(lower), math.log(upper)) if logged else (lower, upper)
    elif family == "chisquare":
        family, numbers = "gamma", (numbers[0] / 2, 2.0)
    elif family == "exponential":
        family, numbers = "gamma", (1.0, numbers[0])
    prior = Prior(index, family, numbers, wording, math.e if logged else None, logged)
    constant = 0.0 if family == "uniform" else prior.log_probability(lower, upper)
    if not math.isfinite(constant):
        raise given.error("this prior has no weight within the bounds. Correct one of them.")
    return BoundedPrior(lower, upper, replace(prior, constant=constant))


def _numbers(row: PetabRow, kind: str) -> tuple[float, ...]:
    given, meanings = row["priorParameters"], _VERSION_2[kind]
    if len(parts := row.parts("priorParameters")) != len(meanings):
        raise given.error(f"a {kind} prior takes its {';'.join(meanings)}. Write just that.")
    numbers = tuple(extended_number(x) if kind == "uniform" else x.number() for x in parts)
    for meaning, number in zip(meanings, numbers, strict=True):
        if meaning in _POSITIVE and number <= 0:
            raise given.error(f"the {meaning} of a {kind} prior must be above 0.")
    return numbers
