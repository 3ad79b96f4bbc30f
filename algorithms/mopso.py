"""A swarm for several objectives, led by an archive of the best trade-offs so far."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.pareto import Archive
from psoapps.core.arrays import Matrix
from psoapps.core.search import Algorithm, Box, Context, Search
from psoapps.core.settings import setting, whole

_SENTINELS = 1  # Members evaluated again in each generation, to notice a change.
_NEIGHBOURS = 8  # How many places along the front a step may reach.
_INERTIA, _PULL = 0.3, 1.6


@dataclass(frozen=True, kw_only=True)
class MopsoOptions:
    population: int = option.population(20)
    offspring: int = setting(
        60, whole(0, option.MOST_PARTICLES), "Points bred from the archive in each generation"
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
        # One random strength for all coordinates, so that a particle can follow a slanted front.
        own, social = _PULL * rng.random((2, len(x), 1))
        v = _INERTIA * v + own * (best_x - x) + social * (archive.x[archive.draw(len(x), rng)] - x)
        x = np.clip(x + v, box.lower, box.upper)
        watched = rng.integers(len(archive), size=_SENTINELS * context.changing)
        trials = np.vstack(
            [x, _offspring(archive, options.offspring, box, rng), archive.x[watched]]
        )
        f = yield trials
        if not np.array_equal(f[len(f) - len(watched) :], archive.f[watched]):
            archive, centre = yield from _after_a_change(archive, centre, box, rng)
            x = archive.x[archive.draw(len(x), rng)] if len(archive) else x
            v, best_x, best_f = np.zeros_like(x), x.copy(), np.full_like(best_f, np.inf)
            continue
        archive.offer(trials, f)
        moved = ~(best_f <= f[: len(x)]).all(axis=1)
        best_x[moved], best_f[moved] = x[moved], f[: len(x)][moved]


def _offspring(archive: Archive, count: int, box: Box, rng: np.random.Generator) -> Matrix:
    """Half are mutations. The others step along the front, or mix with another member."""
    parents, kind = archive.draw(count, rng), rng.integers(4, size=(count, 1))
    base, mate = archive.x[parents], archive.x[rng.integers(len(archive), size=count)]
    along = rng.uniform(-1, 1, (count, 1)) * (
        archive.x[archive.beside(parents, rng, _NEIGHBOURS)] - base
    )
    mixed = (mate - base) * (rng.random(base.shape) < 0.5)
    children = base + np.where(kind == 0, along, np.where(kind == 1, mixed, 0))
    # Of every size, since neither the distance to the front nor that to a better valley is known.
    sizes = box.width * 10 ** rng.triangular(-3.5, -1, -0.3, (count, 1))
    chosen = rng.random(base.shape) < 0.2 / box.dimension
    chosen[np.arange(count), rng.integers(box.dimension, size=count)] |= kind[:, 0] >= 2
    return np.asarray(
        np.clip(children + chosen * sizes * rng.standard_normal(base.shape), box.lower, box.upper)
    )


def _after_a_change(
    old: Archive, before: Matrix | None, box: Box, rng: np.random.Generator
) -> Generator[Matrix, Matrix, tuple[Archive, Matrix]]:
    """Try the old front where it is, and where it would be if it moved as it did last time."""
    centre = old.x.mean(axis=0)
    drift = 0 * centre if before is None else centre - before
    members = old.x[rng.permutation(np.resize(np.arange(len(old)), old.size * 4 // 5))]
    shares = rng.choice([0, 1, 1, 1, 0.5, 1.5, -1], (len(members), 1))
    noise = (
        rng.choice([0, 0, 0.02], (len(members), 1)) * box.width * rng.standard_normal(members.shape)
    )
    trials = np.clip(members + shares * drift + noise, box.lower, box.upper)
    trials[::10] = box.sample(rng, len(trials[::10]))
    new = Archive(old.size, box.dimension, old.f.shape[1])
    new.offer(trials, (yield trials))
    return new, centre


MOPSO = Algorithm(
    mopso,
    MopsoOptions,
    source="This project's own, after Coello, Pulido and Lechuga (2004) and Nebro et al. (2009)",
    description=(
        "For two or three objectives. Particles follow leaders from the sparse parts of an archive "
        "of non-dominated points, and further points are bred from that archive. Where the problem "
        "changes, it evaluates one member again in each generation, and after a change starts from "
        "the old front, moved on as it moved before."
    ),
    several_objectives=True,
)
