"""`ssrp`: the spread-spectrum radar polyphase problem (Dukic and Dobrosavljevic 1990)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import BestKnown, Problem, Reference
from psoapps.core.settings import as_record, configure, describe, one_of, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Components, Outputs, PNorm, SmoothedMinimax
from psoapps.core.variables import Variable
from psoapps.problems.radar import code_export
from psoapps.problems.radar import ssrp_kernels as kernels
from psoapps.problems.radar.ssrp_kernels import CEC2011_FLOOR
from psoapps.problems.radar.ssrp_report import explain

# From this project's own searches. Several runs reached each; none is proven optimal.
_BEST_KNOWN = {
    2: 0.385159,
    3: 0.260964,
    4: 0.055972,
    5: 0.337087,
    6: 0.455550,
    7: 0.496285,
    8: 0.385443,
    9: 0.320758,
    10: 0.406706,
    11: 0.365595,
    12: 0.461842,
    13: 0.449998,
    14: 0.433750,
    15: 0.438820,
    16: 0.372858,
    17: 0.465920,
    18: 0.489929,
    19: 0.451599,
    20: 0.466606,
}

_DESCRIPTION = (
    "Choose the n chip-to-chip phase steps, from the centre outwards, of a mirror-symmetric radar "
    "pulse of 2n+1 chips, so that its autocorrelation sidelobes are low. The objective is half of "
    "the highest inner sidelobe; at 0.5 or below the code is a polyphase Barker code. From Dukic "
    "and Dobrosavljevic (1990); also problem 7 of CEC2011."
)
_CEC2011_WARNING = (
    "The cec2011 variant ignores negative sidelobes, so its codes are poor for radar. Use it only "
    "to compare with CEC2011 tables (150,000 evaluations), never with the printed variant."
)


@dataclass(frozen=True)
class SsrpSettings:
    n: int = setting(20, whole(2, 2_000), "Phase steps; the code has 2n+1 chips")
    variant: str = setting(
        "printed",
        one_of("printed", "cec2011"),
        "max |phi| as the papers print it, or max(0.5, max phi) as the competition's code has it",
    )


def printed_formula(x: Vector, absolute: bool) -> float:
    """Return the objective term by term, as the papers print it, with indices from 1."""
    n = len(x)

    def cosines(first_j: int, centre: int) -> float:
        return sum(math.cos(x[abs(centre - j) : j].sum()) for j in range(first_j, n + 1))

    odd = [cosines(i, 2 * i - 1) for i in range(1, n + 1)]
    even = [0.5 + cosines(i + 1, 2 * i) for i in range(1, n)]
    return max(map(abs, odd + even)) if absolute else max(CEC2011_FLOOR, *odd, *even)


def _components(x: Matrix, absolute: bool) -> tuple[Outputs, Components]:
    phi, jacobian = kernels.linearise(x)
    if absolute:
        more, more_jacobian = -phi, -jacobian
    else:
        more, more_jacobian = np.full((len(x), 1), CEC2011_FLOOR), np.zeros_like(jacobian[:, :1])
    parts = np.hstack([phi, more])
    return Outputs(parts.max(axis=1)), Components(parts, np.hstack([jacobian, more_jacobian]))


def _p_norm(x: Matrix, sharpness: int, absolute: bool) -> tuple[Outputs, PNorm]:
    objective, norm, gradient = kernels.p_norm(x, sharpness, absolute)
    return Outputs(objective), PNorm(norm[:, 0], gradient[:, 0])


def _best_known(n: int, absolute: bool) -> BestKnown | None:
    if n not in _BEST_KNOWN:
        return None
    if absolute:
        return BestKnown(_BEST_KNOWN[n], "the best known to this project", precision=1e-6)
    return BestKnown(CEC2011_FLOOR, "the global minimum")


def ssrp(given: Mapping[str, object]) -> Problem:
    settings = configure(SsrpSettings, given, "ssrp setting")
    n, absolute = settings.n, settings.variant == "printed"
    return Problem(
        name="ssrp",
        title="Radar phase code (SSRP)",
        description=_DESCRIPTION,
        space=Space(Variable(f"x{j + 1}", 0, math.tau, "rad", periodic=True) for j in range(n)),
        evaluate=lambda x: Outputs(kernels.objective(x, absolute)),
        structure=SmoothedMinimax(
            components=partial(_components, absolute=absolute),
            p_norm=partial(_p_norm, absolute=absolute),
            # Raising one step and lowering the next rotates one pair of chips and no other.
            directions=np.eye(n) - np.eye(n, k=1),
        ),
        reference=Reference(
            "the papers' formula, term by term", partial(printed_formula, absolute=absolute)
        ),
        best_known=_best_known(n, absolute),
        explain=partial(explain, absolute=absolute),
        attachments=code_export.names(),
        settings=as_record(settings),
        adjustable=describe(SsrpSettings),
        warnings=() if absolute else (_CEC2011_WARNING,),
    )
