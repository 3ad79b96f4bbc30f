"""CMA-ES with negative weights, restarted with ever larger populations (IPOP)."""

import math
from dataclasses import dataclass
from itertools import count
from statistics import median

from psoapps.algorithms.operators.folding import Folding
from psoapps.algorithms.operators.gaussian import SearchDistribution
from psoapps.algorithms.operators.options import MAX_PARTICLES
from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import number, setting, whole

_START_MARGIN = 0.1  # A random mean keeps this share of each range from the bounds.
_WIDEST = 1.0  # A longer step, in ranges, would only be folded back.
# A run has converged when its scores or its steps are down to rounding (Hansen 2016, section B.3).
_LEAST_SPREAD, _LEAST_STEP, _MOST_ELONGATION = 1e-12, 1e-14, 1e8
_MOST_FLAT_GENERATIONS = 3  # All points scored the same, or failed, so there is nothing to learn.
_STAGNATION_SAMPLE = 20  # The generations at each end of a stretch whose medians are compared.


@dataclass(frozen=True, kw_only=True)
class CmaEsOptions:
    population: int | None = setting(
        None, whole(4, MAX_PARTICLES), "Points in a generation at first; by default 4 + 3 ln n"
    )
    step: float = setting(
        0.2, number(most=1, positive=True), "First step size, sigma, as a share of each range"
    )
    growth: float = setting(2.0, number(1, 10), "Factor on the population at each restart")
    restarts: int | None = setting(
        None, whole(0, 1_000_000), "Restarts before it ends; by default until the budget is spent"
    )
    diagonal_above: int = setting(
        100, whole(0, 2_000), "With more variables than this, only their variances are learnt"
    )


def default_population(variables: int) -> int:
    return 4 + int(3 * math.log(max(variables, 1)))  # Eq. (48)


def largest_population(variables: int) -> int:
    return min(MAX_PARTICLES, capacity.COORDINATES.most // variables)


def cma_es(context: Context, options: CmaEsOptions) -> Search:
    folding, rng = Folding(context.box), context.rng
    while not folding.size:  # Nothing can move.
        yield context.first_points(1)
    population = float(options.population or default_population(folding.size))
    most = largest_population(context.box.dimension)
    for restart in count() if options.restarts is None else range(options.restarts + 1):
        mean = rng.uniform(_START_MARGIN, 1 - _START_MARGIN, folding.size)
        if not restart and len(context.starts):
            scores = yield context.starts
            mean = folding.unfolded(context.starts[scores.argmin()])
        diagonal = folding.size > options.diagonal_above
        gaussian = SearchDistribution(mean, options.step, int(population), diagonal)
        ending = _Ending(folding.size, int(population))
        while True:
            scores = yield folding.points(gaussian.sample(rng))
            gaussian.update(scores)
            gaussian.sigma = min(gaussian.sigma, _WIDEST / gaussian.lengths.max())
            if ending.is_reached(gaussian, scores):
                break
        population = min(options.growth * population, most)


class _Ending:
    """The tests for the end of one run."""

    def __init__(self, n: int, population: int) -> None:
        self._recent = 10 + math.ceil(30 * n / population)
        self._stretch = 120 + math.ceil(30 * n / population)
        self._bests, self._medians, self._flat = list[float](), list[float](), 0

    def is_reached(self, gaussian: SearchDistribution, scores: Vector) -> bool:
        ranked = sorted(scores.tolist())
        self._bests.append(ranked[0])
        self._medians.append(ranked[len(ranked) // 2])
        self._flat = self._flat + 1 if ranked[0] == ranked[-1] else 0
        longest, recent = gaussian.lengths.max(), self._bests[-self._recent :]
        settled = max(recent) - min(recent) <= _LEAST_SPREAD * abs(ranked[0])
        return bool(
            self._flat >= _MOST_FLAT_GENERATIONS
            or (settled and len(recent) == self._recent)
            or gaussian.sigma * longest < _LEAST_STEP
            or longest > _MOST_ELONGATION * gaussian.lengths.min()
            or self._stagnates()
        )

    def _stagnates(self) -> bool:
        generations, sample = len(self._bests), _STAGNATION_SAMPLE
        stretch = max(self._stretch, generations // 5)
        if generations < stretch or generations % sample:
            return False
        return all(
            median(history[-sample:]) >= median(history[-stretch:][:sample])
            for history in (self._bests, self._medians)
        )


CMA_ES = Algorithm(
    cma_es,
    CmaEsOptions,
    source=(
        "Hansen (2016), The CMA Evolution Strategy: A Tutorial; Auger and Hansen (2005), A Restart "
        "CMA Evolution Strategy With Increasing Population Size"
    ),
    description=(
        "Not a swarm but an evolution strategy. It samples a normal distribution, which it moves "
        "toward the better points, stretches along their steps and narrows along those of the "
        "worse. So it learns the shape of a narrow, tilted valley. Each time that it converges, "
        "it starts afresh with twice the population, which smooths over more local minima. Points "
        "are folded into the box at its bounds. In many variables it learns only their variances."
    ),
)
