"""The report of a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Explanation, Plot, Section, Series, Table
from psoapps.core.result import Answer
from psoapps.formats.simulation import SimulationSetup
from psoapps.report.folder import SIMULATED
from psoapps.report.sections.plots import LEGEND_ROOM, only_drawn, panels
from psoapps.report.sections.wording import abbreviated, counted, in_words

_MOST_DRAWN, _MOST_LINES = 5_000, 8


def explain_simulation(
    answer: Answer,
    setup: SimulationSetup,
    outputs: Mapping[str, Vector],
    columns: Mapping[str, Vector],
) -> Explanation:
    """Explain a run. `outputs` are the states and observables among simulated.csv's `columns`."""
    table: dict[str, Any] = dict(columns)
    if setup.axis.kind == "dates":
        table["date"] = [setup.axis.written(t) for t in setup.rows.times]
    values = list({**answer.variables, **answer.details["derived"]}.items())
    caption = f"The values are in {SIMULATED}."
    caption += only_drawn(_MOST_LINES, len(np.unique(setup.rows.experiments)), "experiments")
    drawn = outputs
    if not setup.shows_states:  # Among an SBML model's columns are all its constants.
        drawn = {name: y for name, y in outputs.items() if len(np.unique(y)) > 1} or outputs
    return Explanation(
        headline=f"Simulated {in_words(list(outputs))} at {counted(len(setup.rows), 'point')}",
        sections=[
            Section("Curves", [panels("simulated", caption, _plots(setup, drawn))]),
            *([Section("Parameters", [Table(["Name", "Value"], values)])] if values else []),
            *setup.sections(),
        ],
        attachments={SIMULATED: Table.of_columns(table.items())},
    )


def _plots(setup: SimulationSetup, outputs: Mapping[str, Vector]) -> list[Plot]:
    model, experiments = setup.model, setup.rows.experiments
    label, x = next(iter(setup.abscissae.items()))
    one_axis = len(setup.abscissae) == 1
    order = np.argsort(x, kind="stable")
    numbers = np.unique(experiments)[:_MOST_LINES]
    legends = abbreviated([model.experiments[number].name for number in numbers], LEGEND_ROOM)
    drawn = {}
    for number, legend in zip(numbers, legends, strict=True):
        own = order[experiments[order] == number]
        drawn[legend or "Simulated"] = own[:: 1 + len(own) // _MOST_DRAWN]
    return [
        Plot(
            x_label=label if model.independent else setup.axis.label,
            y_label=name,
            series=[
                Series(legend, x[own], y[own], "line" if one_axis and len(own) > 1 else "points")
                for legend, own in drawn.items()
            ],
        )
        for name, y in outputs.items()
    ]
