"""Genetic learning PSO."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.arrays import Matrix
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, number, setting

_TOURNAMENT_SHARE = 0.2  # The paper replaces a stalled exemplar by the best of this share of all.


@dataclass(frozen=True, kw_only=True)
class GeneticOptions(option.SwarmOptions):
    population: int = option.population(50)
    bounds: str = option.bounds("bounce")
    inertia: Schedule = option.inertia(0.7298, 0.7298)
    learning: Schedule = option.pull(1.49618, 1.49618, "the exemplar, c")
    mutation: float = setting(0.01, number(0, 1), "The chance that a child's coordinate is redrawn")
    refresh_gap: int = option.refresh_gap(8)


def gl_pso(context: Context, options: GeneticOptions) -> Search:
    size, rng = options.population, context.rng
    swarm = yield from Swarm.start(context, options)
    exemplars, values, failures = swarm.best_x.copy(), np.full(size, np.inf), np.zeros(size, int)

    def breed() -> Search:
        children = _children(context, swarm, options.mutation)
        scores = yield children
        better = scores < values
        exemplars[better], values[better] = children[better], scores[better]
        failures[:] = np.where(better, 0, failures + 1)
        for i in np.flatnonzero(failures >= options.refresh_gap):
            drawn = rng.integers(size, size=max(1, option.round_half_up(_TOURNAMENT_SHARE * size)))
            winner = drawn[values[drawn].argmin()]
            exemplars[i], values[i], failures[i] = exemplars[winner], values[winner], 0

    yield from breed()
    for progress in evaluation_clock(context):
        yield from breed()
        term = options.learning.at(progress), exemplars
        swarm.accelerate(options.inertia.at(progress), term)
        yield from swarm.move()


def _children(context: Context, swarm: Swarm, mutation: float) -> Matrix:
    box, rng, best_x = context.box, context.rng, swarm.best_x
    donors, shares = rng.integers(len(best_x), size=best_x.shape), rng.random(best_x.shape)
    copied = swarm.best_f[donors] < swarm.best_f[:, None]
    copied[swarm.leader] = True
    blends = shares * best_x + (1 - shares) * best_x[swarm.leader]
    children = np.where(copied, np.take_along_axis(best_x, donors, axis=0), blends)
    mutated = rng.random(best_x.shape) < mutation
    children = np.where(mutated, box.sample(rng, len(children)), children)
    return np.asarray(children.clip(box.lower, box.upper))  # Rounding can overshoot a bound.


GL_PSO = Algorithm(
    gl_pso,
    GeneticOptions,
    source="Gong, Li, Zhou et al. (2016), Genetic Learning Particle Swarm Optimization",
    description=(
        "Exemplars are bred from the particles' best points by crossover, mutation and selection, "
        "which doubles the evaluations of a generation. All particles move at once, where the "
        "authors' program moves them in turn."
    ),
)
