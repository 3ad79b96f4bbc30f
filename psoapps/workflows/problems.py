"""Finds the problem that a user named: built in, in a file, or built by hand."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from psoapps.core.errors import InputError, unknown
from psoapps.core.problem import Problem
from psoapps.core.result import Answer
from psoapps.core.simulation import Recall
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.inputs.text import is_file
from psoapps.problems import PROBLEMS, is_built_in
from psoapps.problems.benchmarks.suites import suite_function
from psoapps.problems.user import by_hand
from psoapps.problems.user.definition import Definition
from psoapps.problems.user.modules import load_attribute

ProblemSource: TypeAlias = str | os.PathLike[str] | by_hand.UserProblem | Problem


def load_problem(
    source: ProblemSource,
    settings: Mapping[str, object],
    point: PointFile | None = None,
    recall: Recall | None = None,
    budget: int | None = None,
) -> Problem:
    """Build a problem. A `point` supplies recorded settings, and the user's code is tried there."""
    if isinstance(source, Problem):
        if settings:
            raise InputError(f"{source.name} is already built, so it takes no settings.")
        return source
    if isinstance(source, str) and is_built_in(source):
        family = PROBLEMS.load(source) if source in PROBLEMS.entries else suite_function(source)
        return family({**(point.settings_for(source) if point else {}), **settings})
    definition = _definition(source)
    if point is None:
        return definition.build(settings, recall=recall, budget=budget)
    return definition.build({**point.settings_for(definition.name), **settings}, point.values)


def point_of(given: object, name: str) -> PointFile | None:
    """Read values that come as a path, a result or a dict. Errors call the argument `name`."""
    if given is None or isinstance(given, str | os.PathLike):
        return None if given is None else PointFile.read(Path(given))
    if isinstance(given, Answer):
        record = {key: getattr(given, key) for key in ("problem", "variables", "settings")}
        given = record | {
            "details": {
                key: given.details[key] for key in ("t0", "population") if key in given.details
            }
        }
    if not isinstance(given, Mapping):
        raise InputError(f"{name} can't be {given!r:.60}. Give a dict of names and values.")
    return PointFile.of(Entry.of(given, name))


def absolute(source: Any) -> Any:
    """Make a path absolute, for a process in another folder. Return anything else as it is."""
    built_in = isinstance(source, str) and is_built_in(source)
    is_path = isinstance(source, str | os.PathLike) and not built_in
    return str(Path(source).absolute()) if is_path else source


def _definition(source: object) -> Definition:
    if isinstance(source, by_hand.UserProblem):
        return source._definition
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{source!r:.60} is not a problem. Give a built-in name, a path or a psoapps.Problem. "
            "For a plain function and bounds, use psoapps.minimize."
        )
    text = os.fspath(source)
    if ".py:" in text or text.endswith(".py"):
        found = load_attribute(text, Path())
        if not isinstance(found, by_hand.UserProblem):
            raise InputError(
                f"{text} is a {type(found).__name__}, not a psoapps.Problem. Wrap it in one, or "
                "name it under `python:` in a problem file."
            )
        return replace(found._definition, reload=partial(_definition, absolute(text)))
    path = Path(text)
    if not (path.suffix.lower() in (".yaml", ".yml", ".json") or is_file(path) or path.parent.name):
        raise InputError(
            f"{unknown('problem', text, PROBLEMS.entries)} `psoapps list` describes them all, and "
            "no file has that name."
        )
    return Definition.read(path)
