"""The estimate, standard error and interval of each parameter and derived quantity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.variables import Variable

CONFIDENCE = 0.95
_WIDE = 10  # An interval whose ends are further apart than this factor is a poor one.


def finite_or_none(number: float) -> float | None:
    """Return a number as result.json has it, so that a loaded result equals the one returned."""
    return number if math.isfinite(number) else None


def interval_quantile(degrees_of_freedom: float) -> float:
    """Return the half-width of a 95% interval, in standard errors, by Student's t."""
    from scipy.special import ndtri, stdtrit  # It is slow to import.

    share = (1 + CONFIDENCE) / 2
    if math.isinf(degrees_of_freedom):
        return float(ndtri(share))
    return float(stdtrit(degrees_of_freedom, share))


@dataclass(frozen=True, kw_only=True)
class Estimate:
    name: str
    value: float
    variable: Variable | None = None  # A derived quantity has no variable.
    prior: str = ""
    error: float = math.nan  # The standard error.
    interval: tuple[float, float] = (math.nan, math.nan)  # NaN for an end that is open or unknown.
    identifiable: bool | None = None
    at_bound: bool = False
    on_a_constraint: bool = False  # It takes part in an inequality that the estimates lie on.
    fixed_by_constraints: bool = False
    profile: Sequence[tuple[float, float]] = ()  # Pairs of a value and its deviance.

    @property
    def free(self) -> bool:
        """Whether it is a parameter that was searched."""
        movable = self.variable is not None and self.variable.lower < self.variable.upper
        return movable and not self.fixed_by_constraints

    @property
    def verdict(self) -> str:
        low, high = self.interval
        if self.fixed_by_constraints or (self.variable is not None and not self.free):
            return "fixed"
        if self.at_bound:
            return "on a bound"
        if self.identifiable is None:
            return "unknown"
        if self.identifiable:
            if low <= 0 <= high:
                return "may be zero"
            return "determined" if 1 / _WIDE < high / low < _WIDE else "poorly determined"
        if math.isnan(low) == math.isnan(high):
            return "not determined"
        if self.on_a_constraint:
            return "on a constraint"
        return "upper limit only" if math.isnan(low) else "lower limit only"

    @property
    def ran_to_zero(self) -> bool:
        """Whether it is positive only by default, and the data would have it at zero or below."""
        unbounded = self.variable is not None and self.variable.positive_by_default
        return unbounded and math.isnan(self.interval[0]) and self.value < 1e-4 * self.interval[1]


class OtherOptimum(NamedTuple):
    """A separate optimum that the data can't reject."""

    values: Vector
    variables: Mapping[str, Any]
    derived: Mapping[str, float]
    deviance: float

    def value_of(self, name: str) -> float:
        return float({**self.variables, **self.derived}[name])


class Confounding(NamedTuple):
    """Parameters that can make up for each other, so that the data fix only a combination."""

    names: list[str]
    combination: str  # A formula such as `a * b`; empty if it is no simple one.


@dataclass(frozen=True)
class Uncertainty:
    values: Vector  # The optimum, noise parameters included.
    threshold: float  # The deviance at an interval's end; NaN if there are too few measurements.
    estimates: list[Estimate]
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    confounded: Sequence[Confounding] = ()
    other_optima: Sequence[OtherOptimum] = ()
    region: Matrix | None = None  # Points that span the 95% region.
    improved: bool = False  # The optimum is better than the search's.
    short_by: float = 0.0  # The log-likelihood by which the search fell short of an optimum.
    finished: bool = False
    # A far better fit with negative values, which are its only `variables`, if one was found.
    other_sign: OtherOptimum | None = None
    at_float_limit: Sequence[str] = ()  # The parameters that would be too small or too large.

    @property
    def is_beaten(self) -> bool:
        """Whether a better fit lies beyond limits that the user never gave."""
        return bool(self.other_sign or self.at_float_limit)

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        return {
            "uncertainty": {
                each.name: {
                    "value": finite_or_none(each.value),
                    "standard_error": finite_or_none(each.error),
                    "interval": list(map(finite_or_none, each.interval)),
                    "identifiable": each.identifiable,
                    "at_bound": each.at_bound,
                    "verdict": each.verdict,
                }
                for each in self.estimates
            },
            "derived": {
                e.name: finite_or_none(e.value) for e in self.estimates if e.variable is None
            },
            "correlations": self.correlations,
            "other_optima": [
                {"variables": each.variables, "derived": each.derived, "deviance": each.deviance}
                for each in self.other_optima
            ],
        }
