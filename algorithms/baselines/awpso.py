"""PSO with adaptive weights."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.options import SwarmOptions
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, number, setting


@dataclass(frozen=True, kw_only=True)
class AwpsoOptions(SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    steepness: float = setting(
        0.000035, number(0, 1e6), "Of the sigmoid, for each unit of the box's mean width"
    )


def awpso(context: Context, options: AwpsoOptions) -> Search:
    steepness = options.steepness * context.box.width.mean()

    def pull(targets: Matrix) -> tuple[Vector, Matrix]:
        distances = np.linalg.norm(targets - swarm.x, axis=1)
        return 1.5 + 0.5 / (1 + np.exp(-steepness * distances)), targets

    swarm = Swarm(context, options)
    yield from swarm.start()
    for progress in evaluation_clock(context):
        pulls = pull(swarm.best_x), pull(swarm.best_of(swarm.leader))
        swarm.steer_each(options.inertia.at(progress), *pulls)
        yield from swarm.fly()


AWPSO = Algorithm(
    awpso,
    AwpsoOptions,
    source=(
        "Liu, Wang, Yuan et al. (2021), A Novel Sigmoid-Function-Based Adaptive Weighted Particle "
        "Swarm Optimizer"
    ),
    description=(
        "`pso` whose two pulls rise from 1.75 to 2 with the distance to their targets. Distance is "
        "in the variables' own units, so their scale matters."
    ),
)
