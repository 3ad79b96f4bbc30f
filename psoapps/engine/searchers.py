"""The algorithms that `auto` uses, with populations that suit their budgets."""

from psoapps.engine.method import Searcher

SHADE_GENERATIONS = 150  # The budget of a short search over its first population.
_SWARM_GENERATIONS, _SMALLEST_SWARM, _LARGEST_SWARM = 50, 10, 40
_SMALLEST_SHADE, _LARGEST_SHADE = 12, 1_000
_SHADE_MEMBERS_PER_VARIABLE = 18  # The population of Tanabe and Fukunaga (2014).


def swarm(budget: int) -> Searcher:
    population = min(max(budget // _SWARM_GENERATIONS, _SMALLEST_SWARM), _LARGEST_SWARM)
    return Searcher.named("spadepso", {"population": population, "bounds": "clip"})


def l_shade(population: int, variables: int) -> Searcher:
    most = min(_SHADE_MEMBERS_PER_VARIABLE * variables, _LARGEST_SHADE)
    population = min(max(population, _SMALLEST_SHADE), most)
    return Searcher.named("l-shade", {"population": population})
