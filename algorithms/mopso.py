"""A swarm for several objectives, led by an archive of the best trade-offs so far."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.pareto import Archive
from psoapps.core.arrays import Matrix
from psoapps.core.search import Algorithm, Box, Context, Search
from psoapps.core.settings import setting, whole

_SENTINELS = 1  # This many members are evaluated again in each generation, to detect a change.
_NEIGHBOURS = 8  # A step along the front reaches at most this many places, to stay close to it.
_INERTIA, _ACCELERATION = 0.3, 1.6  # The inertia is low because leaders change every generation.
# Mutation sizes span decades, as the distance to the front or to a better valley is unknown.
_LOG_MUTATION_SIZE = -3.5, -1, -0.3  # The least, likeliest and largest, as log10 of range shares.
_EXTRA_MUTATIONS = 0.2  # Any child has this many more mutated coordinates on average.
_DRIFT_FACTORS = 0, 1, 1, 1, 0.5, 1.5, -1  # A front most often moves as it did at the last change.
_NOISE_SHARES = 0, 0, 0.02  # One predicted point in three is perturbed, in case the drift is wrong.
_RANDOM_EVERY = 10  # After a change, one point in this many is random, in case the front jumped.


@dataclass(frozen=True, kw_only=True)
class MopsoOptions:
    population: int = option.population(20)
    offspring: int = setting(
        60, whole(0, option.MAX_PARTICLES), "Points bred from the archive in each generation"
    )
    archive: int = setting(100, whole(3, 2_000), "The most points on the front")


def mopso(context: Context, options: MopsoOptions) -> Search:
    box, rng = context.box, context.rng
    x = context.first_points(max(options.population + options.offspring, len(context.starts)))
    f = yield x
    archive = Archive(options.archive, box.dimension, f.shape[1])
    archive.offer(x, f)
    x, best_f = x[-options.population :], f[-options.population :].copy()
    v, best_x, centre = np.zeros_like(x), x.copy(), None
    while True:
        if not len(archive):  # Every point has failed so far.
            trials = box.sample(rng, len(x) + options.offspring)
            archive.offer(trials, (yield trials))
            continue
        # All coordinates share one random coefficient, so a particle can follow a slanted front.
        c1, c2 = _ACCELERATION * rng.random((2, len(x), 1))
        v = _INERTIA * v + c1 * (best_x - x) + c2 * (archive.x[archive.draw(len(x), rng)] - x)
        x = np.clip(x + v, box.lower, box.upper)
        sentinels = rng.integers(len(archive), size=_SENTINELS if context.changing else 0)
        children = _offspring(archive, options.offspring, box, rng)
        trials = np.vstack([x, children, archive.x[sentinels]])
        f = yield trials
        if not np.array_equal(f[len(f) - len(sentinels) :], archive.f[sentinels]):
            archive, centre = yield from _predict_front(archive, centre, box, rng)
            x = archive.x[archive.draw(len(x), rng)] if len(archive) else x
            v, best_x, best_f = np.zeros_like(x), x.copy(), np.full_like(best_f, np.inf)
            continue
        archive.offer(trials, f)
        replaced = ~(best_f <= f[: len(x)]).all(axis=1)
        best_x[replaced], best_f[replaced] = x[replaced], f[: len(x)][replaced]


def _offspring(archive: Archive, count: int, box: Box, rng: np.random.Generator) -> Matrix:
    """Return children, half by mutation and the rest by a step along the front or by crossover."""
    parents, kind = archive.draw(count, rng), rng.integers(4, size=(count, 1))
    base, mate = archive.x[parents], archive.x[rng.integers(len(archive), size=count)]
    factors = rng.uniform(-1, 1, (count, 1))
    along = factors * (archive.x[archive.neighbours(parents, rng, _NEIGHBOURS)] - base)
    mixed = (mate - base) * (rng.random(base.shape) < 0.5)
    children = base + np.where(kind == 0, along, np.where(kind == 1, mixed, 0))
    sizes = box.width * 10 ** rng.triangular(*_LOG_MUTATION_SIZE, size=(count, 1))
    chosen = rng.random(base.shape) < _EXTRA_MUTATIONS / box.dimension
    chosen[np.arange(count), rng.integers(box.dimension, size=count)] |= kind[:, 0] >= 2
    children += chosen * sizes * rng.standard_normal(base.shape)
    return np.asarray(np.clip(children, box.lower, box.upper))


def _predict_front(
    old: Archive, last_centre: Matrix | None, box: Box, rng: np.random.Generator
) -> Generator[Matrix, Matrix, tuple[Archive, Matrix]]:
    """Try the old front where it is, and where it would be if it moved as it did last time."""
    centre = old.x.mean(axis=0)
    drift = np.zeros_like(centre) if last_centre is None else centre - last_centre
    count = old.size * 4 // 5  # By default, this is the size of one generation.
    members = old.x[rng.permutation(np.resize(np.arange(len(old)), count))]
    factors = rng.choice(_DRIFT_FACTORS, (count, 1))
    noise_sizes = rng.choice(_NOISE_SHARES, (count, 1)) * box.width
    noise = noise_sizes * rng.standard_normal(members.shape)
    trials = np.clip(members + factors * drift + noise, box.lower, box.upper)
    trials[::_RANDOM_EVERY] = box.sample(rng, len(trials[::_RANDOM_EVERY]))
    new = Archive(old.size, box.dimension, old.f.shape[1])
    new.offer(trials, (yield trials))
    return new, centre


MOPSO = Algorithm(
    mopso,
    MopsoOptions,
    source="This project's own, after Coello, Pulido and Lechuga (2004) and Nebro et al. (2009)",
    description=(
        "For several objectives. Particles follow leaders from the sparse parts of an archive "
        "of non-dominated points, and further points are bred from that archive. Where the problem "
        "changes, it evaluates one member again in each generation, and after a change starts from "
        "the old front, moved on as it moved before."
    ),
    several_objectives=True,
)
