"""The ends of ranges that neither a bound nor a prior closes, where a posterior may be improper."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.search import Box
from psoapps.core.variables import Variable
from psoapps.inference.estimates import Estimate, Uncertainty
from psoapps.inference.posterior.density import PosteriorDensity
from psoapps.inference.posterior.modes import Mode

# Draws have run away if they pass every mode and profile by this many of their half-widths, and
# on a log scale by a factor of 1,000 too. Student's t with 2 degrees of freedom stays within it.
_HALF_WIDTHS, _LOG_HALF_WIDTHS, _LOG_REACH = 50, 5, math.log(1e3)
# A profile that is still open after 10 decades, or 10,000 usual ranges, is flat for good.
_FLAT_LOG_RUN, _FLAT_RUN = math.log(1e10), 1e4
_STAND_IN = 1e-20  # A log scale's lower bound this far below its usual range stands for 0.


class OpenEnd(NamedTuple):
    name: str
    coordinate: int
    sign: int
    limit: str  # What lies at this end, in words.
    far: float  # Draws beyond this coordinate have run away.
    wall: float  # The chains are kept within this one, so that they can come back.
    flat: bool  # The profile already shows that the likelihood never falls off.

    def share_beyond(self, points: Matrix) -> float:
        return float(np.mean(self.sign * points[..., self.coordinate] > self.sign * self.far))


def open_ends(
    density: PosteriorDensity, uncertainty: Uncertainty, modes: Sequence[Mode]
) -> list[OpenEnd]:
    fit, ends = density.fit, []
    estimates = {each.name: each for each in uncertainty.estimates}
    with_priors = {each.parameter for each in fit.priors}
    for index, parameter in enumerate(density.free.tolist()):
        variable = fit.space.variables[parameter]
        if parameter in with_priors or density.turning[index] or not variable.open:
            continue
        signs = [1] if math.isinf(variable.bounds[1]) else []
        if _is_open_below(variable) and not (variable.log and parameter in fit.uniform_in_value):
            signs.append(-1)
        ends += [_end(density, estimates[variable.name], index, sign, modes) for sign in signs]
    return ends


def walled(box: Box, ends: Sequence[OpenEnd]) -> Box:
    lower, upper = box.lower.copy(), box.upper.copy()
    for end in ends:
        (upper if end.sign > 0 else lower)[end.coordinate] = end.wall
    return Box(np.maximum(lower, box.lower), np.minimum(upper, box.upper))


def _is_open_below(variable: Variable) -> bool:
    if variable.log and variable.usual:
        return variable.positive_by_default or variable.lower < _STAND_IN * variable.usual[0]
    return math.isinf(variable.bounds[0])


def _end(
    density: PosteriorDensity, estimate: Estimate, index: int, sign: int, modes: Sequence[Mode]
) -> OpenEnd:
    """Describe one end. Coordinates are multiplied by `sign`, so that further out is larger."""
    logged, centre = density.log[index], sign * density.centre[index]
    traced = [sign * (math.log(x) if logged else x) for x, _ in estimate.profile]
    furthest, is_closed = max([centre, *traced]), not math.isnan(estimate.interval[sign > 0])
    half_width = max(furthest - centre, 2 * float(np.linalg.norm(modes[0].factor[:, index])))
    reach = _HALF_WIDTHS * half_width
    if logged:
        reach = max(_LOG_REACH, _LOG_HALF_WIDTHS * half_width * bool(modes[0].pinned[index]))
    peaks = [sign * each.point[index] for each in modes if each.pinned[index]]
    edge = sign * (density.box.upper if sign > 0 else density.box.lower)[index]
    far = min(max([furthest, *peaks]) + reach, edge - _LOG_REACH * logged)
    usual = density.fit.space.usual.width[density.free[index]]
    long_run = _FLAT_LOG_RUN if logged else _FLAT_RUN * usual
    flat = not is_closed and estimate.identifiable is False
    flat = flat and (furthest > far or furthest - centre > long_run)
    limit = "infinity" if sign > 0 else "0" if logged else "minus infinity"
    return OpenEnd(estimate.name, index, sign, limit, sign * far, sign * (far + reach), bool(flat))
