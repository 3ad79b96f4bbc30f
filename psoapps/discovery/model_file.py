"""The model file that holds discovered equations."""

from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.recordings import Recordings


def model_keys(data: Recordings, equations: DiscoveredEquations, start: Vector) -> dict[str, Any]:
    """Return the keys of a model that starts where the first trajectory does."""
    reading, values, t0 = data.reading, data.values, float(data.trajectories[0].times[0])
    spreads = 2 * (np.nanmax(values, axis=0) - np.nanmin(values, axis=0)) + np.abs(start)
    named = zip(data.columns, data.states, strict=True)
    keys = {
        "title": data.title,
        "t0": t0 if data.axis.kind == "numbers" else data.axis.written(t0),
        **equations.model_keys(start.tolist(), spreads.tolist()),
        "observe": {column.header if column.name != s else s: s for column, s in named},
    }
    given = {
        "time": reading.time,
        "sheet": reading.sheet or list(reading.sheets),
        "decimal": reading.decimal,
        "dates": reading.dates,
    }
    return keys | {key: value for key, value in given.items() if value}


def for_each_trajectory(data: Recordings, keys: dict[str, Any]) -> dict[str, Any]:
    """Change the keys so that a fit to the same data gives each trajectory its own start."""
    if len(data.trajectories) == 1:
        return keys
    parameters = keys["parameters"]
    own = {name: parameters[name] | {"per": "experiment"} for name in keys["initial"].values()}
    keys = keys | {"parameters": parameters | own}
    if len({each.times[0] for each in data.trajectories}) > 1:
        keys["t0"] = "first"
    if data.by:
        apart = ["file"] if len(set(data.paths)) > 1 else []
        apart += ["sheet"] if data.reading.sheets else []
        keys["experiments"] = {"by": [*apart, data.by] if apart else data.by}
    return keys
