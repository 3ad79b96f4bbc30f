"""Orthogonal learning PSO."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule


@dataclass(frozen=True, kw_only=True)
class OlpsoOptions(option.SwarmOptions):
    inertia: Schedule = option.inertia(0.9, 0.4)
    learning: Schedule = option.pull(2.0, 2.0, "the exemplar, c")
    refresh_gap: int = option.refresh_gap(6)


def orthogonal_array(dimension: int) -> Mask:
    """Return a two-level orthogonal array with a column per coordinate and a first row of False."""
    trials = np.arange(2 ** dimension.bit_length())
    return np.asarray(np.bitwise_count(trials[:, None] & np.arange(1, dimension + 1)) % 2 == 1)


def olpso(context: Context, options: OlpsoOptions) -> Search:
    size, design = options.population, orthogonal_array(context.box.dimension)
    swarm = yield from Swarm.start(context, options)
    sources, due = np.empty(swarm.x.shape, dtype=np.int64), np.arange(size)
    for progress in evaluation_clock(context):
        for i in due.tolist():
            partner = swarm.leader
            if partner == i:
                partner = (i + int(context.rng.integers(1, size))) % size
            from_partner = yield from _experiment(swarm, i, partner, design)
            sources[i], swarm.stall[i] = np.where(from_partner, partner, i), 0
        term = options.learning.at(progress), np.take_along_axis(swarm.best_x, sources, axis=0)
        swarm.accelerate(options.inertia.at(progress), term)
        yield from swarm.move()
        due = np.flatnonzero(swarm.stall >= options.refresh_gap)


def _experiment(
    swarm: Swarm, i: int, partner: int, design: Mask
) -> Generator[Matrix, Vector, Mask]:
    """Run an orthogonal experiment, and return the coordinates to take from the partner."""
    own, other = swarm.best_x[i], swarm.best_x[partner]
    scores = np.concatenate([[swarm.best_f[i]], (yield np.where(design[1:], other, own))])
    finite = np.minimum(scores, 1e300)  # A failure must not make both sides' means infinite.
    predicted: Mask = finite @ design < finite @ ~design
    [score] = yield np.where(predicted, other, own)[None]
    return predicted if score < scores.min() else design[scores.argmin()]


OLPSO = Algorithm(
    olpso,
    OlpsoOptions,
    source="Zhan, Zhang, Li and Shi (2011), Orthogonal Learning Particle Swarm Optimization",
    description=(
        "A stalled particle runs an orthogonal experiment, to learn which coordinates to take from "
        "the swarm's best. Each costs more evaluations than there are variables, and all count."
    ),
)
