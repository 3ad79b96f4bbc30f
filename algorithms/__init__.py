"""Search algorithms. Each is a generator that knows a box and a budget, and no problem."""

from typing import TYPE_CHECKING

from psoapps.core.registry import Listing, Registry

if TYPE_CHECKING:
    from psoapps.core.search import Algorithm

ALGORITHMS: "Registry[Algorithm]" = Registry(
    "algorithm",
    {
        "spadepso": Listing(
            "Swarm led by a 'surprisingly popular' vote among neighbours (Wu et al. 2023)",
            "psoapps.algorithms.spadepso:SPADEPSO",
        ),
        "hclpso": Listing(
            "Explorers and exploiters with comprehensive learning (Lynn and Suganthan 2015)",
            "psoapps.algorithms.baselines.hclpso:HCLPSO",
        ),
        "pso": Listing(
            "Global-best swarm with a falling inertia weight (Shi and Eberhart 1998)",
            "psoapps.algorithms.baselines.pso:PSO",
        ),
        "l-shade": Listing(
            "Self-adapting differential evolution, not a swarm (Tanabe and Fukunaga 2014)",
            "psoapps.algorithms.baselines.lshade:LSHADE",
        ),
    },
)
