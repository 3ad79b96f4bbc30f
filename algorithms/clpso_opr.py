"""CLPSO-OPR: a simplified CLPSO in which crossover splices personal bests into the best."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.crossover import cross
from psoapps.algorithms.operators.exemplars import learning_probabilities, mix_at_random
from psoapps.algorithms.operators.swarm import GlobalBest, Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, number, setting, whole


@dataclass(frozen=True, kw_only=True)
class OprOptions(option.SwarmOptions):
    population: int = option.population(30)
    bounds: str = option.bounds("clip")
    inertia: Schedule = option.inertia(0.9, 0.4)
    learning: Schedule = option.pull(1.49445, 1.49445, "the exemplar, c")
    cognitive: Schedule = option.pull(2.0, 2.0, "the personal best, when stalled, c1")
    social: Schedule = option.pull(2.0, 2.0, "the swarm's best, when stalled, c2")
    stall_limit: int = setting(
        7, whole(1, 1_000_000), "Failures in a row that make a particle stalled, m"
    )
    recombine_from: float = setting(
        0.7, number(0, 1), "The share of the run after which the best is crossed every generation"
    )


def clpso_opr(context: Context, options: OprOptions) -> Search:
    size, crossable = options.population, context.box.dimension > 1
    pc = learning_probabilities(size)
    swarm = yield from Swarm.start(context, options)
    best, targets = GlobalBest.of(swarm), np.empty_like(swarm.x)
    for progress in evaluation_clock(context):
        stalled = swarm.stall >= options.stall_limit
        partners = swarm.best_x[stalled]
        mix_at_random(targets, swarm.best_x, np.where(stalled, 0.0, pc), swarm.stream)
        c1 = np.where(stalled, options.cognitive.at(progress), options.learning.at(progress))
        c2 = np.where(stalled, options.social.at(progress), 0.0)
        swarm.accelerate_each(options.inertia.at(progress), (c1, targets), (c2, best.x))
        children = cross(best.x[0], partners, swarm.stream) if crossable else partners[:0]
        yield from swarm.move()
        swarm.stall[stalled] = 0
        best.update(swarm.best_x, swarm.best_f)
        if len(children):  # If children replaced personal bests, diversity would collapse.
            best.update(children, (yield children))
        if crossable and progress >= options.recombine_from:
            yield from _recombine(swarm, best, int(context.rng.integers(size)))


def _recombine(swarm: Swarm, best: GlobalBest, partner: int) -> Search:
    """Cross the global best with a personal best, and replace them by the best two of the four."""
    children = cross(best.x[0], swarm.best_of(partner), swarm.stream)
    scores = [best.f, swarm.best_f[partner], *(yield children)]
    points = [best.x[0].copy(), swarm.best_x[partner].copy(), *children]
    first, second, *_ = sorted(range(4), key=scores.__getitem__)
    best.x[0], best.f = points[first], scores[first]
    swarm.best_x[partner], swarm.best_f[partner] = points[second], scores[second]


CLPSO_OPR = Algorithm(
    clpso_opr,
    OprOptions,
    source=(
        "Chen, Tang and Yang (2024), Comprehensive Learning Particle Swarm Optimization Based on "
        "Optimal Particle Recombination"
    ),
    description=(
        "Particles follow exemplars drawn afresh every generation. A stalled one follows the best "
        "point instead, and is crossed with it. Children count against the budget, and can only "
        "replace the best point, which is our reading. So are the learning probabilities, the "
        "velocity limit and the bounds. Crossover favours separable problems."
    ),
    reproduction="No reading of the paper that was tried reaches its published figures.",
)
