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
    return files | fit.origin.files(fit, values, [each.fitted for each in quality.comparisons])


def _fitted(fit: Calibration, quality: Quality) -> Table:
    known = list(fit.model.independent)
    rows: list[Sequence[Cell]] = []
    for each in quality.comparisons:
        data = each.observation.data
        where = data.columns.T[: len(known)].tolist() or [data.times.tolist()]
        numbers = (data.values, each.fitted, data.values - each.fitted, each.residuals)
        sides = (_SIDES[side] for side in data.sides.tolist())
        names = (fit.model.experiments[number].name for number in data.experiments)
        rows += zip(
            names, *where, repeat(each.observation.name), *(x.tolist() for x in numbers), sides
        )
    columns = ["variable", "measured", "fitted", "residual", "standardized", "censored"]
    return _table([*(known or ["t"]), *columns], rows)


def _curves(fit: Calibration, traces: Sequence[Trace]) -> Table:
    rows: list[Sequence[Cell]] = []
    for trace in traces:
        band: list[Any] = (
            [edge.tolist() for edge in trace.band] if trace.band else [repeat(None)] * 2
        )
        kind = "observed" if trace.observation else "state"
        name = fit.model.experiments[trace.experiment].name
        rows += zip(
            repeat(name),
            trace.x.tolist(),
            repeat(trace.name),
            repeat(kind),
            trace.y.tolist(),
            *band,
        )
    x = next(iter(fit.model.independent), "t")
    return _table([x, "variable", "kind", "fitted", "low", "high"], rows)


def _table(columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> Table:
    """Each row starts with its experiment's name, which is left out if there are none."""
    return (
        Table(["experiment", *columns], rows)
        if rows[0][0]
        else Table(columns, [r[1:] for r in rows])
    )
