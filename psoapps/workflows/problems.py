"""Finds the problem that a user named: built in, in a file, or built by hand."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, did_you_mean_path, listing, unknown
from psoapps.core.problem import Problem
from psoapps.core.result import Answer
from psoapps.core.simulation import Recall
from psoapps.engine.verify import PASSING_MARGIN, margins_of
from psoapps.formats.file_kinds import expecting
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.inputs.runs import read_runs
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
    with expecting("problem", source):
        definition = _definition(source)
        if point is None:
            return definition.build(settings, recall=recall, budget=budget)
        return definition.build({**point.settings_for(definition.name), **settings}, point.values)


def load_for_a_table(source: ProblemSource, settings: Mapping[str, object]) -> Problem:
    """Build a problem whose outputs come from a table. None of the user's code is called."""
    if isinstance(source, Problem) or (isinstance(source, str) and is_built_in(source)):
        return load_problem(source, settings)
    with expecting("problem", source):
        return _definition(source).build_for_a_table(settings)


def require_computable(problem: Problem) -> None:
    if problem.measured and len(problem.used_outputs):
        raise InputError(
            f"{problem.name} has measured outputs, which only you can supply. `psoapps suggest` "
            "proposes the runs to make, and reports the best so far."
        )


def require_modellable(problem: Problem) -> None:
    """Refuse a problem that a Gaussian process can't cover."""
    space, kind = problem.space, "in a campaign, a noisy problem or a slow one with scatter"
    capacity.MODELLED_VARIABLES.require(int(space.movable.sum()), problem.name)
    capacity.MODELLED_OUTPUTS.require(len(problem.used_outputs), problem.name)
    if unbounded := [each.name for each in space.variables if each.open]:
        raise InputError(
            f"{problem.name}: {kind}, every range must be finite. Give {listing(unbounded)} two "
            "bounds."
        )
    if space.has_orders:
        raise InputError(
            f"{problem.name}: {kind}, there can be no permutation. Average several calls in your "
            "code, and solve it as an ordinary problem."
        )
    if not space.movable.any():
        raise InputError(f"{problem.name}: every variable is fixed. Give one a range.")


def with_past_runs(problem: Problem, data: Any) -> Problem:
    """Give a slow or noisy simulation the runs of a table. Any other search starts at the best."""
    table = read_runs(Path(data) if isinstance(data, str | os.PathLike) else data, problem)
    runs, simulation, warnings = table.runs, problem.simulation, list(table.warnings)
    outputs = runs.outputs.copy()
    if simulation and simulation.calls and (simulation.expensive or simulation.calls.isolated):
        outputs[:, -1] = np.where(runs.failed, np.nan, 0)  # The last column tells of failure.
    whole = runs.failed | ~np.isnan(outputs[:, problem.used_outputs]).any(axis=1)
    runs = replace(runs, outputs=outputs)[whole]
    if unused := len(table.pending) + int((~whole).sum()):
        warnings.append(f"{unused:,} of the past runs lack an output, and are not used.")
    problem = replace(problem, warnings=(*problem.warnings, *warnings))
    if not len(runs):
        return problem
    if simulation and (problem.expensive or problem.noisy):
        return replace(problem, simulation=replace(simulation, given=runs))
    with np.errstate(all="ignore"):
        seen = problem.evaluate(runs.rows)
    misses = np.maximum(PASSING_MARGIN - margins_of(problem, seen), 0).sum(axis=1)
    best = np.lexsort((problem.sign * seen.objective, misses + np.isnan(seen.objective) * 1e300))[0]
    return replace(problem, space=problem.space.starting_at(runs.values[best]))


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
    if path.suffix.lower() in (".yaml", ".yml", ".json") or is_file(path) or path.parent.name:
        return Definition.read(path)
    if is_file(f"{text}.yaml"):
        raise InputError(f"unknown problem {text!r}.{did_you_mean_path(path)}")
    raise InputError(
        f"{unknown('problem', text, PROBLEMS.entries)} `psoapps list` describes them all, and "
        "no file has that name."
    )
