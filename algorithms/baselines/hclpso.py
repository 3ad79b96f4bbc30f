"""Heterogeneous comprehensive learning PSO."""

from psoapps.algorithms.operators.heterogeneous import HeterogeneousOptions, SubSwarms
from psoapps.algorithms.operators.swarm import Swarm, generation_clock
from psoapps.core.search import Algorithm, Context, Search


def hclpso(context: Context, options: HeterogeneousOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    groups = SubSwarms(context, swarm, options)
    for progress in generation_clock(context, options.population):
        groups.accelerate(progress, swarm.leader)
        yield from swarm.move()
        groups.exemplars.refresh(options.refresh_gap)


HCLPSO = Algorithm(
    hclpso,
    HeterogeneousOptions,
    source=(
        "Lynn and Suganthan (2015), Heterogeneous Comprehensive Learning Particle Swarm "
        "Optimization with Enhanced Exploration and Exploitation"
    ),
    description=(
        "Each particle follows an exemplar assembled, coordinate by coordinate, from other "
        "particles' best points. Explorers learn only from each other and so stay diverse; "
        "exploiters learn from everybody and also follow the swarm's best. It is strong where "
        "variables can be improved one at a time, and slow in narrow diagonal valleys."
    ),
)
