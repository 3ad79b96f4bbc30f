"""PSO with adaptive weights."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, number, setting


@dataclass(frozen=True, kw_only=True)
class AwpsoOptions(option.SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    steepness: float = setting(
        0.000035, number(0, 1e6), "The sigmoid's steepness per unit of the box's mean width"
    )


def awpso(context: Context, options: AwpsoOptions) -> Search:
    steepness = options.steepness * context.box.width.mean()

    def term(targets: Matrix) -> tuple[Vector, Matrix]:
        """Return the paper's sigmoid of the distance to the targets, and the targets."""
        distances = np.linalg.norm(targets - swarm.x, axis=1)
        return 1.5 + 0.5 / (1 + np.exp(-steepness * distances)), targets

    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        terms = term(swarm.best_x), term(swarm.global_best)
        swarm.accelerate_each(options.inertia.at(progress), *terms)
        yield from swarm.move()


AWPSO = Algorithm(
    awpso,
    AwpsoOptions,
    source=(
        "Liu, Wang, Yuan et al. (2021), A Novel Sigmoid-Function-Based Adaptive Weighted Particle "
        "Swarm Optimizer"
    ),
    description=(
        "`pso` whose two acceleration coefficients rise from 1.75 to 2 with the distance to their "
        "targets. Distance is in the variables' own units, so their scale matters."
    ),
)
