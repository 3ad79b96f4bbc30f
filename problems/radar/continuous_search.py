"""One restart of the search over continuous phases: basin hopping, tuned to the kind of job."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.hopping import HopSchedule, NormLevel
from psoapps.core.structure import SearchContext
from psoapps.problems.radar.annealing import AnnealedWalkers
from psoapps.problems.radar.objective import CodeObjective
from psoapps.problems.radar.walkers import CodeWalkers, WalkPlan

_ANY = HopSchedule(
    levels=(
        NormLevel(2, 1e-4, 1.3),
        NormLevel(8, 1e-4, 1.1),
        NormLevel(32, 2e-5, 1.04),
        NormLevel(128, 5e-6, 1.015),
        NormLevel(512, 1e-6, 1.005),
        NormLevel(4096, 1e-7, 1.0),
    ),
    deciding_level=1,
    most_steps=500,
    same_minimum=1e-3,
)
# A short code's sidelobe energy predicts its peak well, so most hops end after a rough descent.
_SHORT = HopSchedule(
    levels=(
        NormLevel(2, 1e-3, 1.2),
        NormLevel(8, 1e-3, 1.08),
        NormLevel(64, 1e-4, 1.02),
        NormLevel(512, 1e-6, 1.005),
        NormLevel(4096, 1e-7, 1.0),
    ),
    deciding_level=0,
    most_steps=80,
    same_minimum=3e-3,
)
# Nearly all sets have the same sidelobe energy, so descents of it would tell nothing.
_SETS = replace(_ANY, levels=(NormLevel(8, 1e-4, 1.1), *_ANY.levels[2:]))
# A filter's sidelobes fall slowly, over thousands of steps.
_FILTERS = HopSchedule(
    levels=(
        NormLevel(2, 2e-5, 1.5),
        NormLevel(8, 1e-5, 1.15),
        NormLevel(64, 2e-6, 1.03),
        NormLevel(1024, 1e-7, 1.0),
    ),
    deciding_level=1,
    most_steps=1_500,
    same_minimum=3e-3,
)
_MOST_WALKERS, _SHORT_WALKERS = 32, 256
_WORK_OF_A_BATCH = 8_192  # Walkers are added until a batch computes so many values.
_LEAST_FOR_SHORT = 1_500  # Evaluations for each walker, which pay for a few dozen hops.
_MIRRORED_LENGTHS = range(35, 58, 2)  # Barker codes are far more common among their mirror codes.


@dataclass(frozen=True)
class ContinuousSearch:
    objective: CodeObjective
    starts: Callable[[], Matrix]  # It returns good rows of variables, the best first.

    def __call__(self, context: SearchContext) -> NoReturn:
        """Hop from the search's best code and from the starts, until the budget ends."""
        evaluator, objective = context.evaluator, self.objective
        evaluator.begin("refine", "hops")
        starts, plan = np.vstack([context.start, self.starts()]), self._plan(context)
        if plan.schedule is _SETS and objective.correlator.peak and not objective.notch:
            walkers: CodeWalkers = AnnealedWalkers(evaluator, starts[: plan.walkers], plan)
        else:
            walkers = CodeWalkers(starts, plan)
        context.basin_hop(evaluator, walkers, context.rng)

    def _plan(self, context: SearchContext) -> WalkPlan:
        objective, correlator = self.objective, self.objective.correlator
        shape = correlator.codes, correlator.length
        count = min(max(_WORK_OF_A_BATCH // objective.work, 1), _MOST_WALKERS)
        if objective.short:
            count = min(max(context.evaluator.remaining // _LEAST_FOR_SHORT, 8), _SHORT_WALKERS)
            mirrored = correlator.length in _MIRRORED_LENGTHS and context.restart % 2 == 0
            return WalkPlan(_SHORT, count, shape, mirrored=mirrored)
        if objective.mismatch:
            return WalkPlan(_FILTERS, max(count // 2, 1), shape, gentle=correlator.codes == 1)
        return WalkPlan(_SETS if correlator.codes > 1 else _ANY, count, shape)
