"""A request to solve, with every part of it checked."""

import json
import os
import secrets
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from psoapps.core.errors import InputError
from psoapps.core.problem import Problem
from psoapps.core.settings import number, whole
from psoapps.engine.limits import DEFAULT_EVALUATIONS, MOST_EVALUATIONS, Limits
from psoapps.engine.method import Method
from psoapps.workflows.methods import load_method
from psoapps.workflows.problems import Source, load_problem

_MOST_RUNS = 10_000
_MOST_CHECK_EVALUATIONS = 200_000
_RESERVE_PER_VARIABLE = 100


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

    @property
    def search_limits(self) -> Limits:
        budget = self.limits.evaluations
        if not (budget and self.strict_budget and self.method.refine):
            return self.limits
        reserve = min(budget // 10, _RESERVE_PER_VARIABLE * (len(self.problem.space) + 1))
        return replace(self.limits, evaluations=budget - reserve)

    def left_for_checks(self, searched: int) -> int:
        simulation, budget = self.problem.simulation, self.limits.evaluations
        if not (budget and simulation and self.strict_budget):
            return _MOST_CHECK_EVALUATIONS
        return min(budget - searched - simulation.calls_to_set_up, _MOST_CHECK_EVALUATIONS)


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
    job: Sequence[str] = (),
) -> Request:
    """`job` is the start of the command, if that is not `solve`."""
    require_mapping("options", options)
    require_mapping("settings", settings)
    method = load_method(algorithm, options, refine)
    if job and isinstance(time, str) and time.isidentifier():
        raise InputError(f"--time is a limit in seconds. Did you mean --time-column {time}?")
    limits = _limits(evals, time, target)
    first = secrets.randbelow(2**31) if seed is None else whole(0, 2**63).read("seed", seed)
    seeds = range(first, first + whole(1, _MOST_RUNS).read("runs", runs))

    loaded = load_problem(problem, settings)  # Last, since it may run the user's code.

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
    }
    words += [w for flag, value in flags.items() if value is not None for w in (flag, str(value))]
    strict = evals is not None and loaded.simulation is not None
    return Request(loaded, method, limits, seeds, shlex.join(words), not (named or job), strict)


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
