"""Pictures for the cases that are problem files, drawn from their named quantities."""

from collections.abc import Mapping

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Level, Plot, Section, Series

Quantities = Mapping[str, Vector]


def _columns(named: Quantities, *names: str) -> tuple[Vector, ...]:
    """Return the quantities with one length, since --set may have made one a single number."""
    return np.broadcast_arrays(*(np.atleast_1d(named[name]) for name in names))


def iv_curve(named: Quantities) -> list[Section]:
    volts, measured, model = _columns(named, "V", "I", "model")
    curve = Plot(
        name="iv-curve",
        caption="The measured curve, and the circuit's current at each measured point.",
        x_label="Voltage (V)",
        y_label="Current (A)",
        series=[Series("Circuit", volts, model), Series("Measured", volts, measured, "points")],
    )
    residuals = Plot(
        name="residuals",
        caption="The circuit's current minus the measured one.",
        x_label="Voltage (V)",
        y_label="Residual (mA)",
        series=[Series("Residual", volts, 1e3 * (model - measured), "points")],
        levels=[Level("Perfect fit", 0)],
    )
    return [Section("The I-V curve", [curve, residuals])]


def waveform(named: Quantities) -> list[Section]:
    samples = np.arange(len(named["wave"]))
    plot = Plot(
        name="wave",
        caption="The wave that these settings make, over the samples to be matched.",
        x_label="Sample",
        y_label="Amplitude",
        series=[
            Series("This design", samples, named["wave"]),
            Series("Target", samples, named["target"], "points"),
        ],
    )
    return [Section("The wave", [plot])]


def supply(named: Quantities) -> list[Section]:
    demand, capacity = _columns(named, "demand", "capacity")
    hours = np.arange(len(demand))
    plot = Plot(
        name="supply",
        caption="The demand in each hour, and the most that the running units could give.",
        x_label="Hour",
        y_label="Power (MW)",
        series=[
            Series("Running capacity", hours, capacity, "steps"),
            Series("Demand", hours, demand, "steps"),
        ],
    )
    return [Section("Demand and reserve", [plot])]
