"""Global-best PSO with an inertia weight."""

from dataclasses import dataclass

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule

CHI = 0.729844  # This is Clerc and Kennedy's constriction factor for c1 + c2 = 4.1.


@dataclass(frozen=True, kw_only=True)
class PsoOptions(option.SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    cognitive: Schedule = option.pull(2.0, 2.0, "the personal best, c1")
    social: Schedule = option.pull(2.0, 2.0, "the swarm's best, c2")


@dataclass(frozen=True, kw_only=True)
class ConstrictionOptions(PsoOptions):
    inertia: Schedule = option.inertia(CHI, CHI)
    cognitive: Schedule = option.pull(1.49618, 1.49618, "the personal best, 2.05 chi")
    social: Schedule = option.pull(1.49618, 1.49618, "the best that it sees, 2.05 chi")


@dataclass(frozen=True, kw_only=True)
class CognitiveOptions(PsoOptions):
    social: Schedule = option.pull(0.0, 0.0, "the swarm's best, c2")


def pso(context: Context, options: PsoOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    for progress in evaluation_clock(context):
        c1, c2 = options.cognitive.at(progress), options.social.at(progress)
        swarm.accelerate(options.inertia.at(progress), (c1, swarm.best_x), (c2, swarm.global_best))
        yield from swarm.move()


PSO = Algorithm(
    pso,
    PsoOptions,
    source="Shi and Eberhart (1998), A Modified Particle Swarm Optimizer",
    description=(
        "Each particle is pulled toward its personal best and the swarm's. It is the cheapest "
        "swarm per evaluation, and the most likely to settle in the first deep valley it finds."
    ),
)

CONSTRICTION = Algorithm(
    pso,
    ConstrictionOptions,
    source=(
        "Clerc and Kennedy (2002), The Particle Swarm: Explosion, Stability, and Convergence in a "
        "Multidimensional Complex Space"
    ),
    description="`pso` with constant weights under which a swarm contracts. It settles sooner.",
)

COGNITIVE_ONLY = Algorithm(
    pso,
    CognitiveOptions,
    source="Kennedy (1997), The Particle Swarm: Social Adaptation of Knowledge",
    description=(
        "`pso` with no social term, so each particle searches alone. It does very badly, and "
        "serves as a control in studies. The weights are ours."
    ),
)
