"""Self-organising hierarchical PSO with time-varying acceleration coefficients."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.motion import reinitialise_zeros
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, setting


@dataclass(frozen=True, kw_only=True)
class TvacOptions(option.SwarmOptions):
    top_speed: float = option.top_speed(0.5)
    cognitive: Schedule = option.pull(2.5, 0.5, "the personal best, c1")
    social: Schedule = option.pull(0.5, 2.5, "the swarm's best, c2")
    restart_speed: Schedule = setting(
        Schedule(1.0, 0.1), option.ACCELERATION, "The speed of a restart, as a share of vmax"
    )


def hpso_tvac(context: Context, options: TvacOptions) -> Search:
    v_max, all_rows = options.top_speed * context.box.width, np.ones(options.population, bool)
    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        c1, c2 = options.cognitive.at(progress), options.social.at(progress)
        swarm.accelerate(0.0, (c1, swarm.best_x), (c2, swarm.global_best))
        speeds = options.restart_speed.at(progress) * v_max
        reinitialise_zeros(swarm.v, all_rows, speeds, swarm.stream)
        yield from swarm.move()


HPSO_TVAC = Algorithm(
    hpso_tvac,
    TvacOptions,
    source=(
        "Ratnaweera, Halgamuge and Watson (2004), Self-Organizing Hierarchical Particle Swarm "
        "Optimizer with Time-Varying Acceleration Coefficients"
    ),
    description=(
        "Particles have no inertia, and a coordinate that comes to rest is set moving again. It is "
        "unrelated to hpso."
    ),
)
