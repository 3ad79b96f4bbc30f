"""The options that many swarms have, each with a default of its own."""

import math
from dataclasses import dataclass

from psoapps.core import capacity
from psoapps.core.settings import Schedule, number, one_of, schedule, setting, whole

MOST_PARTICLES = capacity.PARTICLES.most
INERTIA = schedule(-2, 2)
STRENGTH = schedule(0, 10)


def share_of(size: int, share: float) -> int:
    """Rounded with halves upward, as the papers' programs do."""
    return math.floor(share * size + 0.5)


def population(default: int, least: int = 2, meaning: str = "Number of particles, N") -> int:
    return setting(default, whole(least, MOST_PARTICLES), meaning)


def top_speed(default: float) -> float:
    meaning = "Largest step, as a share of each variable's range"
    return setting(default, number(most=10, positive=True), meaning)


def bounds(default: str) -> str:
    meaning = (
        "A particle outside the box waits unevaluated until it drifts back, is put on the wall, or "
        "also turns back at half speed"
    )
    return setting(default, one_of("skip", "clip", "bounce"), meaning)


def inertia(start: float, end: float) -> Schedule:
    return setting(Schedule(start, end), INERTIA, "Inertia weight, w")


def pull(start: float, end: float, toward: str) -> Schedule:
    return setting(Schedule(start, end), STRENGTH, f"Pull toward {toward}")


def refresh_gap(default: int) -> int:
    meaning = "Generations without improvement before an exemplar is rebuilt"
    return setting(default, whole(1, 1_000_000), meaning)


@dataclass(frozen=True, kw_only=True)
class SwarmOptions:
    population: int = population(40)
    top_speed: float = top_speed(0.2)
    bounds: str = bounds("skip")
