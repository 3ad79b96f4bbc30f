"""A request to solve, with every part of it checked."""

import json
import os
import secrets
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.core.problem import Problem
from psoapps.core.settings import number, whole
from psoapps.core.simulation import Recall, Trial
from psoapps.engine.front import SIZE
from psoapps.engine.journal import Journal
from psoapps.engine.limits import (
    DEFAULT_EVALUATIONS,
    EXPENSIVE_PER_VARIABLE,
    MOST_EVALUATIONS,
    Limits,
)
from psoapps.engine.method import Method
from psoapps.engine.workers import Recipe, Workers
from psoapps.workflows.methods import load_method
from psoapps.workflows.problems import Source, absolute, load_problem

_MOST_CHECK_EVALUATIONS = 200_000
_RESERVE_PER_VARIABLE = 100
_PERIODS = 30  # The default budget, where the problem changes.


@dataclass(frozen=True)
class Request:
    problem: Problem
    method: Method
    limits: Limits
    seeds: range
    command: str  # The command line that makes the same request.
    by_hand: bool
    # Calls to the user's own code may be dear, so a budget that they state covers the checks too.
    strict_budget: bool
    workers: Workers
    problem_recipe: Recipe[Problem]
    method_recipe: Recipe[Method]
    journal: Journal
    sensitivity: int  # Evaluations that explaining an expensive problem's answer may spend.

    @property
    def record(self) -> dict[str, Any]:
        """For a resumed run to inherit."""
        method, limits = self.method, self.limits
        return {
            "seed": self.seeds[0],
            "runs": len(self.seeds),
            "settings": dict(self.problem.settings),
            "algorithm": method.name,
            "options": method.options,
            "refine": method.refine,
            "evals": limits.evaluations,
            "time": limits.seconds,
            "target": limits.target,
        }

    @property
    def search_limits(self) -> Limits:
        budget = self.limits.evaluations
        if not (budget and self.strict_budget and self.method.refine):
            return self.limits
        reserve = min(budget // 10, _RESERVE_PER_VARIABLE * (len(self.problem.space) + 1))
        if self.problem.objectives:  # Each design on the front is checked.
            reserve = min(budget // 2, SIZE)
        return replace(self.limits, evaluations=budget - reserve)

    def left_for_checks(self, searched: int) -> int:
        simulation, budget = self.problem.simulation, self.limits.evaluations
        if self.problem.expensive:
            return self.sensitivity
        if not (budget and simulation and self.strict_budget):
            return _MOST_CHECK_EVALUATIONS
        return min(budget - searched - len(simulation.probes), _MOST_CHECK_EVALUATIONS)


def checked_request(
    problem: Source,
    *,
    algorithm: str,
    refine: bool,
    options: Mapping[str, object],
    settings: Mapping[str, object],
    seed: object,
    runs: object,
    evals: object,
    time: object,
    target: object,
    workers: object = 1,
    scheduler: object = None,
    sensitivity: object = None,
    job: Sequence[str] = (),
    rebuild: Callable[[], Problem] | None = None,
    recall: Recall | None = None,
    journal: Journal | None = None,
) -> Request:
    """`job` is the start of the command, if that is not `solve`. `rebuild` then gives its problem
    in another process."""
    require_mapping("options", options)
    require_mapping("settings", settings)
    method = load_method(algorithm, options, refine)
    if job and isinstance(time, str) and time.isidentifier():
        raise InputError(f"--time is a limit in seconds. Did you mean --time-column {time}?")
    limits = _limits(evals, time, target)
    first = secrets.randbelow(2**31) if seed is None else whole(0, 2**63).read("seed", seed)
    seeds = range(first, first + whole(1, capacity.RUNS.most).read("runs", runs))

    crew = Workers.checked(workers, scheduler)
    allowed = (
        0 if sensitivity is None else whole(0, MOST_EVALUATIONS).read("sensitivity", sensitivity)
    )

    # Last, since it may run the user's code.
    loaded = load_problem(problem, settings, recall=recall, budget=limits.evaluations)
    method.require_suited(loaded.name, len(loaded.objectives), len(loaded.space))
    if loaded.objectives and target is not None:
        raise InputError(
            f"{loaded.name} has several objectives, so no one --target. Make it a constraint."
        )
    if loaded.changes and evals is None and time is None:
        limits = replace(limits, evaluations=_PERIODS * loaded.changes.period)
    if loaded.expensive and evals is None and time is None:
        size = max(int(loaded.space.movable.sum()), 1)
        limits = replace(limits, evaluations=EXPENSIVE_PER_VARIABLE * size)
    if loaded.expensive and method.is_auto and crew.count > method.auto.batch:
        idle = (
            f"auto evaluates {method.auto.batch} points at a time, so some workers will idle. "
            f"Add --option batch={crew.count} to use them all."
        )
        loaded = replace(loaded, warnings=(*loaded.warnings, idle))
    if allowed and not loaded.expensive:
        raise InputError("--sensitivity is for expensive problems. This one's is studied anyway.")
    probes = loaded.simulation.probes if loaded.simulation else ()
    rebuild = rebuild or partial(_rebuilt, absolute(problem), settings, probes)
    remake = partial(load_method, algorithm, options, refine, Path.cwd())

    named = os.fspath(problem) if isinstance(problem, str | os.PathLike) else None
    words = ["psoapps", *(job or ["solve", named or loaded.name])]
    words += [] if job and method.searcher is None else ["--algo", method.name]
    words += [] if refine else ["--no-refine"]
    words += setting_words({name: loaded.settings[name] for name in settings})
    words += [w for name in options for w in ("--option", f"{name}={method.options[name]}")]
    flags = {
        "--seed": first,
        "--runs": len(seeds) if len(seeds) > 1 else None,
        "--evals": None if evals is None else limits.evaluations,
        "--time": limits.seconds,
        "--target": limits.target,
        "--sensitivity": allowed or None,
    }
    words += [w for flag, value in flags.items() if value is not None for w in (flag, str(value))]
    return Request(
        problem=loaded,
        method=method,
        limits=limits,
        seeds=seeds,
        command=shlex.join(words),
        by_hand=not (named or job),
        strict_budget=evals is not None and loaded.simulation is not None and not loaded.expensive,
        workers=crew,
        problem_recipe=Recipe(rebuild),
        method_recipe=Recipe(remake),
        journal=journal or Journal(),
        sensitivity=allowed,
    )


def _rebuilt(source: Source, settings: Mapping[str, object], probes: Sequence[Trial]) -> Problem:
    return load_problem(source, settings, recall=lambda *_: probes)


def require_mapping(name: str, given: object) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{name} can't be {given!r}. Give a dict of names and values.")


def setting_words(settings: Mapping[str, object]) -> list[str]:
    return [w for name, value in settings.items() for w in ("--set", f"{name}={_as_typed(value)}")]


def _as_typed(value: object) -> str:
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def _limits(evals: object, time: object, target: object) -> Limits:
    if evals is None and time is None:
        evals = DEFAULT_EVALUATIONS
    return Limits(
        None if evals is None else whole(1, MOST_EVALUATIONS).read("evals", evals),
        None if time is None else number(positive=True).read("time", time),
        None if target is None else number().read("target", target),
    )
