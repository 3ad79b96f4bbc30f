"""Global-best PSO with an inertia weight."""

from dataclasses import dataclass

from psoapps.algorithms.operators.swarm import INERTIA, STRENGTH, Swarm, SwarmOptions
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, setting


@dataclass(frozen=True, kw_only=True)
class PsoOptions(SwarmOptions):
    inertia: Schedule = setting(Schedule(0.9, 0.4), INERTIA, "Inertia weight, w")
    cognitive: Schedule = setting(Schedule(2.0, 2.0), STRENGTH, "Pull toward the own best, c1")
    social: Schedule = setting(Schedule(2.0, 2.0), STRENGTH, "Pull toward the swarm's best, c2")


def pso(context: Context, options: PsoOptions) -> Search:
    swarm = Swarm(context, options)
    yield from swarm.start()
    while True:
        progress = context.progress
        swarm.steer(
            swarm.everybody,
            options.inertia.at(progress),
            (options.cognitive.at(progress), swarm.best_x),
            (options.social.at(progress), swarm.best_of(swarm.leader)),
        )
        yield from swarm.fly()


PSO = Algorithm(
    pso,
    PsoOptions,
    source="Shi and Eberhart (1998), A Modified Particle Swarm Optimizer",
    description=(
        "Each particle is pulled toward its own best point and the swarm's. It is the cheapest "
        "swarm per evaluation, and the most likely to settle in the first deep valley it finds."
    ),
)
