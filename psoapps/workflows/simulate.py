"""Run a model at given values of its parameters."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.observer import Observer
from psoapps.core.result import Answer
from psoapps.core.settings import one_of
from psoapps.formats.loading import ModelSource
from psoapps.formats.simulation import parameter_values, set_up_simulation, simulated_columns
from psoapps.ode.integrators import INTEGRATORS
from psoapps.report.destination import Destination
from psoapps.report.folder import SIMULATED
from psoapps.report.sections.simulation import explain_simulation
from psoapps.workflows.arguments import as_mapping
from psoapps.workflows.job import deliver
from psoapps.workflows.problems import point_of


def simulate(
    model: ModelSource,
    times: object,
    *,
    values: Answer | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    integrator: str = INTEGRATORS[0],
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> dict[str, Vector]:
    """Run a model, as `psoapps simulate` does, and return the columns of simulated.csv.

    `times` is an array or text such as "0:180:1". For a curve of several columns it is a dict or a
    data frame. `values` is `--from`: a fit's result, a dict or a path. A run that can't reach the
    last time raises RuntimeError.
    """
    with Destination(out, overwrite) as where:
        return run_simulate(model, times, values, settings, integrator, where, Observer())[0]


def simulate_fitted(
    model: object, times: object, values: Answer | None = None
) -> dict[str, Vector]:
    """Implement a result's `simulate` method. The model may have been read already."""
    return run_simulate(model, times, values, None, INTEGRATORS[0], Destination(), Observer())[0]


def run_simulate(
    model: object,
    times: object,
    given: object,
    settings: object,
    integrator: str,
    where: Destination,
    observer: Observer,
) -> tuple[dict[str, Vector], Answer]:
    settings = as_mapping("settings", settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    point = point_of(given, "values")
    setup = set_up_simulation(model, times, point, settings)
    built, rows = setup.model, setup.rows
    values = parameter_values(model, built, setup.nominal, point, settings)
    named = [Path(each) for each in (given, times) if isinstance(each, str | os.PathLike)]
    folder = where.claim(f"{setup.name}-simulate", [SIMULATED], [*setup.paths, *named])
    from psoapps.core.compiler import stopwatch  # Slow, so bad input is refused first.

    with stopwatch(observer.compiling):
        outputs = simulated_columns(setup, values, integrator)
    names = np.array([each.name for each in built.experiments])[rows.experiments]
    columns = ({"experiment": names} if names[0] else {}) | setup.abscissae | outputs
    inputs = built.inputs_at(values[None])[0]
    derived = {
        name: float(built.function([term])(inputs[[experiment]])[0, 0])
        for name, (term, experiment) in built.derived.items()
    }
    answer = Answer(
        problem=setup.name,
        variables={v.name: v.present(x) for v, x in zip(built.parameters, values, strict=True)},
        details={"derived": derived},
        settings=setup.settings,
    )
    if folder is None:
        return columns, answer
    explanation = explain_simulation(answer, setup, outputs, columns)
    explanation = replace(explanation, printed=[f"Values: {folder.path / SIMULATED}"])
    return columns, deliver(answer, setup.title, explanation, where)
