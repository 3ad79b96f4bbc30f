"""Ensemble PSO."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.exemplars import Exemplars, learning_probabilities
from psoapps.algorithms.operators.graphs import distance_scale, fdr_targets, nearest_bests
from psoapps.algorithms.operators.motion import reinitialise_zeros
from psoapps.algorithms.operators.swarm import Swarm, generation_clock
from psoapps.core.arrays import Indices, Matrix
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import setting, whole

_PSO, _FDR, _TVAC, _FIPS, _CLPSO, _EXPLORER = range(6)
# These values, and the coefficients in `_accelerate`, are those of the authors' program.
_CHI, _NEIGHBOURS = 0.7298, 3  # The FIPS rule has this constriction and this many neighbours.
_EXPLORER_SHARE = 0.4
_ALL_DRAW_FROM = 0.9  # After this share of the budget, explorers draw a rule too.
_MIN_ODDS = 0.01  # This keeps a rule without successes in use.


@dataclass(frozen=True, kw_only=True)
class EnsembleOptions(option.SwarmOptions):
    population: int = option.population(20, 5, "Number of particles, N; two in five only explore")
    top_speed: float = option.top_speed(0.5)
    refresh_gap: int = option.refresh_gap(6)
    learning_period: int = setting(
        50, whole(1, 1_000_000), "Generations between changes of the rules' odds"
    )


def epso(context: Context, options: EnsembleOptions) -> Search:
    size, split = options.population, option.round_half_up(_EXPLORER_SHARE * options.population)
    swarm = yield from Swarm.start(context, options)
    context.shown["explorers"] = lambda: swarm.x[:split]
    context.shown["ensemble"] = lambda: swarm.x[split:]
    pools = np.where(np.arange(size) < split, split, size)
    pc = learning_probabilities(size, least=0, spread=0.5)
    exemplars = Exemplars(swarm, pc, live=False, pools=pools)
    odds, (uses, successes) = np.ones(_EXPLORER), np.zeros((2, _EXPLORER + 1))
    for generation, progress in zip(count(1), generation_clock(context, size)):
        rules = context.rng.choice(_EXPLORER, size, p=odds / odds.sum())
        if context.progress <= _ALL_DRAW_FROM:
            rules[:split] = _EXPLORER
        _accelerate(context, swarm, rules, exemplars.points, progress, options.top_speed)
        yield from swarm.move()
        np.add.at(uses, rules[swarm.evaluated], 1)
        np.add.at(successes, rules[swarm.improved], 1)
        if generation % options.learning_period == 0:
            odds = (successes / np.maximum(uses, 1) + _MIN_ODDS)[:_EXPLORER]
            uses[:] = successes[:] = 0
        exemplars.refresh(options.refresh_gap)


def _accelerate(
    context: Context, swarm: Swarm, rules: Indices, exemplars: Matrix, u: float, top_speed: float
) -> None:
    w, c1, c2 = 0.9 - 0.7 * u, 2.5 - 2 * u, 0.5 + 2 * u
    # A row holds the inertia, then the coefficients toward the personal best, the global best,
    # the exemplar, the fitness-distance-ratio target, and each of the nearest personal bests.
    table = {
        _PSO: (w, c1, c2, 0, 0, 0),
        _FDR: (w, 1, 1, 0, 2, 0),
        _TVAC: (0, c1, c2, 0, 0, 0),
        _FIPS: (_CHI, 0, 0, 0, 0, 4.1 * _CHI / _NEIGHBOURS),
        _CLPSO: (w, 0, c2, c1, 0, 0),
        _EXPLORER: (0.9 - 0.5 * u, 0, 0, 3 - 1.5 * u, 0, 0),
    }
    inertia, own, best, learned, fitter, near = np.array([*table.values()])[rules].T.copy()
    nearest = nearest_bests(swarm.x, swarm.best_x, distance_scale(context.box), _NEIGHBOURS)
    swarm.v *= inertia[:, None]
    swarm.accelerate_each(
        1.0,
        (own, swarm.best_x),
        (best, swarm.global_best),
        (learned, exemplars),
        (fitter, fdr_targets(swarm.best_x, swarm.best_f)),
        *((near, swarm.best_x[each]) for each in nearest.T),
    )
    speeds = (1 - 0.9 * u) * top_speed * context.box.width
    reinitialise_zeros(swarm.v, rules == _TVAC, speeds, swarm.stream)


EPSO = Algorithm(
    epso,
    EnsembleOptions,
    source="Lynn and Suganthan (2017), Ensemble Particle Swarm Optimizer",
    description=(
        "A few particles learn comprehensively. The rest draw one of five rules each generation, "
        "with odds that follow the rules' recent success. The odds change by generations, where "
        "the authors' program goes by evaluations, and all particles move at once."
    ),
)
