"""A rough model of a plate-fin heat sink in ducted air, for heat-sink.yaml."""

import math

AIR_DENSITY, AIR_VISCOSITY, AIR_CONDUCTIVITY, AIR_HEAT_CAPACITY = 1.16, 1.85e-5, 0.026, 1007
METAL_DENSITY, METAL_CONDUCTIVITY = 2700, 200
BASE_THICKNESS = 0.004


def analyse(
    fins: int, height: float, thickness: float, power: float, width: float, air_speed: float
) -> dict[str, float] | None:
    height, thickness, width = height / 1000, thickness / 1000, width / 1000
    gap = (width - fins * thickness) / (fins - 1)
    if gap <= 0:
        return None  # The fins don't fit. None, or NaN, marks a point as failed.

    speed = air_speed * width / (gap * (fins - 1))
    reynolds = AIR_DENSITY * speed * width / AIR_VISCOSITY
    film = 0.6 * math.sqrt(reynolds) * AIR_CONDUCTIVITY / width
    reach = height * math.sqrt(2 * film / (METAL_CONDUCTIVITY * thickness))
    conductance = film * 2 * fins * height * width * math.tanh(reach) / reach
    air_flow = AIR_DENSITY * air_speed * width * height * AIR_HEAT_CAPACITY
    return {
        "mass": 1000 * METAL_DENSITY * width * (width * BASE_THICKNESS + fins * height * thickness),
        "temperature_rise": power / (air_flow * -math.expm1(-conductance / air_flow)),
        "pressure_drop": 12 * AIR_VISCOSITY * speed * width / gap**2 + AIR_DENSITY * speed**2 / 4,
    }
