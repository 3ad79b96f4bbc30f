"""The engineering cases, with their best known values. The algebraic ones are files in configs/."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from psoapps.core.blocks import Section
from psoapps.core.paths import CONFIGS
from psoapps.core.problem import BestKnown, Family, Problem
from psoapps.core.settings import as_record, configure, describe
from psoapps.problems.engineering import antenna, flow_shop, regulator, truss
from psoapps.problems.engineering.pictures import Quantities, iv_curve, supply, waveform
from psoapps.problems.user.definition import Definition

_GLOBAL, _KNOWN = "the global minimum", "the best known value"


def _from_file(
    name: str, known: BestKnown, picture: Callable[[Quantities], list[Section]] | None = None
) -> Family:
    def build(settings: Mapping[str, object]) -> Problem:
        definition = Definition.read(CONFIGS / "engineering" / f"{name}.yaml")
        problem = definition.build(settings)
        readings, constants = problem.readings, definition.root.plain().get("constants", {})
        assert readings is not None
        as_published = all(constants[key] == value for key, value in problem.settings.items())
        return replace(
            problem,
            best_known=known if as_published else None,
            pictures=picture and (lambda values: picture(readings(values).quantities)),
        )

    return build


def _from_code(
    name: str, known: BestKnown, template: type, make: Callable[[Any], Problem]
) -> Family:
    def build(given: Mapping[str, object]) -> Problem:
        settings: object = configure(template, given, f"{name} setting")
        return replace(
            make(settings),
            best_known=known if settings == template() else None,
            settings=as_record(settings),
            adjustable=describe(template),
        )

    return build


def _truss(name: str, weight: float, discrete: bool) -> Family:
    make = partial(truss.ten_bar_truss, discrete=discrete)
    return _from_code(name, BestKnown(weight, _KNOWN), truss.TrussSettings, make)


PRESSURE_VESSEL = _from_file("pressure-vessel", BestKnown(6059.714335, _GLOBAL))
WELDED_BEAM = _from_file("welded-beam", BestKnown(1.72485231, _KNOWN))
SPRING = _from_file("spring", BestKnown(0.012665233, _KNOWN))
SPEED_REDUCER = _from_file("speed-reducer", BestKnown(2994.471066, _KNOWN))
THREE_BAR_TRUSS = _from_file("three-bar-truss", BestKnown(263.895843, _GLOBAL))
GEAR_TRAIN = _from_file("gear-train", BestKnown(2.7008571e-12, _GLOBAL))
CANTILEVER = _from_file("cantilever", BestKnown(1.33995636, _GLOBAL))
PV_SINGLE_DIODE = _from_file("pv-single-diode", BestKnown(9.8602188e-4, _KNOWN), iv_curve)
PV_DOUBLE_DIODE = _from_file("pv-double-diode", BestKnown(9.8248485e-4, _KNOWN), iv_curve)
DISPATCH_13 = _from_file("dispatch-13", BestKnown(17963.8292, _KNOWN))
FM_SOUND = _from_file("fm-sound", BestKnown(0, _GLOBAL, precision=1e-4), waveform)
TEN_BAR_TRUSS = _truss("ten-bar-truss", 5060.85366, discrete=False)
TEN_BAR_TRUSS_DISCRETE = _truss("ten-bar-truss-discrete", 5490.737892, discrete=True)
ANTENNA_ARRAY = _from_code(
    "antenna-array", BestKnown(-30.3512455, _GLOBAL), antenna.AntennaSettings, antenna.antenna_array
)
PID_TUNING = _from_code(
    "pid-tuning",
    BestKnown(0.037239027, "the best known to this project"),
    regulator.RegulatorSettings,
    regulator.pid_tuning,
)
UNIT_COMMITMENT = _from_file("unit-commitment", BestKnown(563937.6875, _GLOBAL), supply)
HEAT_EXCHANGERS = _from_file("heat-exchangers", BestKnown(154995.48, _KNOWN))
FLOW_SHOP = _from_code(
    "flow-shop", BestKnown(1278, _GLOBAL), flow_shop.FlowShopSettings, flow_shop.flow_shop
)
