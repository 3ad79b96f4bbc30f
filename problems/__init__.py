"""The registry of built-in problems."""

from typing import TYPE_CHECKING

from psoapps.core.registry import Listing, Registry

if TYPE_CHECKING:
    from psoapps.core.problem import Family

_CLASSIC = {
    "quadric": "unimodal, with strongly coupled variables",
    "sphere": "unimodal and perfectly conditioned",
    "schwefel-2.22": "unimodal, with a kink along each axis",
    "rosenbrock": "a long, curved, narrow valley",
    "sum-squares": "unimodal, with a different scale on each axis",
    "step": "piecewise constant, with no gradient to follow",
    "ackley": "a deep funnel in a rippled plain",
    "michalewicz": "narrow grooves in a plateau",
    "schwefel": "many local minima, the best one near a corner",
    "dixon-price": "a chain of coupled variables, with a trap at 2/3",
    "griewank": "a wide bowl with fine ripples",
    "rastrigin": "a regular grid of deep local minima",
}

_FRONTS = {
    "zdt1": "convex",
    "zdt2": "concave",
    "zdt3": "in five pieces",
    "zdt4": "convex, behind many local fronts",
    "zdt6": "concave, and unevenly reached",
    "dtlz2": "an eighth of a sphere, in three objectives",
    **{f"df{n}": f"changing, in {3 if n > 9 else 2} objectives (CEC2018)" for n in range(1, 15)},
}

ENGINEERING = {
    "pressure-vessel": "Cheapest air tank, from plates of stock thickness",
    "welded-beam": "Cheapest welded cantilever bar",
    "spring": "Lightest helical spring",
    "speed-reducer": "Lightest single-stage gearbox",
    "three-bar-truss": "Lightest three-bar truss",
    "gear-train": "Tooth counts that come nearest to a gear ratio",
    "cantilever": "Lightest cantilever of five hollow segments",
    "ten-bar-truss": "Lightest ten-bar truss, by finite elements",
    "ten-bar-truss-discrete": "The same truss, from a catalogue of 42 sections",
    "pv-single-diode": "Fit a one-diode circuit to a solar cell's I-V curve",
    "pv-double-diode": "Fit a two-diode circuit to the same curve",
    "dispatch-13": "Cheapest way to share a demand among 13 steam units",
    "fm-sound": "Recover a synthesiser's six settings from its waveform",
    "antenna-array": "Feed amplitudes for the lowest side lobes of a line array",
    "pid-tuning": "PID gains for a generator's voltage regulator",
}
_LARGER_DESIGNS = {
    "unit-commitment": "Which generators to run in each hour of a day, from tables",
    "heat-exchangers": "Cheapest network of heat exchangers between four streams",
    "flow-shop": "The order of jobs that gets them through a line of machines soonest",
}


def _path(module: str, name: str) -> str:
    return f"psoapps.problems.{module}:" + name.replace("-", "_").replace(".", "_")


PROBLEMS: "Registry[Family]" = Registry(
    "problem",
    {
        "ssrp": Listing(
            "Radar phase code of 2n+1 chips with the lowest peak sidelobe",
            "psoapps.problems.radar.ssrp:ssrp",
        ),
        "polyphase": Listing(
            "Radar phase codes of any length, with sets, spectral notches and mismatched filters",
            "psoapps.problems.radar.polyphase:polyphase",
            point_reader="psoapps.problems.radar.polyphase:from_code",
        ),
        "hiv": Listing(
            "Infer the terms and coefficients of an HIV model from its time course",
            "psoapps.problems.hiv.problem:hiv",
        ),
        **{
            name: Listing(summary, _path("engineering.cases", name.upper()))
            for name, summary in (ENGINEERING | _LARGER_DESIGNS).items()
        },
        **{
            name: Listing(f"Test function: {shape}", _path("benchmarks.classic", name))
            for name, shape in _CLASSIC.items()
        },
        **{
            name: Listing(f"Test front: {shape}", _path("benchmarks.fronts", name))
            for name, shape in _FRONTS.items()
        },
    },
)

# The numbers of each suite's functions. One of them is named like cec2014-f1.
SUITES = {
    "cec2013": tuple(range(1, 29)),
    "cec2014": tuple(range(1, 31)),
    "cec2017": (1, *range(3, 31)),  # The organisers withdrew the second.
    "cec2013lsgo": tuple(range(1, 16)),
}


def is_built_in(name: str) -> bool:
    return name in PROBLEMS.entries or (name.partition("-")[0] in SUITES and "." not in name)
