"""The built-in problems. A problem never knows who solves it."""

from typing import TYPE_CHECKING

from psoapps.core.registry import Listing, Registry

if TYPE_CHECKING:
    from psoapps.core.problem import Family

_CLASSIC = {
    "quadric": "one valley, strongly coupled variables",
    "sphere": "one round bowl",
    "schwefel-2.22": "one valley, with a kink along each axis",
    "rosenbrock": "a long, curved, narrow valley",
    "sum-squares": "one bowl, stretched along the axes",
    "step": "flat terraces with no slope to follow",
    "ackley": "a deep funnel in a rippled plain",
    "michalewicz": "narrow grooves in a plateau",
    "schwefel": "many valleys, the best one near a corner",
    "dixon-price": "a chain of coupled variables, with a trap at 2/3",
    "griewank": "a wide bowl with fine ripples",
    "rastrigin": "a regular grid of deep valleys",
}


def _classic(name: str) -> str:
    return "psoapps.problems.benchmarks.classic:" + name.upper().replace("-", "_").replace(".", "_")


PROBLEMS: "Registry[Family]" = Registry(
    "problem",
    {
        "ssrp": Listing(
            "Radar phase code of 2n+1 chips with the lowest peak sidelobe",
            "psoapps.problems.radar.ssrp:SSRP",
        ),
        **{
            name: Listing(f"Test function: {shape}", _classic(name))
            for name, shape in _CLASSIC.items()
        },
    },
)
