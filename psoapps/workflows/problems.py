"""Finds the problem that a user named."""

from collections.abc import Mapping

from psoapps.core.errors import InputError
from psoapps.core.problem import Problem
from psoapps.core.settings import configure
from psoapps.problems import PROBLEMS


def load_problem(source: str | Problem, settings: Mapping[str, object]) -> Problem:
    if isinstance(source, Problem):
        if settings:
            raise InputError(f"{source.name} is already built, so it takes no settings.")
        return source
    family = PROBLEMS.load(source)
    return family.build(configure(family.settings, settings, f"{source} setting"))
