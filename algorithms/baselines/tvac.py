"""Self-organising hierarchical PSO with time-varying acceleration coefficients."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.options import STRENGTH, SwarmOptions
from psoapps.algorithms.operators.rules import restart_stopped
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, setting


@dataclass(frozen=True, kw_only=True)
class TvacOptions(SwarmOptions):
    top_speed: float = option.top_speed(0.5)
    cognitive: Schedule = option.pull(2.5, 0.5, "the own best, c1")
    social: Schedule = option.pull(0.5, 2.5, "the swarm's best, c2")
    restart_speed: Schedule = setting(
        Schedule(1.0, 0.1),
        STRENGTH,
        "Of a coordinate that has stopped, as a share of the top speed",
    )


def hpso_tvac(context: Context, options: TvacOptions) -> Search:
    top_speed, everybody = options.top_speed * context.box.width, np.ones(options.population, bool)
    swarm = Swarm(context, options)
    yield from swarm.start()
    for progress in evaluation_clock(context):
        swarm.steer(
            swarm.everybody,
            0.0,
            (options.cognitive.at(progress), swarm.best_x),
            (options.social.at(progress), swarm.best_of(swarm.leader)),
        )
        restart_stopped(
            swarm.v, everybody, options.restart_speed.at(progress) * top_speed, swarm.stream
        )
        yield from swarm.fly()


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
