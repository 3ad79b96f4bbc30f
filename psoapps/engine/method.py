"""The user's choice of how to solve, checked before anything heavy is imported."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from psoapps.algorithms import ALGORITHMS
from psoapps.core.errors import InputError, unknown
from psoapps.core.search import Algorithm
from psoapps.core.settings import as_record, configure
from psoapps.engine import AUTO

if TYPE_CHECKING:
    from numpy.random import Generator

    from psoapps.engine.evaluator import Evaluator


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
class Method:
    searcher: Searcher | None  # None is `auto`.
    refine: bool
    # A job's own way to search, in place of `auto`.
    strategy: "Callable[[Evaluator, Generator], None] | None" = None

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
        if options:
            raise InputError(
                f"auto takes no options, so {next(iter(options))!r} would go unused. "
                "Name the algorithm that it is for, as in --algo spadepso."
            )
        return cls(None, refine)

    @property
    def name(self) -> str:
        return AUTO if self.searcher is None else self.searcher.name

    @property
    def options(self) -> dict[str, Any]:
        return {} if self.searcher is None else as_record(self.searcher.options)
