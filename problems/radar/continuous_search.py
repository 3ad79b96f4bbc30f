"""One restart of the search over continuous phases: basin hopping, tuned to the kind of job."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.hopping import HopSchedule, NormLevel
from psoapps.core.structure import Evaluating, SearchContext
from psoapps.problems.radar.annealing import AnnealedWalkers
from psoapps.problems.radar.mirror_codes import MirrorCodes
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
_MIRROR = HopSchedule(
    levels=(
        NormLevel(2, 1e-3, 1.2),
        NormLevel(8, 1e-3, 1.1),
        NormLevel(64, 1e-4, 1.02),
        NormLevel(512, 1e-5, 1.0),
    ),
    deciding_level=0,
    most_steps=50,
    same_minimum=3e-3,
)
# A notch makes the norms ill-conditioned, so a descent that seems to have ended still gains.
_NOTCHES = HopSchedule(
    levels=(
        NormLevel(2, 2e-5, 1.3),
        NormLevel(8, 3e-6, 1.06),
        NormLevel(32, 1e-6, 1.015),
        NormLevel(128, 3e-7, 1.007),
        NormLevel(512, 1e-7, 1.003),
        NormLevel(4096, 1e-8, 1.0),
    ),
    deciding_level=1,
    most_steps=1_500,
    same_minimum=1e-3,
)
# Nearly all sets have the same sidelobe energy, so descents of it would tell nothing.
_SETS = replace(_NOTCHES, levels=_NOTCHES.levels[1:])
# A filter's sidelobes fall slowly, over thousands of steps.
_FILTERS = HopSchedule(
    levels=(
        NormLevel(8, 1e-6, 1.15),
        NormLevel(64, 3e-7, 1.03),
        NormLevel(1024, 1e-7, 1.003),
        NormLevel(4096, 1e-7, 1.0),
    ),
    deciding_level=0,
    most_steps=4_000,
    same_minimum=3e-3,
)
_MOST_WALKERS, _SHORT_WALKERS = 32, 256
# Descents into a notch are so long that few hops fit, so this share of the worst walkers joins
# the best after each hop.
_SELECTION = 0.1
_WORK_OF_A_BATCH = 8_192  # Walkers are added until a batch computes so many values.
_LEAST_FOR_A_WALKER, _FEWEST_WALKERS = 1_500, 8  # So many evaluations pay for a few dozen hops.
# At odd lengths in this range, every second restart searches the mirror-symmetric codes.
_SHORTEST_MIRRORED, _LONGEST_MIRRORED = 29, 69
# Up to this length that search soon finds a Barker code, so it comes first.
_LONGEST_MIRRORED_FIRST = 57
_MIRROR_WALKERS, _MIRROR_SHARE, _OPENING_SHARE = 512, 0.9, 0.05


@dataclass(frozen=True)
class ContinuousSearch:
    objective: CodeObjective
    starts: Callable[[], Matrix]  # It returns good rows of variables, the best first.

    def __call__(self, context: SearchContext) -> NoReturn:
        """Hop from the search's best code and from the starts, until the budget ends."""
        evaluator = context.evaluator
        evaluator.begin("refine", "hops")
        starts, plan = np.vstack([context.start, self.starts()]), self._plan(context)
        if self._tries_mirror_codes(context.restart):
            starts = np.vstack([*self._best_mirror_code(context, starts, plan), starts])
        if plan.annealed:
            walkers: CodeWalkers = AnnealedWalkers(evaluator, starts[: plan.walkers], plan)
        else:
            walkers = CodeWalkers(starts, plan)
        context.basin_hop(evaluator, walkers, context.rng)

    def _tries_mirror_codes(self, restart: int) -> bool:
        length = self.objective.correlator.length
        suits = length % 2 == 1 and _SHORTEST_MIRRORED <= length <= _LONGEST_MIRRORED
        its_turn = restart % 2 == (length > _LONGEST_MIRRORED_FIRST)
        return self.objective.short is not None and suits and its_turn

    def _best_mirror_code(
        self, context: SearchContext, starts: Matrix, plan: WalkPlan
    ) -> list[Vector]:
        evaluator, rng, mirror = context.evaluator, context.rng, MirrorCodes(starts.shape[1])
        # These hops leave a good answer, should Ctrl-C end the search of the other problem.
        with evaluator.portion(int(_OPENING_SHARE * evaluator.remaining), _OPENING_SHARE):
            context.basin_hop(
                evaluator, CodeWalkers(starts, replace(plan, walkers=_FEWEST_WALKERS)), rng
            )
        evaluator.begin("refine", "mirror codes")
        count = _affordable(evaluator, _MIRROR_WALKERS)
        halves = rng.uniform(0, math.tau, (count, mirror.half))
        with evaluator.for_related_problem(mirror.problem, _MIRROR_SHARE) as related:
            context.basin_hop(
                related, CodeWalkers(halves, WalkPlan(_MIRROR, count, (1, mirror.half))), rng
            )
        found = [] if related.best_values is None else [mirror.whole(related.best_values)]
        if found:
            evaluator.scores(np.array(found))
        evaluator.begin("refine", "hops")
        return found

    def _plan(self, context: SearchContext) -> WalkPlan:
        objective, correlator = self.objective, self.objective.correlator
        shape = correlator.codes, correlator.length
        most = min(max(_WORK_OF_A_BATCH // objective.work, 1), _MOST_WALKERS)
        count = _affordable(context.evaluator, _SHORT_WALKERS if objective.short else most)
        if objective.short:
            return WalkPlan(_SHORT, count, shape)
        if objective.mismatch:
            return WalkPlan(_FILTERS, max(count // 2, 1), shape, gentle=correlator.codes == 1)
        if objective.notch:
            return WalkPlan(_NOTCHES, max(count // 2, 1), shape, _SELECTION)
        if correlator.codes > 1:
            return WalkPlan(_SETS, count, shape, annealed=correlator.peak)
        return WalkPlan(_ANY, count, shape)


def _affordable(evaluator: Evaluating, most: int) -> int:
    return min(max(evaluator.remaining // _LEAST_FOR_A_WALKER, _FEWEST_WALKERS), most)
