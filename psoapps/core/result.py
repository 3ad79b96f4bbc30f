"""The results of jobs. The field names are the keys of result.json."""

import copy
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from psoapps.core.blocks import Check
from psoapps.core.notebook import Presentable
from psoapps.core.version import versions

Stop: TypeAlias = Literal[
    "evaluations",
    "time",
    "target",
    "converged",
    "stalled",
    "unbounded",
    "exhausted",
    "interrupted",
    "failed",
]


@dataclass(frozen=True)
class Margin:
    margin: float
    satisfied: bool


@dataclass(frozen=True)
class ReliableMargin(Margin):
    """The margin of a rule under scatter, with the chance that it holds and a 95% interval."""

    reliability: float
    reliability_interval: tuple[float, float]


@dataclass(frozen=True)
class Step:
    """A part of a run, with what it spent and the run's best objective when it ended."""

    name: str
    objective: float
    evaluations: int


@dataclass(frozen=True)
class Stage(Step):
    """One algorithm's search, or a refinement with its `steps`."""

    steps: tuple[Step, ...] = ()


@dataclass(frozen=True)
class Agreement:
    """The number of `auto`'s independent restarts, and of those that ended at the best value."""

    restarts: int
    agreeing: int


@dataclass(frozen=True)
class RunSummary:
    seed: int
    objective: float
    feasible: bool
    evaluations: int
    seconds: float
    stop: Stop


class HistoryRow(NamedTuple):
    run: int
    evaluations: int
    stage: str
    objective: float
    feasible: bool
    step: str


@dataclass(frozen=True, kw_only=True)
class Answer(Presentable):
    """One design, evaluated and checked."""

    problem: str
    objective: float = math.nan  # NaN if the evaluation failed.
    feasible: bool = True
    variables: Mapping[str, Any] = field(default_factory=dict)
    constraints: Mapping[str, Margin] = field(default_factory=dict)
    objectives: Mapping[str, float] = field(default_factory=dict)  # Empty if there is one.
    details: Mapping[str, Any] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    check_evaluations: int = 0  # These are made after the search, to check and explain the answer.
    settings: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=versions)
    warnings: tuple[str, ...] = ()  # The warnings at the top of the report.
    files: tuple[str, ...] = ()  # What was written to the output folder.
    # The answer in words, and the report's path if one was written.
    summary: tuple[str, ...] = field(default=(), metadata={"stored": False})
    report: Path | None = field(default=None, metadata={"stored": False})


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Answer):
    """The best run of a search, with a line for each of the others in `runs`."""

    algorithm: str
    seed: int
    evaluations: int
    failed_evaluations: int
    seconds: float
    stop: Stop
    stages: tuple[Stage, ...]
    agreement: Agreement | None
    runs: tuple[RunSummary, ...]
    options: Mapping[str, Any]
    refine: bool
    limits: Mapping[str, float | None]
    command: str
    history: tuple[HistoryRow, ...] = field(metadata={"stored": False})
    # With several objectives, the rows of front.csv.
    front: tuple[Mapping[str, Any], ...] = field(default=(), metadata={"stored": False})

    def __repr__(self) -> str:
        shown = ("problem", "algorithm", "seed", "objective", "feasible", "evaluations", "stop")
        pairs = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"{type(self).__name__}({pairs})"


class Suggestion(Answer):
    """The runs to make next. The other attributes describe the best run so far."""

    @property
    def suggested(self) -> dict[str, list[Any]]:
        """The columns of suggested.csv. An output's cells are None."""
        return dict(self.details["suggested"])


AnyAnswer = TypeVar("AnyAnswer", bound=Answer)


def updated(answer: AnyAnswer, **changes: object) -> AnyAnswer:
    """Return a changed copy. Unlike `dataclasses.replace`, keep attributes that are not fields."""
    new = copy.copy(answer)
    vars(new).update(changes)
    return new


def run_statistics(runs: Sequence[RunSummary]) -> tuple[float, float, float, float]:
    """Return the mean, standard deviation, least and greatest of two or more runs' objectives."""
    values = [run.objective for run in runs]
    return statistics.mean(values), statistics.stdev(values), min(values), max(values)
