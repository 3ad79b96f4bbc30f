"""A request to solve, with every part of it checked."""

import secrets
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from psoapps.core.problem import Problem
from psoapps.core.settings import number, whole
from psoapps.engine.limits import DEFAULT_EVALUATIONS, MOST_EVALUATIONS, Limits
from psoapps.engine.method import Method
from psoapps.workflows.problems import load_problem

_MOST_RUNS = 10_000


@dataclass(frozen=True)
class Request:
    problem: Problem
    method: Method
    limits: Limits
    seeds: range
    command: str  # The command line that makes the same request.


def checked_request(
    problem: str | Problem,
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
) -> Request:
    loaded = load_problem(problem, settings)
    method = Method.named(algorithm, options, refine)
    limits = _limits(evals, time, target)
    first = secrets.randbelow(2**31) if seed is None else whole(0, 2**63).read("seed", seed)
    seeds = range(first, first + whole(1, _MOST_RUNS).read("runs", runs))

    words = ["psoapps", "solve", loaded.name, "--algo", method.name]
    words += [] if refine else ["--no-refine"]
    words += [w for name in settings for w in ("--set", f"{name}={loaded.settings[name]}")]
    words += [w for name in options for w in ("--option", f"{name}={method.options[name]}")]
    flags = {
        "--seed": first,
        "--runs": len(seeds) if len(seeds) > 1 else None,
        "--evals": limits.evaluations,
        "--time": limits.seconds,
        "--target": limits.target,
    }
    words += [w for flag, value in flags.items() if value is not None for w in (flag, str(value))]
    return Request(loaded, method, limits, seeds, shlex.join(words))


def _limits(evals: object, time: object, target: object) -> Limits:
    if evals is None and time is None:
        evals = DEFAULT_EVALUATIONS
    return Limits(
        None if evals is None else whole(1, MOST_EVALUATIONS).read("evals", evals),
        None if time is None else number(positive=True).read("time", time),
        None if target is None else number().read("target", target),
    )
