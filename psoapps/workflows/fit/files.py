"""The files that a fit adds to its output folder."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Table
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.fit.curves import Trace
from psoapps.workflows.fit.quality import Quality

_SIDES = {-1: "below", 0: "", 1: "above"}


def attachments(
    fit: Calibration, values: Vector, quality: Quality, traces: Sequence[Trace]
) -> dict[str, Table | str]:
    files: dict[str, Table | str] = {"fitted.csv": _fitted(fit, quality)}
    if traces:
        files["curves.csv"] = _curves(fit, traces)
    return files | {"model.yaml": _model(fit, values)}


def _fitted(fit: Calibration, quality: Quality) -> Table:
    known = list(fit.model.independent)
    rows: list[Sequence[Cell]] = []
    for each in quality.comparisons:
        data = each.observation.data
        where = data.columns.T[: len(known)].tolist() or [data.times.tolist()]
        numbers = (data.values, each.fitted, data.values - each.fitted, each.residuals)
        sides = (_SIDES[side] for side in data.sides.tolist())
        rows += zip(*where, repeat(each.observation.name), *(x.tolist() for x in numbers), sides)
    columns = ["variable", "measured", "fitted", "residual", "standardized", "censored"]
    return Table([*(known or ["t"]), *columns], rows)


def _curves(fit: Calibration, traces: Sequence[Trace]) -> Table:
    rows: list[Sequence[Cell]] = []
    for trace in traces:
        band: list[Any] = (
            [edge.tolist() for edge in trace.band] if trace.band else [repeat(None)] * 2
        )
        kind = "observed" if trace.observation else "state"
        rows += zip(trace.x.tolist(), repeat(trace.name), repeat(kind), trace.y.tolist(), *band)
    return Table(
        [next(iter(fit.model.independent), "t"), "variable", "kind", "fitted", "low", "high"], rows
    )


def _model(fit: Calibration, values: Vector) -> str:
    """The model file, with each estimate as its parameter's `start`."""
    estimates, parameters = fit.space.present(values), {}
    for name, entry in fit.file.section("parameters").items():
        given = entry.plain() or {}
        entries = [value for key, value in estimates.items() if key.startswith(f"{name}[")]
        keys = {"bounds": given} if isinstance(given, list) else given
        parameters[name] = keys | {"start": estimates.get(name, entries)}
    return fit.file.with_keys(parameters=parameters).as_yaml()
