"""What a problem is: variables, a batch evaluation, and whatever structure it can offer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Explanation
from psoapps.core.variables import Space


class Outputs(NamedTuple):
    """A problem's answer to a batch, one row for each point. NaN marks a failed point."""

    objective: Vector  # With the user's sign.
    slacks: Matrix | None = None  # Scaled, one column for each constraint; negative is violated.
    parts: Matrix | None = None  # What a structure breaks the objective into.
    jacobian: Matrix | None = None  # Of the parts by the values: (point, part, variable).


class Evaluation(Protocol):
    def __call__(self, values: Matrix, /) -> Outputs:
        """Evaluate a batch, leaving `values` as they are."""


class Surrogate(Protocol):
    def __call__(self, values: Matrix, sharpness: int, /) -> Outputs:
        """Evaluate a batch, with one part and its Jacobian: a smooth stand-in for a maximum.

        The part is positive, like a p-norm, and nears the maximum as `sharpness` (p) grows.
        """


@dataclass(frozen=True, kw_only=True)
class Structure:
    """What refiners can exploit. Each kind is optional."""

    # Gives parts whose largest is what the objective measures, with or without their Jacobian.
    components: Evaluation | None = None
    surrogate: Surrogate | None = None
    # Rows are directions in which the objective is better conditioned than along the variables.
    directions: Matrix | None = None


@dataclass(frozen=True)
class Constraint:
    name: str
    equality: bool = False


@dataclass(frozen=True)
class BestKnown:
    """Shown beside a result. No method reads it."""

    value: float
    status: str  # Completes "The value is ...": "the global minimum".
    precision: float = 0.0  # An objective within this, or within 1e-6 relative, matches it.


@dataclass(frozen=True)
class Reference:
    """A slow evaluation that shares no code with the fast one, for checking an answer."""

    method: str
    evaluate: Callable[[Vector], float]


@dataclass(frozen=True, kw_only=True)
class Problem:
    name: str
    title: str
    description: str = ""
    space: Space
    evaluate: Evaluation
    maximize: bool = False
    constraints: tuple[Constraint, ...] = ()
    structure: Structure = Structure()
    reference: Reference | None = None
    best_known: BestKnown | None = None
    explain: Callable[[Vector], Explanation] | None = None
    attachments: tuple[str, ...] = ()  # The files that `explain` adds to the output folder.
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Family:
    """A built-in problem before its settings are chosen."""

    settings: type  # A frozen dataclass of `setting` fields.
    build: Callable[[Any], Problem]
