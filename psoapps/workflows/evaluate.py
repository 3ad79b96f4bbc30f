"""Check a design that the user brings, or score a model at given values."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from psoapps.core.arrays import Vector
from psoapps.core.errors import CodeError, InputError, listing
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.problem import Problem
from psoapps.core.result import Answer
from psoapps.core.settings import number, whole
from psoapps.core.space import Space
from psoapps.engine.budget import MOST_EVALUATIONS, Limits
from psoapps.engine.verify import Design
from psoapps.formats.file_kinds import expecting
from psoapps.formats.loading import ModelSource, is_model, load_estimation_problem, model_name
from psoapps.formats.model_file.random_effects import spread_of
from psoapps.formats.simulation import parameter_values
from psoapps.inference.cautions import cautions
from psoapps.inference.curves import Curves
from psoapps.inference.failures import why_all_fail
from psoapps.inputs.point import PointFile
from psoapps.inputs.text import files_read
from psoapps.problems import PROBLEMS, is_built_in
from psoapps.report.destination import Destination
from psoapps.report.folder import DESIGN
from psoapps.report.sections.checks import explain_failure
from psoapps.workflows.arguments import as_mapping, as_word
from psoapps.workflows.job import deliver_checked
from psoapps.workflows.problems import ProblemSource, load_problem, point_of, require_computable

# Unless the user gives a time, a model's check gets what is left of the first, or the second.
_SCORING_SECONDS, _LEAST_CHECK_SECONDS = 2.5, 1.0


def evaluate(
    problem: ProblemSource | ModelSource,
    point: Answer | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    time: float | None = None,
    evals: int | None = None,
) -> Answer:
    """Check a design, or score a model against its data, as `psoapps evaluate` does.

    `point` is a dict of values, a result or a path. A model needs none if it has `start` values.
    The answer has the attributes of a `Result` that describe the design, and none of a search.
    `time` is the most seconds for a model's independent check. For a design with noise or
    scatter, it and `evals` limit the calls of your code.
    """
    try:
        with Destination(out, overwrite) as where:
            settings = as_mapping("settings", settings)
            return run_evaluate(problem, point, settings, where, WarningObserver(), time, evals)
    except CodeError as error:
        raise error.original(best_so_far=None) from None


def run_evaluate(
    source: Any,
    given: object,
    settings: Mapping[str, object],
    where: Destination,
    observer: Observer,
    time: object = None,
    evals: object = None,
) -> Answer:
    """Check a point. A result's recorded settings apply, unless `settings` overrides them."""
    seconds = None if time is None else number(positive=True).read("time", time)
    calls = None if evals is None else whole(2, MOST_EVALUATIONS).read("evals", evals)
    paths = [Path(given)] if isinstance(given, str | os.PathLike) else []
    built_in = isinstance(source, str) and is_built_in(source)
    entry = PROBLEMS.entries.get(source) if built_in else None
    reader = resolve_name(entry.point_reader) if entry and entry.point_reader else None
    found = reader(paths[0], settings) if reader and paths else None
    point = None if found else point_of(given, "point")
    if reader and point:
        found = reader(point, settings)
    where.require_inputs_spared((), paths)
    if not built_in and is_model(source):
        return _scored_model(source, point, settings, where, observer, seconds)
    if found:
        problem, values = found
    elif point is not None:
        with files_read() as read:
            problem = load_problem(source, settings, point)
        paths += [path for path in read if path.name == DESIGN]
        values = point.values(problem.space)
    else:
        with expecting("problem", None if built_in else source):
            raise InputError(
                f"there is no POINT to check. After {as_word(source, 'the problem')}, give a file "
                "of `name: value`, or a result.json."
            )
    warnings = (*problem.warnings, *_angle_warnings(problem.space, values))
    problem = replace(problem, warnings=warnings)
    require_computable(problem)
    _claim_and_warn(problem, paths, where, observer)
    if problem.noisy or problem.uncertainty:
        from psoapps.workflows.estimated import estimate_design  # It is slow to import.

        answer, explanation, _ = estimate_design(problem, values, Limits(calls, seconds), observer)
        return deliver_checked(answer, problem, explanation, where)
    from psoapps.workflows.answers import answer_of_design  # Slow, so bad input is refused first.

    answer, explanation = answer_of_design(problem, Design.evaluate(problem, values))
    return deliver_checked(answer, problem, explanation, where)


def _scored_model(
    source: object,
    point: PointFile | None,
    settings: Mapping[str, object],
    where: Destination,
    observer: Observer,
    seconds: float | None,
) -> Answer:
    recorded = point.settings_for(model_name(source)) if point else {}
    fit = load_estimation_problem(source, [], {}, {**recorded, **settings})
    values = parameter_values(source, fit.model, fit.provenance.nominal, point, settings)
    _claim_and_warn(problem := fit.problem(cautions(fit)), fit.provenance.paths, where, observer)
    if fit.effects:
        from psoapps.workflows.population import score_population  # Slow to import.

        answer, explanation = score_population(fit, problem, values, spread_of(fit.effects, point))
        return deliver_checked(answer, problem, explanation, where)
    from psoapps.core.compiler import stopwatch  # Slow, so bad input is refused first.
    from psoapps.inference.analysis import analyse_fit, with_best_noise, with_second_simulation
    from psoapps.report.sections.fit import explain_score, with_inputs

    with stopwatch(observer.compiling) as scoring:
        design = Design.evaluate(problem, with_best_noise(fit, values))
    if design.failed:
        explanation = explain_failure(why_all_fail(fit, design.values[None]))
        return deliver_checked(design.answer(problem), problem, explanation, where)
    curves = Curves(fit).at(design.values)
    seconds = seconds or max(_SCORING_SECONDS - scoring.read(), _LEAST_CHECK_SECONDS)
    analysis, _ = with_second_simulation(analyse_fit(fit, design.values, curves), fit, seconds)
    answer = design.answer(problem, details=analysis.details, checks=analysis.checks)
    explanation = with_inputs(explain_score(answer, analysis), fit, analysis)
    return deliver_checked(answer, problem, explanation, where)


def _claim_and_warn(
    problem: Problem, inputs: Sequence[Path], where: Destination, observer: Observer
) -> None:
    where.claim(problem.name, problem.attachments, inputs)
    for warning in problem.warnings:
        observer.warn(warning)


def _angle_warnings(space: Space, values: Vector) -> list[str]:
    """Warn of angles beyond a whole turn, which are valid but were probably typed in degrees."""
    names = [
        variable.name
        for variable, value in zip(space.variables, values, strict=True)
        if variable.periodic and abs(value - variable.lower) > variable.upper - variable.lower
    ]
    if not names:
        return []
    return [f"More than a whole turn: {listing(names)}. Angles are read as radians, not degrees."]
