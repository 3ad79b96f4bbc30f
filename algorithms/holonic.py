"""Holonic PSO, with three levels: particle, group and swarm. AHPSO chooses its own phases."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.graphs import distance_scale
from psoapps.algorithms.operators.groups import distance_matrix, group_bests, group_labels, spreads
from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Schedule, number, one_of, setting, whole, yes_or_no

# Each plan names the grouping method of the wide phase, then that of the fine phase.
_PLANS = {
    "random": ("random", "random"),
    "s-s": ("cluster", "cluster"),
    "e-e": ("entropy", "entropy"),
    "s-e": ("cluster", "entropy"),
    "e-s": ("entropy", "cluster"),
}
_PLAN_MEANING = "Groups in the wide phase, then the fine: s joins near particles, and e far ones"
_WIDE, _FINE = 1 / 3, 1.0  # These are the weights of the global best in the two phases.


@dataclass(frozen=True, kw_only=True)
class HolonicOptions(option.SwarmOptions):
    population: int = option.population(100)
    bounds: str = option.bounds("clip")
    groups: int = setting(5, whole(1, option.MAX_PARTICLES // 2), "Number of groups, G")
    inertia: Schedule = option.inertia(0.9, 0.4)
    strength: Schedule = option.pull(1.3667, 1.3667, "each level's best, before its weight, c")
    plan: str = setting("random", one_of(*_PLANS), _PLAN_MEANING)
    balanced: bool = setting(False, yes_or_no(), "Groups of equal size, in place of one huge one")

    def __post_init__(self) -> None:
        if self.population < 2 * self.groups:
            raise InputError(
                f"{self.groups} groups need a population of {2 * self.groups} at least. Raise "
                "population, or lower groups."
            )


@dataclass(frozen=True, kw_only=True)
class HpsoOptions(HolonicOptions):
    wide_share: float = setting(0.8, number(0, 1), "The share of the run in the wide phase")
    regroup_every: int = setting(10, whole(1, 1_000_000), "Generations between regroupings")


@dataclass(frozen=True, kw_only=True)
class AhpsoOptions(HolonicOptions):
    plan: str = setting("e-s", one_of(*_PLANS), _PLAN_MEANING)
    lag: int = setting(1, whole(1, 1_000), "Generations between the gains that are compared, j")
    omega: float = setting(0.8, number(0, 100), "How much faster the gain must be falling")
    alpha: float = setting(3.0, number(0, 100), "The most that the gain may have grown by")
    patience: int = setting(20, whole(1, 1_000_000), "Stalled generations that end a fine phase")
    xtol: float = setting(1e-8, number(0, 1), "Stop when the swarm spans this share of each range")


class _GroupedSwarm:
    def __init__(self, context: Context, swarm: Swarm, options: HolonicOptions) -> None:
        self._swarm, self._context, self._options = swarm, context, options
        self._scale, self._leaders = distance_scale(context.box), np.empty_like(swarm.x)
        self._labels = np.zeros(options.population, dtype=np.int64)

    def regroup(self, method: str) -> None:
        self._labels = self._label(method, distance_matrix(self._swarm.x, self._scale))

    def move(self, global_weight: float) -> Search:
        swarm, options, progress = self._swarm, self._options, self._context.progress
        group_bests(self._labels, swarm.best_x, swarm.best_f, self._leaders)
        c = options.strength.at(progress)
        swarm.accelerate(
            options.inertia.at(progress),
            (c, swarm.best_x),
            (c * 2 / 3, self._leaders),  # The paper weights level l of L by (L - l + 1) / L.
            (c * global_weight, swarm.global_best),
        )
        yield from swarm.move()

    def gain(self, global_weight: float) -> Generator[Matrix, Vector, float]:
        """Move, and return by how much the best value fell."""
        before = float(self._swarm.best_f[self._swarm.leader])
        yield from self.move(global_weight)
        gain = before - float(self._swarm.best_f[self._swarm.leader])
        return gain if math.isfinite(gain) else 0.0

    def is_scattered(self) -> bool:
        """Return whether every group of far particles is wider than every group of near ones."""
        distances = distance_matrix(self._swarm.x, self._scale)
        far = spreads(self._label("entropy", distances), distances)
        near = spreads(self._label("cluster", distances), distances)
        return bool(far.min() > near.max())

    def _label(self, method: str, distances: Matrix) -> Indices:
        options = self._options
        return group_labels(method, distances, options.groups, options.balanced, self._context.rng)


def hpso(context: Context, options: HpsoOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    groups = _GroupedSwarm(context, swarm, options)
    wide_method, fine_method = _PLANS[options.plan]
    groups.regroup(wide_method)
    generation = 0
    while context.progress < options.wide_share:
        yield from groups.move(_WIDE)
        if (generation := generation + 1) % options.regroup_every == 0:
            groups.regroup(wide_method)
    if fine_method != "random":
        groups.regroup(fine_method)
    while True:
        yield from groups.move(_FINE)


def has_slowed(gains: list[float], options: AhpsoOptions) -> bool:
    """Return whether the latest gains fall fast enough to end the wide phase."""
    if len(gains) <= 2 * options.lag:
        return False
    first, middle, last = gains[-1 - 2 * options.lag :: options.lag]
    falling_faster = middle * (first - middle) < options.omega * first * (middle - last)
    return last < options.alpha * middle and falling_faster


def ahpso(context: Context, options: AhpsoOptions) -> Search:
    swarm = yield from Swarm.start(context, options)
    groups = _GroupedSwarm(context, swarm, options)
    wide_method, fine_method = _PLANS[options.plan]
    while True:
        groups.regroup(wide_method)
        gains: list[float] = []
        while not has_slowed(gains, options):
            gains = [*gains[-2 * options.lag :], (yield from groups.gain(_WIDE))]
        groups.regroup(fine_method)
        stall = 0
        while stall < options.patience:
            stall = 0 if (yield from groups.gain(_FINE)) else stall + 1
        if not groups.is_scattered():
            break
    while (np.ptp(swarm.x, axis=0) > options.xtol * context.box.width).any():
        yield from groups.move(_FINE)


_AH = "Li, Jin, Wang and Ma (2019), Improved Adaptive Holonic Particle Swarm Optimization"
_UNREPRODUCED = "The published figures can't be reproduced: the paper never defines its functions."

HPSO = Algorithm(
    hpso,
    HpsoOptions,
    source=(
        "Roshanzamir, Balafar and Razavi (2017), Empowering Particle Swarm Optimization Algorithm "
        f"Using Multi Agents' Capability: A Holonic Approach, as described in {_AH}"
    ),
    description=(
        "Each particle follows its own best, its group's and the swarm's, the last weakly at "
        "first. For the fine phase we follow the paper's words, where its formula would push "
        "particles away. The inertia, the regrouping period and `balanced` are ours. It is "
        "unrelated to hpso-tvac."
    ),
    reproduction=_UNREPRODUCED,
)
AHPSO = Algorithm(
    ahpso,
    AhpsoOptions,
    source=_AH,
    description=(
        "hpso whose phases follow its gains, not the clock. It ends itself when the swarm has "
        "contracted, which says nothing of having found the global minimum. The paper's patience "
        "is 1, and it gives no tolerance. Its grouping puts nearly all particles in one group, "
        "unless balanced=true."
    ),
    reproduction=_UNREPRODUCED,
)
