"""Adaptive balance search, published as CHCLPSO-ABS, CHpPSO-ABS and DCPSO-ABS."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.exemplars import Exemplars, learning_probabilities
from psoapps.algorithms.operators.layers import Layers, assign_roles, count_outcomes
from psoapps.algorithms.operators.swarm import Swarm, evaluation_clock
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Rule, Schedule, one_of, setting, whole

# guide(layer, best_points, best_values, rng) returns the point that attracts a layer's particles.
Guide = Callable[[int, Matrix, Vector, np.random.Generator], Vector]

_NAMED_GUIDE = one_of("comprehensive", "own-best")
_GUIDE = Rule(
    f"{_NAMED_GUIDE.allowed}, or a function guide(layer, best_points, best_values, rng)",
    lambda given: given if callable(given) else _NAMED_GUIDE.convert(given),
)
_GUIDE_MEANING = "What both of a layer's particles are pulled toward"


@dataclass(frozen=True, kw_only=True)
class AbsOptions(option.SwarmOptions):
    population: int = option.population(20, meaning="Number of layers, N")
    patience: int = setting(6, whole(1, 1_000), "Failures that a guide is allowed, M")
    inertia: Schedule = option.inertia(0.99, 0.2)
    exploration: Schedule = option.pull(3.0, 1.5, "the guide, for a scout, c")
    cognitive: Schedule = option.pull(2.5, 0.5, "the guide, for a follower, c1")
    social: Schedule = option.pull(0.5, 2.5, "the swarm's best, for a follower, c2")
    guide: Any = setting("comprehensive", _GUIDE, _GUIDE_MEANING)
    movers: str = setting(
        "both",
        one_of("both", "scouts", "followers"),
        "Which particles move; one kind is an ablation",
    )


@dataclass(frozen=True, kw_only=True)
class OwnBestOptions(AbsOptions):
    guide: Any = setting("own-best", _GUIDE, _GUIDE_MEANING)


def adaptive_balance_search(context: Context, options: AbsOptions) -> Search:
    size = options.population
    failures, renew = np.zeros((2, size), dtype=np.int64)
    scout_improved, following = np.zeros((2, size), dtype=bool)
    movers = following if options.movers == "both" else np.full(size, options.movers == "followers")

    swarm = yield from Swarm.start(context, options)
    layers, (guides, renew_guides) = Layers(swarm), _guides(context, swarm, options.guide)
    context.shown["scouts"] = lambda: swarm.x[~movers]
    context.shown["followers"] = lambda: swarm.x[movers]
    for progress in evaluation_clock(context):
        m1 = math.ceil(options.patience * (1 - progress))
        assign_roles(failures, scout_improved, options.patience, m1, renew, following)
        renew_guides(renew)  # Only one of the two papers lets this use up the layer's turn.
        layers.activate(movers)
        c1 = np.where(movers, options.cognitive.at(progress), options.exploration.at(progress))
        c2 = np.where(movers, options.social.at(progress), 0.0)
        swarm.accelerate_each(options.inertia.at(progress), (c1, guides), (c2, swarm.global_best))
        global_f = swarm.best_f[swarm.leader]
        yield from swarm.move()
        count_outcomes(failures, scout_improved, following, swarm.stall, swarm.best_f, global_f, m1)


def _guides(
    context: Context, swarm: Swarm, guide: str | Guide
) -> tuple[Matrix, Callable[[Indices], None]]:
    """Return the guides, with shape (N, D), and a function that renews the marked ones."""
    if guide == "own-best":
        return swarm.best_x, lambda _: None
    if isinstance(guide, str):
        exemplars = Exemplars(swarm, learning_probabilities(len(swarm.x)), live=True)
        return exemplars.points, exemplars.renew
    points = np.empty_like(swarm.x)

    def renew(chosen: Indices) -> None:
        for layer in np.flatnonzero(chosen).tolist():
            points[layer] = guide(layer, swarm.best_x.copy(), swarm.best_f.copy(), context.rng)

    renew(np.ones(len(points), dtype=np.int64))
    return points, renew


_CHX = (
    "Zhang, Zhang, Xu and Kong (preprint), An Adaptive Balance Search Based Complementary "
    "Heterogeneous Particle Swarm Optimization Architecture"
)
_METHOD = (
    "Each layer has a scout, which follows only the layer's guide, and a follower, which also "
    "follows the swarm's best. One of them moves in a generation: the scout first, and the "
    "follower ever sooner as the run goes on. The weights are HCLPSO's, since the papers' own "
    "table was not available. All layers move at once, where the papers move them in turn, and "
    "one counter serves both particles."
)
_REPRODUCED = "Its published means reproduce on the steady CEC2013 functions at 10-D."
_SAME_METHOD = "chclpso-abs and dcpso-abs are one method under two names, and never two rivals."

CHCLPSO_ABS = Algorithm(
    adaptive_balance_search,
    AbsOptions,
    source=_CHX,
    description=f"{_METHOD} The guide is a comprehensive-learning exemplar. {_SAME_METHOD}",
    reproduction=_REPRODUCED,
)
CHPPSO_ABS = Algorithm(
    adaptive_balance_search,
    OwnBestOptions,
    source=_CHX,
    description=f"{_METHOD} The guide is the layer's own best point.",
    reproduction=_REPRODUCED,
)
DCPSO_ABS = Algorithm(
    adaptive_balance_search,
    AbsOptions,
    source=(
        "Zhang, Zhang, Xu, Kong, Han and Wang (preprint), A Dual-Channel Particle Swarm "
        "Optimization Algorithm Based on Adaptive Balance Search"
    ),
    description=(
        f"{_SAME_METHOD} {_METHOD} The paper's ablations -p, -non-g and -g are guide=own-best, "
        "movers=scouts and movers=followers."
    ),
    reproduction="Its published figures are those of chclpso-abs, and no second confirmation.",
)
