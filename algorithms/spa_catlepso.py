"""SPA-CatlePSO: SpadePSO's forerunner, whose graph is a set of lasting links."""

from dataclasses import dataclass

from psoapps.algorithms.operators.graphs import (
    expert_probabilities,
    forward_links,
    link_experts,
    link_to_leader,
)
from psoapps.algorithms.operators.heterogeneous import HeterogeneousOptions, SubSwarms
from psoapps.algorithms.operators.options import MAX_PARTICLES
from psoapps.algorithms.operators.swarm import Swarm, generation_clock
from psoapps.algorithms.operators.vote import vote
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import setting, whole


@dataclass(frozen=True, kw_only=True)
class CatleOptions(HeterogeneousOptions):
    degree: int = setting(8, whole(1, MAX_PARTICLES), "Others that each particle sees at first, k0")
    degree_growth: int = setting(8, whole(0, MAX_PARTICLES), "How many more it may gain, vk")
    experts: int = setting(3, whole(0, MAX_PARTICLES), "Best particles that any particle may see")


def spa_catlepso(context: Context, options: CatleOptions) -> Search:
    size = options.population
    p_expert = expert_probabilities(size, options.experts)
    links = forward_links(size, options.degree)
    adjacency = links.copy()

    swarm = yield from Swarm.start(context, options)
    groups = SubSwarms(context, swarm, options)
    for progress in generation_clock(context, size):
        leader = vote(adjacency, swarm.best_f)
        groups.accelerate(progress, leader)
        yield from swarm.move()
        max_links = int(options.degree + options.degree_growth * progress)
        link_to_leader(links, swarm.stall, groups.exploiters.start, leader, max_links)
        groups.exemplars.refresh(options.refresh_gap)
        adjacency[:] = links
        link_experts(adjacency, swarm.f, p_expert, swarm.stream)


SPA_CATLEPSO = Algorithm(
    spa_catlepso,
    CatleOptions,
    source=(
        "Cui, Tang, Xu et al. (2019), Surprisingly Popular Algorithm Based Comprehensive Adaptive "
        "Topology Learning PSO, as the SpadePSO paper summarises it"
    ),
    description=(
        "SpadePSO with a graph that ignores positions: an exploiter that improves gains a link to "
        "the leader that it followed. That links are capped, include the particle itself and never "
        "expire is our choice."
    ),
    reproduction="It has not been checked against published figures.",
)
