"""Fitness-distance-ratio PSO."""

from dataclasses import dataclass

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.graphs import fdr_targets
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule


@dataclass(frozen=True, kw_only=True)
class FdrOptions(option.SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    cognitive: Schedule = option.pull(1.0, 1.0, "the personal best")
    social: Schedule = option.pull(1.0, 1.0, "the swarm's best")
    neighbourly: Schedule = option.pull(2.0, 2.0, "the near and fitter neighbour")


def fdr(context: Context, options: FdrOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        swarm.accelerate(
            options.inertia.at(progress),
            (options.cognitive.at(progress), swarm.best_x),
            (options.social.at(progress), swarm.global_best),
            (options.neighbourly.at(progress), fdr_targets(swarm.best_x, swarm.best_f)),
        )
        yield from swarm.move()


FDR = Algorithm(
    fdr,
    FdrOptions,
    source=(
        "Peram, Veeramachaneni and Mohan (2003), Fitness-Distance-Ratio Based Particle Swarm "
        "Optimization"
    ),
    description=(
        "`pso` with a third pull, chosen for each coordinate: toward the best point that gains "
        "most for its distance. All particles move at once, where the usual program moves them in "
        "turn. Its cost grows with the square of the population."
    ),
)
