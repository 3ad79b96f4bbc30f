"""SpadePSO: HCLPSO whose exploiters follow the winner of a vote, not the swarm's best."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators.graphs import (
    distance_scale,
    expert_probabilities,
    link_experts,
    link_nearest,
)
from psoapps.algorithms.operators.heterogeneous import HeterogeneousOptions, SubSwarms
from psoapps.algorithms.operators.options import MAX_PARTICLES, round_half_up
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock, generation_clock
from psoapps.algorithms.operators.vote import vote
from psoapps.core.errors import InputError
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import setting, whole


@dataclass(frozen=True, kw_only=True)
class SpadeOptions(HeterogeneousOptions):
    degree: int = setting(
        2, whole(1, MAX_PARTICLES), "Particles that each one sees at first, itself included, k0"
    )
    degree_growth: int = setting(6, whole(0, MAX_PARTICLES), "How many more it sees at last, vk")
    experts: int = setting(5, whole(0, MAX_PARTICLES), "Best particles that any particle may see")
    final_size: int | None = setting(
        None, whole(5, MAX_PARTICLES), "Shrink the swarm steadily to this size; try 80 down to 8"
    )

    def __post_init__(self) -> None:
        if self.final_size is not None and self.final_size > self.population:
            raise InputError(
                f"a swarm of {self.population} can't shrink to {self.final_size}. Raise "
                "population, or lower final_size."
            )


def spadepso(context: Context, options: SpadeOptions) -> Search:
    size, final_size = options.population, options.final_size
    scale = distance_scale(context.box)
    p_expert = expert_probabilities(size, options.experts)
    adjacency = np.empty((size, size), dtype=bool)

    swarm = yield from Swarm.start(context, options)
    groups = SubSwarms(context, swarm, options)
    link_nearest(adjacency, swarm.x, scale, options.degree)
    for progress in evaluation_clock(context) if final_size else generation_clock(context, size):
        # The authors' program votes on personal bests, where the paper says current positions.
        groups.accelerate(progress, leader=vote(adjacency, swarm.best_f))
        yield from swarm.move()
        if final_size:  # Not in the paper, which names it as future work.
            change = round_half_up((final_size - options.population) * context.progress)
            if options.population + change < size:
                size = options.population + change
                groups.shrink(size)
                p_expert = expert_probabilities(size, options.experts)
                adjacency = np.empty((size, size), dtype=bool)
        groups.exemplars.refresh(options.refresh_gap)
        degree = int(options.degree + options.degree_growth * progress)
        link_nearest(adjacency, swarm.x, scale, degree)
        link_experts(adjacency, swarm.f, p_expert, swarm.stream)


SPADEPSO = Algorithm(
    spadepso,
    SpadeOptions,
    source=(
        "Wu, Han, Wang et al. (2023), Incorporating Surprisingly Popular Algorithm and Euclidean "
        "Distance-based Adaptive Topology into PSO"
    ),
    description=(
        "HCLPSO with a different leader. Each particle votes for the best among its nearest "
        "neighbours and a few experts, and the exploiters follow the particle whose votes most "
        "exceed what the voters expected. This follows the authors' program, and not their paper, "
        "in its velocity limit of 20% of the range, its turnout counted in votes, and its votes "
        "cast on personal bests. The vote's cost grows with the square of the population."
    ),
    reproduction=(
        "Its published means reproduce on the steady CEC2014 functions at 10-D. The paper's gain "
        "over hclpso is not significant in its own tests at 30-D and 100-D."
    ),
)
