"""Check a design that the user brings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, listing
from psoapps.core.observer import Observer
from psoapps.core.result import Answer
from psoapps.core.space import Space
from psoapps.engine.verify import Design, Verified, independent_checks
from psoapps.inputs.point import PointFile
from psoapps.problems.models import is_model
from psoapps.problems.radar.code_files import SUFFIXES as CODE_SUFFIXES
from psoapps.workflows.answer import Assessment
from psoapps.workflows.destination import Destination
from psoapps.workflows.problems import load_problem
from psoapps.workflows.tradeoffs import of_one_design


def evaluate(
    source: str, point: Path | None, settings: Mapping[str, object], where: Destination,
    observer: Observer,
) -> Answer:  # fmt: skip
    """A result.json is checked with the settings that it records, unless they are overridden."""
    is_code = source == "polyphase" and point is not None and point.suffix.lower() in CODE_SUFFIXES
    file = PointFile.read(point) if point and not is_code else None
    where.require_inputs_spared((), [point] if point else [])
    if is_model(source):
        from psoapps.workflows.fit.evaluate import evaluate_model  # Slow to import.

        return evaluate_model(source, file, settings, where, observer)
    if file is not None:
        problem = load_problem(source, settings, file)
        values = file.values(problem.space)
    elif point is not None:
        from psoapps.problems.radar.polyphase import from_code

        problem, values = from_code(point, settings)
    else:
        raise InputError(
            f"there is no POINT to check. After {source}, give a file of `name: value`, or a "
            "result.json."
        )
    folder = where.claim(problem.name, problem.attachments, [point] if point else [])

    problem = replace(problem, warnings=(*problem.warnings, *_wrapped(problem.space, values)))
    for warning in problem.warnings:
        observer.warn(warning)
    design = Design.evaluate(problem, values)
    if design.failed:
        assessment = Assessment.of_failure(problem, design, "this design gives NaN or infinity")
    elif problem.objectives:
        assessment = of_one_design(problem, design)
    else:
        verified = Verified(design, independent_checks(problem, design), evaluations=0)
        assessment = Assessment.of(problem, design, verified)
    return assessment.deliver(assessment.answer, folder)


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
