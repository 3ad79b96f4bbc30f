"""Score a model against its data at given values, without a search."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Explanation, Section, Table, Text
from psoapps.core.compiler import stopwatch
from psoapps.core.observer import Observer
from psoapps.core.result import Answer
from psoapps.core.space import Space
from psoapps.core.variables import Variable
from psoapps.engine.limits import Interruption, Limits
from psoapps.engine.method import Method
from psoapps.engine.run import run
from psoapps.engine.verify import Design
from psoapps.inputs.point import PointFile
from psoapps.problems.models import load_calibration
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.cautions import cautions
from psoapps.problems.ode.failures import why_all_fail
from psoapps.problems.ode.model_file import ModelFile
from psoapps.workflows.answer import Assessment, with_warnings
from psoapps.workflows.destination import Destination
from psoapps.workflows.fit import figures, files
from psoapps.workflows.fit.assessment import checks
from psoapps.workflows.fit.curves import Curves
from psoapps.workflows.fit.quality import Quality
from psoapps.workflows.fit.stage import parameter_values

_FOR_NOISE_LEVELS = Limits(5_000)


def evaluate_model(
    source: str, point: PointFile | None, settings: Mapping[str, object], where: Destination,
    observer: Observer,
) -> Answer:  # fmt: skip
    recorded = point.settings_for(ModelFile.read(source).name) if point else {}
    fit = load_calibration(source, [], {}, {**recorded, **settings})
    values = parameter_values(source, fit.model, fit.origin.nominal, point, settings)
    problem = fit.problem(cautions(fit))
    folder = where.claim(problem.name, problem.attachments, fit.origin.paths)
    for warning in problem.warnings:
        observer.warn(warning)
    with stopwatch(observer.compiling):
        design = Design.evaluate(problem, _with_best_levels(fit, values))
    if design.failed:
        assessment = Assessment.of_failure(problem, design, why_all_fail(fit, design.values[None]))
    else:
        explanation = with_warnings(problem, _explanation(fit, design))
        assessment = Assessment(problem, design, explanation)
    return assessment.deliver(assessment.answer, folder)


def _with_best_levels(fit: Calibration, values: Vector) -> Vector:
    """Noise levels are no part of a point, so those that have no formula are searched."""
    if not np.isnan(values).any():
        return values
    space = Space(
        variable if math.isnan(value) else Variable(variable.name, value, value)
        for variable, value in zip(fit.space.variables, values.tolist(), strict=True)
    )
    problem, rng = replace(fit.problem(), space=space), np.random.default_rng(0)
    found = run(problem, Method(None, True), _FOR_NOISE_LEVELS, rng, Observer(), Interruption())
    return np.asarray(space.decode(found.best.point[None])[0])


def _explanation(fit: Calibration, design: Design) -> Explanation:
    answers, endings = fit.predictor(design.values[None])
    quality = Quality(fit, answers, endings[0])
    traces, details = Curves(fit).at(design.values), quality.details(design.values)
    given = [list(pair) for pair in fit.space.present(design.values).items()]
    return Explanation(
        headline=f"The {fit.goal} is {design.objective:.10g}; chi-squared {details['chi2']:.10g}",
        lead=[Text(f"These values break the {name}.", "warning") for name in design.violated],
        key_figures=quality.key_figures(design.objective),
        sections=[
            Section("Parameters", [Table(["Name", "Value"], given)]),
            *figures.curve_sections(fit, quality, traces),
            figures.residual_section(fit, quality),
            *fit.origin.sections(fit),
        ],
        checks=checks(fit, design.values, answers),
        details=details,
        attachments=files.attachments(fit, design.values, quality, traces),
    )
