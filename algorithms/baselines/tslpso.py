"""Two-swarm learning PSO."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.exemplars import Exemplars, learning_probabilities
from psoapps.algorithms.operators.graphs import distance_scale, nearest_bests
from psoapps.algorithms.operators.heterogeneous import EXPLORER_SHARE
from psoapps.algorithms.operators.swarm import GlobalBest, Swarm, evaluation_clock
from psoapps.core.arrays import Indices, Matrix
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule

# These values are those of the authors' program.
_STALL_BEFORE_MUTATING = 5
_MUTATION_SCALE = Schedule(1.0, 0.1)  # Its square is the standard deviation, as a share of a range.
_PARTICLES_PER_NEIGHBOUR = 5  # The best particle's donor is among the nearest fifth of the swarm.


@dataclass(frozen=True, kw_only=True)
class TslOptions(option.SwarmOptions):
    population: int = option.population(40, 5)
    top_speed: float = option.top_speed(0.5)
    inertia: Schedule = option.inertia(0.9, 0.4)
    learning: Schedule = option.pull(1.49445, 1.49445, "the exemplar")
    social: Schedule = option.pull(0.5, 2.5, "the best point, in the first sub-swarm")
    refresh_gap: int = option.refresh_gap(5)


def tslpso(context: Context, options: TslOptions) -> Search:
    size, split = options.population, option.round_half_up(EXPLORER_SHARE * options.population)
    swarm = yield from Swarm.start(context, options)
    context.shown["dimensional"] = lambda: swarm.x[:split]
    context.shown["comprehensive"] = lambda: swarm.x[split:]
    pc = learning_probabilities(size)[: size - split]
    exemplars, best = Exemplars(swarm, pc, live=False, first=split), GlobalBest.of(swarm)
    due, stalled = np.arange(split), 0
    for progress in evaluation_clock(context):
        yield from _dimensional_learning(context, swarm, best, due, exemplars.points)
        w, term = options.inertia.at(progress), (options.learning.at(progress), exemplars.points)
        swarm.accelerate(w, term, (options.social.at(progress), best.x), rows=range(split))
        swarm.accelerate(w, term, rows=range(split, size))
        yield from swarm.move()
        stalled = 0 if best.update(swarm.best_x, swarm.best_f) else stalled + 1
        if stalled >= _STALL_BEFORE_MUTATING:
            mutant = _mutated(context, best.x, _MUTATION_SCALE.at(progress) ** 2)
            stalled = 0 if best.update(mutant, (yield mutant)) else stalled
        due = np.flatnonzero(swarm.improved[:split])
        exemplars.refresh(options.refresh_gap)


def _mutated(context: Context, point: Matrix, sigma: float) -> Matrix:
    box, rng, mutant = context.box, context.rng, point.copy()
    d = rng.integers(box.dimension)
    mutant[0, d] += box.width[d] * rng.normal(0, sigma)
    if not box.lower[d] <= mutant[0, d] <= box.upper[d]:
        mutant[0, d] = box.sample(rng, 1)[0, d]
    return mutant


def _dimensional_learning(
    context: Context, swarm: Swarm, best: GlobalBest, due: Indices, exemplars: Matrix
) -> Search:
    """Try each of a donor's coordinates in the personal best, and keep those that improve it."""
    own, values = swarm.best_x[due], swarm.best_f[due]
    donors = np.tile(best.x, (len(due), 1))
    for k in np.flatnonzero((own == best.x).all(axis=1)):
        count = max(1, len(swarm.x) // _PARTICLES_PER_NEIGHBOUR)
        near = nearest_bests(swarm.x, swarm.best_x, distance_scale(context.box), count)[due[k]]
        donors[k] = swarm.best_x[near[swarm.best_f[near].argmin()]]
    for d in np.flatnonzero((own != donors).any(axis=0)):
        rows = np.flatnonzero(own[:, d] != donors[:, d])
        trials = own[rows]
        trials[:, d] = donors[rows, d]
        scores = yield trials
        best.update(trials, scores)
        kept = scores < values[rows]
        own[rows[kept]], values[rows[kept]] = trials[kept], scores[kept]
    box, rng = context.box, context.rng
    for k in np.flatnonzero(values == swarm.best_f[due]):
        column = swarm.x[:, d := rng.integers(box.dimension)]
        opposite = rng.random() * (column.min() + column.max()) - own[k, d]
        own[k, d] = min(max(opposite, box.lower[d]), box.upper[d])
    exemplars[due] = own


TSLPSO = Algorithm(
    tslpso,
    TslOptions,
    source=(
        "Xu, Cui, Shi et al. (2019), Particle Swarm Optimization Based on Dimensional Learning "
        "Strategy"
    ),
    description=(
        "One sub-swarm builds exemplars by trying the best point's coordinates one at a time, and "
        "the other learns comprehensively. This follows the authors' program, with two slips of an "
        "index corrected."
    ),
)
