"""What is known of parameters apart from the data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.variables import Variable
from psoapps.inputs.entry import Entry
from psoapps.problems.ode import likelihood
from psoapps.problems.ode.likelihood import Misfit

_TYPES = ("normal", "lognormal", "laplace")


@dataclass(frozen=True)
class Prior:
    parameter: int
    centre: float
    spread: float
    wording: str
    laplace: bool = False
    log_base: float | None = None  # The density is then that of the value's logarithm,
    of_the_value: bool = False  # unless it is turned back into one of the value.

    def misfit(self, values: Matrix, slopes: bool, expected: bool) -> Misfit:
        layers = np.zeros((len(values), 1 + slopes * values.shape[1], 1))
        layers[:, 0, 0] = values[:, self.parameter]
        if slopes:
            layers[:, 1 + self.parameter] = 1
        spread = np.zeros_like(layers)
        spread[:, 0] = self.spread
        if self.log_base:
            layers = likelihood.logarithm(layers) / math.log(self.log_base)
        centre = np.array([self.centre])
        if self.laplace:
            misfit = likelihood.laplace(layers, spread, centre, expected)
        else:
            misfit = likelihood.normal(layers, spread, centre, np.zeros(1))
        if self.of_the_value:
            return misfit.plus(Misfit(layers[:, 0, 0], layers[:, 1:, 0], 0 * misfit.curvature))
        return misfit


def read_priors(
    entry: Entry, variables: Sequence[Variable], first: int, number: Callable[[Entry], float]
) -> list[Prior]:
    """One for each of these variables, the first of which has this index."""
    given = list(entry.mapping(_TYPES).items()) if isinstance(entry.value, dict) else []
    if len(given) != 1 or len(given[0][1].sequence()) != 2:
        raise entry.error(
            "write one of {normal: [MEAN, SD]}, {lognormal: [MEDIAN, SD OF ITS NATURAL LOGARITHM]} "
            "or {laplace: [CENTRE, SCALE]}. A uniform prior is `bounds`."
        )
    [(kind, pair)] = given
    centre, spread = map(number, pair.sequence())
    logged, wording = kind == "lognormal", f"{kind}({centre:g}, {spread:g})"
    if spread <= 0:
        raise pair.error("a prior's second number is its width, which must be above 0.")
    if logged and (centre <= 0 or variables[0].lower < 0):
        raise pair.error("a lognormal prior needs a median above 0, and no negative bound.")
    centre, base = (math.log(centre), math.e) if logged else (centre, None)
    return [
        Prior(index, centre, spread, wording, kind == "laplace", base)
        for index, variable in enumerate(variables, first)
        if variable.lower < variable.upper
    ]
