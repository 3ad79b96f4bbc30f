"""The model file that holds discovered equations."""

from collections.abc import Container
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.known import KEPT_KEYS, KnownPart
from psoapps.discovery.recordings import Recordings


def model_keys(
    data: Recordings,
    equations: DiscoveredEquations,
    paths: Matrix,
    pinned: Container[tuple[str, str]],
    known: KnownPart | None,
) -> dict[str, Any]:
    """Return the keys of a model that starts where the first trajectory's `paths` do."""
    reading, start, t0 = data.reading, paths[0], float(data.trajectories[0].times[0])
    spreads = 2 * np.ptp(np.nan_to_num(paths), axis=0) + np.abs(start) + 1e-300
    own = {key: entry.plain() for key, entry in known.file.keys.items()} if known else {}
    texts = (
        {name: f"({each.text()})" for name, each in known.file.equations.items()} if known else {}
    )
    reserved = [
        *data.inputs,
        *(n for key in ("constants", "let", "parameters") for n in own.get(key) or {}),
    ]
    keys: dict[str, Any] = {
        "title": data.title,
        "t0": t0 if data.axis.kind == "numbers" else data.axis.written(t0),
        **{key: own[key] for key in KEPT_KEYS if key in own},
        **equations.model_keys(start.tolist(), spreads.tolist(), reserved, pinned, texts),
    }
    for name, given in (own.get("parameters") or {}).items():  # They keep their own bounds.
        given = {"bounds": given} if isinstance(given, list) else given or {}
        kept = {key: given[key] for key in ("bounds", "scale", "unit", "start") if key in given}
        keys["parameters"][name] = kept | keys["parameters"].get(name, {})
    keys["observe"] = {
        column.header if column.name != s else s: s if np.isinf(top) else f"min({s}, {top!r})"
        for column, s, top in zip(data.columns, data.states, data.ceilings.tolist(), strict=True)
    }
    if data.inputs:
        keys["inputs"] = {
            name: {"column": column.header} | ({"interpolate": "previous"} if held else {})
            for name, column, held in zip(data.inputs, data.input_columns, data.held, strict=True)
        }
    read = {
        "time": reading.time,
        "sheet": reading.sheet or list(reading.sheets),
        "decimal": reading.decimal,
        "dates": reading.dates,
    }
    return keys | {key: value for key, value in read.items() if value}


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
