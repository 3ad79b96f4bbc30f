"""A request to solve, with every part of it checked."""

import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from psoapps.core import capacity
from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.problem import Problem
from psoapps.core.settings import number, whole
from psoapps.core.simulation import Recall, Trial
from psoapps.core.structure import is_large_fit
from psoapps.engine import AUTO
from psoapps.engine.budget import (
    DEFAULT_EVALUATIONS,
    EXPENSIVE_PER_VARIABLE,
    MOST_EVALUATIONS,
    Limits,
)
from psoapps.engine.front import SIZE
from psoapps.engine.journal import Journal
from psoapps.engine.method import Method
from psoapps.engine.parallel.workers import Recipe, Workers
from psoapps.workflows.arguments import as_mapping, flag_words, setting_words
from psoapps.workflows.methods import load_method
from psoapps.workflows.problems import (
    ProblemSource,
    absolute,
    load_problem,
    require_computable,
    require_modellable,
    with_past_runs,
)

_MOST_CHECK_EVALUATIONS = 200_000
_SEARCH_SHARE_IF_LARGE = 0.85  # The rest of a large fit's time is kept for its intervals.
_RESERVE_PER_VARIABLE = 100  # The evaluations that a strict budget keeps back for the checks.
_NOISY_PER_VARIABLE = 2_000  # The default budget of noisy code that is not slow.
_DEFAULT_PERIODS = 30  # The default budget of a dynamic problem covers this many periods.


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The user's options for a search, as yet unchecked. None means the default."""

    algorithm: str | None = None
    refine: bool = True
    options: Mapping[str, object] | None = None
    settings: Mapping[str, object] | None = None
    seed: object = None
    runs: object = None
    evals: object = None
    time: object = None
    target: object = None
    workers: object = 1
    scheduler: object = None
    sensitivity: object = None
    data: object = None  # A table of past runs, or its path.

    def limits(self, reads_tables: bool = False) -> Limits:
        """Check the limits. If the job reads tables, --time may be a slip for --time-column."""
        evals, time, target = self.evals, self.time, self.target
        if reads_tables and isinstance(time, str) and time.isidentifier():
            raise InputError(f"--time is a limit in seconds. Did you mean --time-column {time}?")
        if evals is None and time is None:
            evals = DEFAULT_EVALUATIONS
        return Limits(
            None if evals is None else whole(1, MOST_EVALUATIONS).read("evals", evals),
            None if time is None else number(positive=True).read("time", time),
            None if target is None else number().read("target", target),
        )

    def seeds(self) -> range:
        """Return a seed for each run. If none was given, each call draws them afresh."""
        given = secrets.randbelow(2**31) if self.seed is None else self.seed
        first = whole(0, 2**63).read("seed", given)
        runs = 1 if self.runs is None else whole(1, capacity.RUNS.most).read("runs", self.runs)
        return range(first, first + runs)

    def words(self, seeds: range, limits: Limits) -> list[str]:
        """Return the flags that repeat these seeds and limits."""
        numbers = {
            "--seed": seeds[0],
            "--runs": len(seeds) if len(seeds) > 1 else None,
            "--evals": None if self.evals is None else limits.evaluations,
            "--time": limits.seconds,
            "--target": limits.target,
        }
        return flag_words(numbers.items())


@dataclass(frozen=True)
class Request:
    problem: Problem
    method: Method
    limits: Limits
    seeds: range
    job: Sequence[str]  # The words of the command that say what to solve.
    flags: Sequence[str]  # The words of the command that say how to solve it.
    built_in_python: bool
    # Calls to the user's own code may be expensive, so a stated budget covers the checks too.
    strict_budget: bool
    workers: Workers
    problem_recipe: Recipe[Problem]
    method_recipe: Recipe[Method]
    journal: Journal
    sensitivity: int  # Evaluations that explaining an expensive problem's answer may spend.
    data: str | None = None  # The path of a table of past runs.
    time_share: float = 1.0  # The share of --time for the search, if a long step follows it.

    @property
    def command(self) -> str:
        """The command line that makes the same request."""
        return join_words(["psoapps", *self.job, *self.flags])

    @property
    def record(self) -> dict[str, Any]:
        """The options that a resumed run inherits."""
        method = self.method
        return {
            "seed": self.seeds[0],
            "runs": len(self.seeds),
            "settings": dict(self.problem.settings),
            "algorithm": method.name,
            "options": method.options,
            "refine": method.refine,
            **self.limits.record,
            **({"data": self.data} if self.data else {}),
        }

    @property
    def search_limits(self) -> Limits:
        budget, seconds = self.limits.evaluations, self.limits.seconds
        share = _SEARCH_SHARE_IF_LARGE if is_large_fit(self.problem.structure) else 1.0
        if seconds and (share := share * self.time_share) < 1:
            return replace(self.limits, seconds=share * seconds)
        if not (budget and self.strict_budget and self.method.refine):
            return self.limits
        if self.problem.noisy or self.problem.uncertainty:  # These make their own checks.
            probes = self.problem.simulation.probes if self.problem.simulation else ()
            return replace(self.limits, evaluations=max(budget - len(probes), 1))
        reserve = min(budget // 10, _RESERVE_PER_VARIABLE * (len(self.problem.space) + 1))
        if self.problem.objectives:  # Each design on the front is checked.
            reserve = min(budget // 2, SIZE)
        return replace(self.limits, evaluations=budget - reserve)

    def check_budget(self, searched: int) -> int:
        simulation, budget = self.problem.simulation, self.limits.evaluations
        if self.problem.expensive:
            return self.sensitivity
        if not (budget and simulation and self.strict_budget):
            return _MOST_CHECK_EVALUATIONS
        return min(budget - searched - len(simulation.probes), _MOST_CHECK_EVALUATIONS)


def search_request(
    problem: ProblemSource,
    search: SearchOptions,
    *,
    job: Sequence[str] = (),
    rebuild: Callable[[], Problem] | None = None,
    recall: Recall | None = None,
    journal: Journal | None = None,
) -> Request:
    """Check a request. A job other than `solve` gives its command's start, and a `rebuild`."""
    options, settings = (
        as_mapping("options", search.options),
        as_mapping("settings", search.settings),
    )
    remake = partial(load_method, search.algorithm or AUTO, options, search.refine)
    method = remake()
    limits, seeds = search.limits(reads_tables=bool(job)), search.seeds()
    workers = Workers.checked(search.workers, search.scheduler)
    sensitivity = whole(0, MOST_EVALUATIONS).read("sensitivity", search.sensitivity or 0)

    # The problem is loaded last, since that may run the user's code.
    loaded = load_problem(problem, settings, recall=recall, budget=limits.evaluations)
    _require_suited(loaded, method, limits, sensitivity)
    data = os.fspath(search.data) if isinstance(search.data, os.PathLike) else search.data
    loaded = loaded if data is None else with_past_runs(loaded, data)
    if search.evals is None and search.time is None:
        limits = replace(limits, evaluations=_default_budget(loaded))
    if loaded.expensive and method.is_auto and workers.count > method.auto.batch:
        idle = (
            f"auto evaluates {method.auto.batch} points at a time, so some workers will idle. "
            f"Add --option batch={workers.count} to use them all."
        )
        loaded = replace(loaded, warnings=(*loaded.warnings, idle))

    named = os.fspath(problem) if isinstance(problem, str | os.PathLike) else None
    flags = [] if job and method.searcher is None else ["--algo", method.name]
    flags += [] if method.refine else ["--no-refine"]
    flags += setting_words({name: loaded.settings[name] for name in settings})
    flags += flag_words(("--option", f"{name}={method.options[name]}") for name in options)
    flags += [*search.words(seeds, limits), *flag_words([("--sensitivity", sensitivity or None)])]
    flags += ["--data", data] if isinstance(data, str) else []
    simulation = loaded.simulation
    probes = simulation.probes if simulation else ()
    return Request(
        problem=loaded,
        method=method,
        limits=limits,
        seeds=seeds,
        job=job or ["solve", named or loaded.name],
        flags=flags,
        built_in_python=not (named or job),
        strict_budget=search.evals is not None and simulation is not None and not loaded.expensive,
        workers=workers,
        problem_recipe=Recipe(
            rebuild or partial(_rebuilt, absolute(problem), settings, probes, absolute(data))
        ),
        method_recipe=Recipe(partial(remake, Path.cwd())),
        journal=journal or Journal(),
        sensitivity=sensitivity,
        data=absolute(data) if isinstance(data, str) else None,
    )


def require_searchable(problem: Problem, method: Method) -> None:
    require_computable(problem)
    method.require_suited(problem.name, len(problem.objectives), len(problem.space))
    if problem.noisy or (problem.expensive and problem.uncertainty):
        require_modellable(problem)
    if problem.noisy and not (method.is_auto or problem.uncertainty):
        raise InputError(
            f"{problem.name} is noisy, and {method.name} would pick the luckiest call. Use auto."
        )
    if problem.require_reachable is not None:
        problem.require_reachable()


def _require_suited(problem: Problem, method: Method, limits: Limits, sensitivity: int) -> None:
    require_searchable(problem, method)
    if (problem.noisy or problem.uncertainty) and (limits.target is not None or sensitivity):
        flag = "--sensitivity" if sensitivity else "--target"
        raise InputError(f"{problem.name} has noise or scatter, so it takes no {flag}. Remove it.")
    if problem.objectives and limits.target is not None:
        raise InputError(
            f"{problem.name} has several objectives, so no one --target. Make it a constraint."
        )
    if sensitivity and not problem.expensive:
        raise InputError("--sensitivity is for expensive problems. This one's is analysed anyway.")


def _default_budget(problem: Problem) -> int:
    inputs = int(problem.space.movable.sum())
    if problem.expensive and problem.uncertainty:
        inputs += sum(each.variable is None for each in problem.uncertainty.inputs)
    if problem.expensive:
        return EXPENSIVE_PER_VARIABLE * max(inputs, 1)
    if problem.noisy:
        return _NOISY_PER_VARIABLE * inputs
    return _DEFAULT_PERIODS * problem.changes.period if problem.changes else DEFAULT_EVALUATIONS


def _rebuilt(
    source: ProblemSource, settings: Mapping[str, object], probes: Sequence[Trial], data: object
) -> Problem:
    problem = load_problem(source, settings, recall=lambda *_: probes)
    # A slow simulator's workers only call it, and may not see the table.
    return problem if data is None or problem.expensive else with_past_runs(problem, data)
