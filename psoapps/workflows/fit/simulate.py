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
from psoapps.core.errors import InputError, RunError, listing
from psoapps.core.observer import Observer
from psoapps.core.result import Answer, Result
from psoapps.core.settings import one_of
from psoapps.core.space import Space
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.ode.builder import Builder
from psoapps.problems.ode.failures import why_ended
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.predictor import Predictor, Query
from psoapps.problems.ode.simulator import Rows, Simulator
from psoapps.problems.ode.solvers.outcomes import DONE
from psoapps.report.folder import OutputFolder
from psoapps.workflows.answer import versions
from psoapps.workflows.fit.fit import ModelSource
from psoapps.workflows.fit.request import INTEGRATORS, claim_folder
from psoapps.workflows.fit.times import read_rows
from psoapps.workflows.narrative.wording import counted
from psoapps.workflows.request import require_mapping

SIMULATED = "simulated.csv"
_STEPS = 20_000_000  # One run can afford far more than a search does.
_MOST_DRAWN = 5_000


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
    simulation = Simulation.checked(model, times, values, settings or {}, integrator)
    folder = None if out is None else simulation.claim_folder(Path(out), overwrite)
    return simulation.carry_out(folder, Observer())[0]


@dataclass(frozen=True)
class Simulation:
    file: ModelFile
    model: Model
    axis: TimeAxis
    rows: Rows
    values: Vector
    settings: Mapping[str, object]
    integrator: str
    inputs: list[Path]

    @classmethod
    def checked(
        cls, source: object, times: object, given: object, settings: Mapping[str, object],
        integrator: str,
    ) -> "Simulation":  # fmt: skip
        require_mapping("settings", settings)
        one_of(*INTEGRATORS).read("integrator", integrator)
        file, point = ModelFile.read(source), _point(given)
        if point is not None and point.t0 is not None:
            file = file.with_keys(t0=point.t0.plain())
        recorded = point.settings_for(file.name) if point else {}
        axis = TimeAxis.of([], file.keys.get("t0"), file.text("dates") or None)
        builder = Builder(file, axis, {**recorded, **settings})
        builder.require_settings_used(among=settings)
        model = builder.model
        accuracy = replace(model.accuracy, steps=model.accuracy.steps or _STEPS, floor=1e-12)
        rows = read_rows(times, file, model, axis)
        inputs = [
            Path(each) for each in (file.path, given, times) if isinstance(each, str | os.PathLike)
        ]
        return cls(
            builder.settled_file(), replace(model, accuracy=accuracy), axis, rows,
            _values(file, model, point, settings), builder.settings, integrator, inputs,
        )  # fmt: skip

    def claim_folder(self, out: Path | None, overwrite: bool) -> OutputFolder:
        return claim_folder(f"{self.file.name}-simulate", out, overwrite, [SIMULATED], self.inputs)

    def carry_out(
        self, folder: OutputFolder | None, observer: Observer
    ) -> tuple[dict[str, Vector], Answer]:
        from psoapps.core.compiler import stopwatch

        with stopwatch(observer.compiling):
            results = self._results()
        model, rows = self.model, self.rows
        known = dict(zip(model.independent, rows.columns.T, strict=True)) or {"t": rows.times}
        columns = known | results
        headline = f"Simulated {listing(results)} at {counted(len(rows), 'point')}"
        derived = model.graph.function(model.symbols, list(model.derived.values()))(
            self.values[None]
        )
        answer = Answer(
            problem=self.file.name,
            objective=math.nan,
            feasible=True,
            variables={
                v.name: v.present(x) for v, x in zip(model.parameters, self.values, strict=True)
            },
            constraints={},
            details={"derived": dict(zip(model.derived, derived[0].tolist(), strict=True))},
            checks=(),
            check_evaluations=0,
            settings=self.settings,
            versions=versions(),
            summary=(headline, *([f"Values: {folder.path / SIMULATED}"] if folder else [])),
        )
        if folder is None:
            return columns, answer
        from psoapps.report.publish import publish  # Matplotlib is slow to import.

        title = self.file.text("title") or self.file.name
        return columns, publish(folder, title, answer, self._explanation(answer, known, results))

    def _results(self) -> dict[str, Vector]:
        model, rows, symbols = self.model, self.rows, tuple(self.model.independent.values())
        queries = {}
        for state in model.states:
            output = model.outputs.get(state.name)
            if state.name:  # An observed column keeps the name, so that the file can be fitted.
                clash = output is not None and output.term is not state.symbol
                queries[state.name + " state" * clash] = Query((state.symbol,), rows, symbols)
        for name, output in model.outputs.items():
            queries[name] = Query((output.term,), rows, symbols, output.period)
        kind = Simulator
        if self.integrator == "scipy":
            from psoapps.problems.ode.scipy_simulators import ScipySimulator

            kind = ScipySimulator
        answers, [ending] = Predictor(kind(model), list(queries.values()))(self.values[None])
        if ending[0] != DONE:
            raise RunError(
                f"the simulation failed: {why_ended(model, self.axis, self.values, ending)}."
            )
        return {
            name: np.where(
                query.period and rows.times < model.t0 + query.period * (1 - 1e-9),
                np.nan,
                answer[0, 0, 0],
            )
            for (name, query), answer in zip(queries.items(), answers, strict=True)
        }

    def _explanation(
        self, answer: Answer, known: dict[str, Vector], results: dict[str, Vector]
    ) -> Explanation:
        from psoapps.workflows.fit.description import model_section
        from psoapps.workflows.fit.figures import panels

        label, x = next(iter(known.items()))
        order = np.argsort(x)[:: 1 + len(x) // _MOST_DRAWN]
        plots = [
            Plot(
                x_label=label if self.model.independent else self.axis.label,
                y_label=name,
                series=[
                    Series(
                        "Simulated",
                        x[order],
                        y[order],
                        "line" if len(known) == 1 < len(x) else "points",
                    )
                ],
            )
            for name, y in results.items()
        ]
        columns: dict[str, Any] = {name: y.tolist() for name, y in (known | results).items()}
        if self.axis.kind == "dates":
            columns["date"] = [self.axis.written(t) for t in self.rows.times]
        values = [
            [name, value]
            for name, value in {**answer.variables, **answer.details["derived"]}.items()
        ]
        return Explanation(
            headline=answer.summary[0],
            sections=[
                Section("Curves", [panels("simulated", f"The values are in {SIMULATED}.", plots)]),
                *([Section("Parameters", [Table(["Name", "Value"], values)])] if values else []),
                model_section(self.file),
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
    require_mapping("values", given)
    return PointFile.of(Entry.of(given, "values"))


def _values(
    file: ModelFile, model: Model, point: PointFile | None, settings: Mapping[str, object]
) -> Vector:
    """A setting wins, then the point, then the file's `start`."""
    if not model.parameters:
        return np.empty(0)
    space = Space(model.parameters)
    values = np.where(space.movable, space.start, space.lower)
    if point is not None:
        is_set = [name.partition("[")[0] in settings for name in space.names]
        values = np.where(is_set, values, point.values(space, defaults=values))
    if missing := [name for name, x in zip(space.names, values, strict=True) if math.isnan(x)]:
        raise InputError(
            f"{file.keys['parameters'].place}: there is no value for {listing(missing)}. Give "
            f"each a `start`, or use --from result.json, or --set {missing[0]}=VALUE."
        )
    return values
