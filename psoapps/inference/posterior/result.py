"""The numbers that sampling a posterior ends in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.estimates import finite_or_none
from psoapps.inference.posterior.support import INDEX_COLUMNS

GOOD_R_HAT, GOOD_ESS = 1.01, 400
SamplingStop: TypeAlias = Literal["converged", "evaluations", "time", "interrupted", "improper"]


class MarginalPosterior(NamedTuple):
    """One quantity's posterior. What is not known is NaN."""

    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    r_hat: float = math.nan
    ess: float = math.nan
    tail_ess: float = math.nan
    undefined: int = 0  # The draws at which a derived quantity has no value.


@dataclass(frozen=True, kw_only=True)
class Posterior:
    marginals: Mapping[str, MarginalPosterior]  # The parameters, then the derived quantities.
    stop: SamplingStop
    converged: bool = False
    draws: Matrix | None = None  # The rows of samples.csv, as (chain, draw, quantity).
    improper: Mapping[str, Sequence[str]] = field(default_factory=dict)  # Where each can run to.
    modes: int = 0
    short_by: float = 0.0  # How far the best mode's log-posterior is above the estimates'.
    evaluations: int = 0
    failed: int = 0
    seconds: float = 0.0

    @property
    def r_hat(self) -> float:
        """The largest R-hat."""
        return float(np.fmax.reduce([each.r_hat for each in self.marginals.values()]))

    @property
    def ess(self) -> float:
        """The smallest effective sample size, of bulks and tails."""
        sizes = [(each.ess, each.tail_ess) for each in self.marginals.values()]
        return float(np.fmin.reduce(sizes, axis=None))

    @property
    def samples(self) -> dict[str, Vector]:
        """The columns of samples.csv."""
        if self.draws is None:
            return {}
        index = np.indices(self.draws.shape[:2]).reshape(2, -1)
        columns = self.draws.reshape(-1, len(self.marginals)).T
        return dict(zip((*INDEX_COLUMNS, *self.marginals), (*index, *columns), strict=True))

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""

        def known(value: Any) -> Any:
            if isinstance(value, tuple):
                return list(map(known, value))
            return finite_or_none(value)

        chains, draws = (0, 0) if self.draws is None else self.draws.shape[:2]
        return {
            "posterior": {
                name: {key: known(value) for key, value in each._asdict().items()}
                for name, each in self.marginals.items()
            },
            "sampling": {
                "stop": self.stop,
                "converged": self.converged,
                "improper": list(self.improper),
                "chains": chains,
                "draws": draws,
                "modes": self.modes,
                "evaluations": self.evaluations,
                "failed_evaluations": self.failed,
                "seconds": self.seconds,
            },
        }
