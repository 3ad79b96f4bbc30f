"""The options that many swarms share. Each algorithm supplies its own defaults."""

import math
from dataclasses import dataclass

from psoapps.core import capacity
from psoapps.core.settings import Schedule, number, one_of, schedule, setting, whole

MAX_PARTICLES = capacity.PARTICLES.most
ACCELERATION = schedule(0, 10)


def round_half_up(value: float) -> int:
    """Round as the papers' programs do. Python's `round` sends halves to the even number."""
    return math.floor(value + 0.5)


def population(default: int, least: int = 2, meaning: str = "Number of particles, N") -> int:
    return setting(default, whole(least, MAX_PARTICLES), meaning)


def top_speed(default: float) -> float:
    meaning = "Velocity limit, vmax, as a share of each variable's range"
    return setting(default, number(most=10, positive=True), meaning)


def bounds(default: str) -> str:
    meaning = (
        "A particle outside the box waits unevaluated until it drifts back, is put on the bound, "
        "or also turns back at half speed"
    )
    return setting(default, one_of("skip", "clip", "bounce"), meaning)


def inertia(start: float, end: float) -> Schedule:
    return setting(Schedule(start, end), schedule(-2, 2), "Inertia weight, w")


def pull(start: float, end: float, toward: str) -> Schedule:
    return setting(Schedule(start, end), ACCELERATION, f"Acceleration toward {toward}")


def refresh_gap(default: int) -> int:
    meaning = "Generations without improvement before an exemplar is rebuilt"
    return setting(default, whole(1, 1_000_000), meaning)


@dataclass(frozen=True, kw_only=True)
class SwarmOptions:
    population: int = population(40)
    top_speed: float = top_speed(0.2)
    bounds: str = bounds("skip")
