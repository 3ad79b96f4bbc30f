"""Run a model at given values of its parameters."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Explanation, Plot, Section, Series, Table
from psoapps.core.errors import RunError, listing
from psoapps.core.observer import Observer
from psoapps.core.result import Answer, Result
from psoapps.core.settings import one_of
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.problems.ode.failures import why_ended
from psoapps.problems.ode.predictor import Predictor, Query
from psoapps.problems.ode.simulator import INTEGRATORS, Simulator
from psoapps.problems.ode.solvers.outcomes import DONE
from psoapps.report.folder import OutputFolder
from psoapps.report.publish import publish
from psoapps.workflows.answer import versions
from psoapps.workflows.destination import Destination
from psoapps.workflows.fit.fit import ModelSource
from psoapps.workflows.fit.stage import Stage, parameter_values, set_stage
from psoapps.workflows.narrative.wording import counted
from psoapps.workflows.request import as_mapping

SIMULATED = "simulated.csv"
_STEPS = 20_000_000  # One run can afford far more than a search does.
_MOST_DRAWN, _MOST_LINES = 5_000, 8


def simulate(
    model: ModelSource,
    times: object,
    *,
    values: Result | Mapping[str, Any] | str | os.PathLike[str] | None = None,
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
        return simulating(model, times, values, settings, integrator, where, Observer())[0]


def simulating(
    model: object, times: object, given: object, settings: object, integrator: str,
    where: Destination, observer: Observer,
) -> tuple[dict[str, Vector], Answer]:  # fmt: skip
    settings = as_mapping("settings", settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    point = _point(given)
    stage = set_stage(model, times, point, settings)
    values = parameter_values(model, stage.model, stage.nominal, point, settings)
    named = [Path(each) for each in (given, times) if isinstance(each, str | os.PathLike)]
    folder = where.claim(f"{stage.name}-simulate", [SIMULATED], [*stage.paths, *named])
    return _Simulation(stage, values, integrator).carry_out(folder, observer)


@dataclass(frozen=True)
class _Simulation:
    stage: Stage
    values: Vector
    integrator: str

    def carry_out(
        self, folder: OutputFolder | None, observer: Observer
    ) -> tuple[dict[str, Vector], Answer]:
        from psoapps.core.compiler import stopwatch

        with stopwatch(observer.compiling):
            results = self._results()
        stage, model, rows = self.stage, self.stage.model, self.stage.rows
        known = dict(zip(model.independent, rows.columns.T, strict=True)) or {"t": rows.times}
        names = np.array([each.name for each in model.experiments])[rows.experiments]
        columns = ({"experiment": names} if names[0] else {}) | known | results
        headline = f"Simulated {listing(results)} at {counted(len(rows), 'point')}"
        inputs = model.inputs_at(self.values[None])[0]
        derived = {
            name: float(model.function([term])(inputs[[experiment]])[0, 0])
            for name, (term, experiment) in model.derived.items()
        }
        answer = Answer(
            problem=stage.name,
            objective=math.nan,
            feasible=True,
            variables={
                v.name: v.present(x) for v, x in zip(model.parameters, self.values, strict=True)
            },
            constraints={},
            details={"derived": derived},
            checks=(),
            check_evaluations=0,
            settings=stage.settings,
            versions=versions(),
            summary=(headline, *([f"Values: {folder.path / SIMULATED}"] if folder else [])),
        )
        if folder is None:
            return columns, answer
        explanation = self._explanation(answer, self._plots(known, results), columns)
        return columns, publish(folder, stage.title, answer, explanation)

    def _results(self) -> dict[str, Vector]:
        model, rows = self.stage.model, self.stage.rows
        queries, symbols = {}, tuple(model.independent.values())
        for state in model.states:
            output = model.outputs.get(state.name)
            if state.name:  # An observed column keeps the name, so that the file can be fitted.
                clash = output is not None and output.term is not state.symbol
                queries[state.name + " state" * clash] = Query((state.symbol,), rows, symbols)
        for name, output in model.outputs.items():
            queries[name] = Query((output.term,), rows, symbols, output.period)
        accuracy = replace(model.accuracy, steps=model.accuracy.steps or _STEPS, floor=1e-12)
        simulator = Simulator.named(self.integrator, replace(model, accuracy=accuracy))
        answers, [ending] = Predictor(simulator, list(queries.values()))(self.values[None])
        if ending[0] != DONE:
            cause = why_ended(model, self.stage.axis, self.values, ending)
            raise RunError(f"the simulation failed: {cause}.")
        elapsed = rows.times - np.array([each.t0 for each in model.experiments])[rows.experiments]
        return {
            name: np.where(
                query.period and elapsed < query.period * (1 - 1e-9), np.nan, answer[0, 0, 0]
            )
            for (name, query), answer in zip(queries.items(), answers, strict=True)
        }

    def _plots(self, known: dict[str, Vector], results: dict[str, Vector]) -> list[Plot]:
        model, experiments = self.stage.model, self.stage.rows.experiments
        label, x = next(iter(known.items()))
        order = np.argsort(x, kind="stable")
        drawn = {
            model.experiments[number].name[:24] or "Simulated": own[:: 1 + len(own) // _MOST_DRAWN]
            for number in np.unique(experiments)[:_MOST_LINES]
            if len(own := order[experiments[order] == number])
        }
        return [
            Plot(
                x_label=label if model.independent else self.stage.axis.label,
                y_label=name,
                series=[
                    Series(
                        legend, x[own], y[own], "line" if len(known) == 1 < len(own) else "points"
                    )
                    for legend, own in drawn.items()
                ],
            )
            for name, y in results.items()
        ]

    def _explanation(
        self, answer: Answer, plots: list[Plot], arrays: dict[str, Vector]
    ) -> Explanation:
        from psoapps.workflows.fit.figures import panels

        stage, columns = self.stage, {name: y.tolist() for name, y in arrays.items()}
        if stage.axis.kind == "dates":
            columns["date"] = [stage.axis.written(t) for t in stage.rows.times]
        values = [list(pair) for pair in {**answer.variables, **answer.details["derived"]}.items()]
        caption = f"The values are in {SIMULATED}."
        caption += f" {_MOST_LINES} experiments are drawn." * (
            len(stage.model.experiments) > _MOST_LINES
        )
        return Explanation(
            headline=answer.summary[0],
            sections=[
                Section("Curves", [panels("simulated", caption, plots)]),
                *([Section("Parameters", [Table(["Name", "Value"], values)])] if values else []),
                *stage.sections(),
            ],
            attachments={
                SIMULATED: Table(list(columns), list(zip(*columns.values(), strict=True)))
            },
        )


def _point(given: object) -> PointFile | None:
    if given is None or isinstance(given, str | os.PathLike):
        return None if given is None else PointFile.read(Path(given))
    if isinstance(given, Result):
        record = {key: getattr(given, key) for key in ("problem", "variables", "settings")}
        return PointFile.of(
            Entry.of(record | {"details": {"t0": given.details.get("t0")}}, "values")
        )
    return PointFile.of(Entry.of(as_mapping("values", given), "values"))
