"""Swarms with a ring topology, in which each particle sees only its two neighbours."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.baselines.pso import ConstrictionOptions
from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.graphs import ring_leaders
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule


@dataclass(frozen=True, kw_only=True)
class FipsOptions(option.SwarmOptions):
    top_speed: float = option.top_speed(0.5)
    inertia: Schedule = option.inertia(0.7298, 0.7298)
    social: Schedule = option.pull(1.49609, 1.49609, "each neighbour's best, 2.05 chi")


def ring(context: Context, options: ConstrictionOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        c1, c2 = options.cognitive.at(progress), options.social.at(progress)
        local_best = swarm.best_x[ring_leaders(swarm.best_f)]
        swarm.accelerate(options.inertia.at(progress), (c1, swarm.best_x), (c2, local_best))
        yield from swarm.move()


def fips(context: Context, options: FipsOptions) -> Search:
    sides = [np.roll(np.arange(options.population), shift) for shift in (1, -1)]
    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        terms = ((options.social.at(progress), swarm.best_x[side]) for side in sides)
        swarm.accelerate(options.inertia.at(progress), *terms)
        yield from swarm.move()


RING = Algorithm(
    ring,
    ConstrictionOptions,
    source="Clerc and Kennedy's (2002) constriction, on the usual ring",
    description="Each particle follows its own best and the best of itself and its two neighbours.",
)
FIPS = Algorithm(
    fips,
    FipsOptions,
    source=(
        "Mendes, Kennedy and Neves (2004), The Fully Informed Particle Swarm: Simpler, Maybe Better"
    ),
    description=(
        "Both ring neighbours attract a particle, and its own best does not. All particles move at "
        "once, where the usual program moves them in turn."
    ),
)
