"""Check a design that the user brings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from psoapps.core.arrays import Vector
from psoapps.core.errors import listing
from psoapps.core.observer import Observer
from psoapps.core.result import Answer
from psoapps.core.variables import Space
from psoapps.engine.verify import Design
from psoapps.inputs.point import PointFile
from psoapps.report.folder import OutputFolder
from psoapps.workflows.answer import assess, deliver
from psoapps.workflows.problems import load_problem


def evaluate(
    source: str,
    point: Path,
    settings: Mapping[str, object],
    out: Path | None,
    overwrite: bool,
    observer: Observer,
) -> Answer:
    """A result.json is checked with the settings that it records, unless they are overridden."""
    file = PointFile.read(point)
    problem = load_problem(source, {**file.settings_for(source), **settings})
    values = file.values(problem.space)
    folder = None if out is None else OutputFolder.claim(out, problem.attachments, overwrite)

    problem = replace(problem, warnings=(*problem.warnings, *_wrapped(problem.space, values)))
    for warning in problem.warnings:
        observer.warn(warning)
    assessment = assess(problem, Design.evaluate(problem, values))
    explanation = assessment.explanation
    explanation = replace(explanation, sections=[*explanation.sections, *assessment.check])
    return deliver(problem, assessment.answer, explanation, [], folder)


def _wrapped(space: Space, values: Vector) -> list[str]:
    """An angle beyond a whole turn is valid, but is more often one typed in degrees."""
    names = [
        variable.name
        for variable, value in zip(space.variables, values, strict=True)
        if variable.periodic and abs(value - variable.lower) > variable.upper - variable.lower
    ]
    if not names:
        return []
    return [f"More than a whole turn: {listing(names)}. Angles are read as radians, not degrees."]
