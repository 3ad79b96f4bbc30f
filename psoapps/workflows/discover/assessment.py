"""What a discovery means: its verdict, its check, and the report's contents."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Check, Explanation, KeyFigure, Section, Table, Text
from psoapps.core.space import Space
from psoapps.engine.discovery.conclusion import Conclusion
from psoapps.engine.discovery.expedition import Expedition
from psoapps.engine.discovery.shooting import Shooting
from psoapps.engine.limits import Interruption
from psoapps.engine.run import Run
from psoapps.engine.verify import Design
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.discovery.equations import Written
from psoapps.problems.ode.builder import Builder
from psoapps.problems.ode.course import Rows
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.saving import as_yaml
from psoapps.problems.ode.scipy_simulators import ReferenceSimulator
from psoapps.workflows.answer import Assessment, with_warnings
from psoapps.workflows.discover import evidence, pictures
from psoapps.workflows.discover.measures import error, forecast_errors, overall, share
from psoapps.workflows.discover.request import DiscoverRequest
from psoapps.workflows.narrative.wording import counted
from psoapps.workflows.request import Request

_HURRIED_SECONDS = 2.0
_SAME_PATH = 1e-3  # Of a state's range.


def assess(
    task: DiscoverRequest, expedition: Expedition, request: Request, best: Run, last: Run,
    interruption: Interruption,
) -> Assessment:  # fmt: skip
    problem = request.problem
    if not best.best.found:
        return Assessment.of_failure(
            problem, Design.found(problem, best.best), "no model was finished"
        )
    finished = best.stop == "converged"
    conclusion, forecast = expedition.conclude(math.inf if finished else _HURRIED_SECONDS)
    shooting, written = expedition.shooting, Written(task.vocabulary, conclusion.chosen.equations)
    keys = _model_keys(task, conclusion, written)
    file = ModelFile.read(keys)
    model = Builder(file, TimeAxis.of([], file.keys["t0"], None), {}).model
    values = np.array([each["start"] for each in keys["parameters"].values()])

    adequacy = conclusion.adequacy
    held_out = forecast_errors(task.data, forecast)
    key_figures = [
        KeyFigure("Terms", f"{len(written.columns)} of {int(task.library.allowed.sum()):,}"),
        KeyFigure("Error, as a share of the spread", share(error(shooting, conclusion.chosen))),
        *([KeyFigure("On held-out data", share(overall(held_out)))] if forecast else []),
        KeyFigure("Rival models", str(len(conclusion.rivals))),
    ]
    explanation = Explanation(
        headline=evidence.headline(conclusion, written, finished),
        lead=evidence.remarks(conclusion, written, shooting, finished),
        key_figures=key_figures,
        sections=[
            evidence.equations_section(conclusion, written),
            pictures.simulation_section(task, shooting, conclusion),
            *pictures.forecast_sections(task, forecast, conclusion),
            pictures.size_section(shooting, conclusion),
            evidence.rivals_section(conclusion, written, shooting),
            Section(
                "How the data were read", [*map(Text, task.data.notes), Text(_library_note(task))]
            ),
        ],
        checks=[_check(model, values, shooting, conclusion)],
        details=evidence.details(conclusion, written)
        | {"held_out_error": dict(zip(task.data.states, held_out.tolist(), strict=True))}
        | {"error": dict(zip(task.data.states, adequacy.error.tolist(), strict=True))},
        attachments={
            "model.yaml": as_yaml(ModelFile.read(_for_each_trajectory(task, keys))),
            "fitted.csv": _fitted(task, shooting, conclusion),
        },
    )
    problem = replace(problem, space=Space(model.parameters))
    account = [
        f"The search (seed {request.seeds[0]}) made {counted(best.evaluations, 'simulation')} in "
        f"{best.seconds:.2f} s, and "
        + ("ended when its moves brought nothing more." if finished else "was cut short.")
    ]
    return Assessment(
        problem,
        Design(values, conclusion.score, {}),
        with_warnings(problem, explanation),
        printed=written.lines() if adequacy.has_signal else (),
        evaluations=expedition.later_evaluations,
        account=account,
    )


def _model_keys(task: DiscoverRequest, conclusion: Conclusion, written: Written) -> dict[str, Any]:
    """It starts where the first trajectory does."""
    data, reading, values = task.data, task.reading, task.data.values
    start, t0 = conclusion.chosen.starts[0], float(data.trajectories[0].times[0])
    spreads = 2 * (np.nanmax(values, axis=0) - np.nanmin(values, axis=0)) + np.abs(start)
    keys = {
        "title": task.search.problem.title,
        "t0": t0 if data.axis.kind == "numbers" else data.axis.written(t0),
        **written.model_keys(start.tolist(), spreads.tolist()),
        "observe": {
            c.header if c.name != s else s: s
            for c, s in zip(data.columns, data.states, strict=True)
        },
    }
    given = {
        "time": reading.time,
        "sheet": reading.sheet or list(reading.sheets),
        "decimal": reading.decimal,
        "dates": reading.dates,
    }
    return keys | {key: value for key, value in given.items() if value}


def _for_each_trajectory(task: DiscoverRequest, keys: dict[str, Any]) -> dict[str, Any]:
    """So that a fit to the same data gives each its own start too."""
    trajectories = task.data.trajectories
    if len(trajectories) == 1:
        return keys
    own = {
        name: keys["parameters"][name] | {"per": "experiment"} for name in keys["initial"].values()
    }
    keys = keys | {"parameters": keys["parameters"] | own}
    if len({each.times[0] for each in trajectories}) > 1:
        keys["t0"] = "first"
    if task.by:
        apart = ["file"] * (len(set(task.inputs)) > 1) + ["sheet"] * bool(task.reading.sheets)
        keys["experiments"] = {"by": [*apart, task.by] if apart else task.by}
    return keys


def _check(model: Model, values: Vector, shooting: Shooting, conclusion: Conclusion) -> Check:
    """The first segment again, from model.yaml and by SciPy."""
    fit, last = conclusion.chosen, shooting.spans[0, 1]
    ours = shooting.run(fit.equations, fit.starts)[:last, 0]
    times = shooting.times[:last] - shooting.times[0] + model.experiments[0].t0
    inputs = model.inputs_at(values[None])
    theirs = ReferenceSimulator(model).solve(inputs, Rows.at(times), False).states[0]
    gaps = np.nan_to_num(np.abs(ours - theirs) / np.ptp(shooting.values, axis=0), nan=np.inf)
    row, state = np.unravel_index(gaps.argmax(), gaps.shape)
    method = f"The value of {model.states[state].name} that differs most, by SciPy from model.yaml"
    return Check(
        method, float(ours[row, state]), float(theirs[row, state]), bool(gaps.max() < _SAME_PATH)
    )


def _library_note(task: DiscoverRequest) -> str:
    candidates = task.vocabulary.candidates
    own = [each.text for each in candidates if each.degree is None]
    degree = max(each.degree or 0 for each in candidates)
    return (
        f"The candidates were {counted(len(candidates) - len(own), 'monomial')} up to degree "
        f"{degree}"
        + f", and {', '.join(own)}" * bool(own)
        + f". A model could have up to {task.library.most_terms} terms."
    )


def _fitted(task: DiscoverRequest, shooting: Shooting, conclusion: Conclusion) -> Table:
    residuals = conclusion.chosen.residuals
    rows: list[list[Cell]] = [
        [
            int(shooting.owners[row]) + 1,
            float(shooting.times[row]),
            task.data.states[state],
            float(shooting.values[row, state]),
            float(shooting.values[row, state] - residuals[row, state]),
            float(residuals[row, state]),
        ]
        for row, state in np.argwhere(shooting.present)
    ]
    return Table(["trajectory", "t", "variable", "measured", "fitted", "residual"], rows)
