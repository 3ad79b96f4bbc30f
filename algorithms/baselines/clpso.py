"""Comprehensive learning PSO."""

from dataclasses import dataclass

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.exemplars import Exemplars, learning_probabilities
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule


@dataclass(frozen=True, kw_only=True)
class ClpsoOptions(option.SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    learning: Schedule = option.pull(1.49445, 1.49445, "the exemplar, c")
    refresh_gap: int = option.refresh_gap(7)


def clpso(context: Context, options: ClpsoOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    exemplars = Exemplars(swarm, learning_probabilities(options.population), live=True)
    for progress in evaluation_clock(context):
        term = options.learning.at(progress), exemplars.points
        swarm.accelerate(options.inertia.at(progress), term)
        yield from swarm.move()
        exemplars.refresh(options.refresh_gap)


CLPSO = Algorithm(
    clpso,
    ClpsoOptions,
    source=(
        "Liang, Qin, Suganthan and Baskar (2006), Comprehensive Learning Particle Swarm Optimizer "
        "for Global Optimization of Multimodal Functions"
    ),
    description=(
        "Each coordinate follows the personal best of a particle chosen for it. These are the "
        "paper's settings, not its program's, and all particles move at once. It is slow, and "
        "strong where variables can be improved one at a time."
    ),
)
