"""The design of a study: its problem instances, algorithm configurations and seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from psoapps.core.problem import Problem

OPTION_PREFIX = "option."  # It marks a swept key as an algorithm's option.


class ProblemSpec(NamedTuple):
    """What a worker needs to build a problem, since few problems can be pickled."""

    name: str  # A built-in name, or a path from `folder`.
    folder: Path
    settings: str  # The settings are JSON, so that the whole is hashable.
    data: tuple[str, ...]


class MethodSpec(NamedTuple):
    """What a worker needs to build an algorithm."""

    name: str
    folder: Path
    options: str  # The options are JSON, so that the whole is hashable.
    refine: bool


@dataclass(frozen=True)
class FactorLevel:
    """A problem or an algorithm at one point of the sweep."""

    name: str
    varied: Mapping[str, Any]  # The settings or options that tell it from others of its name.

    @property
    def label(self) -> str:
        pairs = (f"{key.removeprefix(OPTION_PREFIX)}={x}" for key, x in self.varied.items())
        return ", ".join([self.name, *pairs])


@dataclass(frozen=True)
class Instance(FactorLevel):
    spec: ProblemSpec
    problem: Problem
    evaluations: int
    files: Mapping[str, str]  # A digest of each file that the problem reads.


@dataclass(frozen=True)
class Configuration(FactorLevel):
    spec: MethodSpec
    identity: Mapping[str, Any]  # Everything about the algorithm that its runs depend on.


@dataclass(frozen=True, kw_only=True)
class Plan:
    name: str
    title: str
    description: str
    path: Path | None
    instances: list[Instance]
    configurations: list[Configuration]
    reference: Configuration
    seeds: range
    target_error: float | None
    indicator: str  # The quality indicator for Pareto fronts of static problems.
    swept: list[str]  # The problem settings under `sweep`.
    warnings: Sequence[str] = ()

    def runs(self) -> list[tuple[Instance, Configuration, int]]:
        """Return the instance, the configuration and the seed of every run."""
        return list(product(self.instances, self.configurations, self.seeds))
