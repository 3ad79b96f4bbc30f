"""The user's choice of how to solve, checked before anything heavy is imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psoapps.algorithms import ALGORITHMS
from psoapps.core import capacity
from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.search import Algorithm
from psoapps.core.settings import as_record, configure, setting, whole
from psoapps.engine import AUTO


@dataclass(frozen=True)
class Searcher:
    """An algorithm with its options chosen."""

    name: str
    algorithm: Algorithm
    options: object

    @classmethod
    def named(cls, name: str, options: Mapping[str, object]) -> "Searcher":
        return cls.of(name, ALGORITHMS.load(name), options)

    @classmethod
    def of(cls, name: str, algorithm: Algorithm, options: Mapping[str, object]) -> "Searcher":
        return cls(name, algorithm, configure(algorithm.options, options, f"{name} option"))


@dataclass(frozen=True)
class AutoOptions:
    batch: int = setting(4, whole(1, 256), "Points evaluated at once, where evaluations are few")


@dataclass(frozen=True)
class Method:
    searcher: Searcher | None  # None stands for `auto`.
    refine: bool
    auto: AutoOptions = AutoOptions()

    @classmethod
    def named(cls, name: str, options: Mapping[str, object], refine: bool) -> "Method":
        if name in ALGORITHMS.entries:
            return cls(Searcher.named(name, options), refine)
        if name != AUTO:
            raise InputError(unknown("algorithm", name, [AUTO, *ALGORITHMS.entries]))
        if not refine:
            raise InputError(
                "auto always refines. To run a swarm alone, name it: --algo spadepso --no-refine."
            )
        if unused := [option for option in options if option != "batch"]:
            raise InputError(
                f"auto takes no options but `batch`, so {unused[0]!r} would go unused. "
                "Name the algorithm that it is for, as in --algo spadepso."
            )
        return cls(None, refine, auto=configure(AutoOptions, options, "auto option"))

    def require_suited(self, problem: str, objectives: int, dimension: int) -> None:
        """Refuse a problem that the method can't solve. `objectives` is 0 if it has just one."""
        for option in ("population", "offspring"):
            if isinstance(count := self.options.get(option), int):
                place = f"{self.name} option {option}={count}, on {dimension:,} variables"
                capacity.COORDINATES.require(count * dimension, place)
        if self.searcher is None or self.searcher.algorithm.several_objectives == bool(objectives):
            return
        several = bool(objectives)
        suited = [n for n in ALGORITHMS.entries if ALGORITHMS.load(n).several_objectives == several]
        has = f"{objectives} objectives" if several else "one objective"
        raise InputError(
            f"{problem} has {has}, but {self.name} is for {'one' if several else 'several'}. "
            f"Choose from: {listing([AUTO, *suited])}."
        )

    @property
    def is_auto(self) -> bool:
        return self.searcher is None

    @property
    def name(self) -> str:
        return AUTO if self.searcher is None else self.searcher.name

    @property
    def options(self) -> dict[str, Any]:
        return as_record(self.auto if self.searcher is None else self.searcher.options)
