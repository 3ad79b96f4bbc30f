"""The ranking, by information criteria, of models that were fitted to the same data."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core.errors import InputError, listing
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult

if TYPE_CHECKING:
    from psoapps.inference.analysis import FitAnalysis  # It imports SciPy.

_CRITERIA = ("log_likelihood", "aic", "aicc", "bic")


@dataclass(frozen=True)
class ModelComparison:
    results: Mapping[str, FitResult]  # The results by the models' names, the best first.
    rows: list[dict[str, Any]]  # The rows of comparison.csv, in the same order.
    unfitted: Sequence[str]  # The models that an interruption left out.

    @classmethod
    def of(cls, results: Mapping[str, FitResult], unfitted: Sequence[str]) -> ModelComparison:
        rows: list[dict[str, Any]] = [
            {"model": name, "estimated": result.details.get("estimated")}
            | {key: result.details.get(key, math.nan) for key in _CRITERIA}
            for name, result in results.items()
        ]
        rows.sort(key=lambda row: [np.nan_to_num(row[key], nan=np.inf) for key in ("aicc", "bic")])
        for key in ("aicc", "bic"):
            scores = np.array([row[key] for row in rows])
            gaps = scores - np.fmin.reduce(scores)
            weights = np.exp(-gaps / 2) / (np.nansum(np.exp(-gaps / 2)) or 1)
            for row, gap, weight in zip(rows, gaps.tolist(), weights.tolist(), strict=True):
                row |= {f"delta_{key}": gap, f"{key}_weight": weight}
        return cls({row["model"]: results[row["model"]] for row in rows}, rows, unfitted)

    @property
    def analyses(self) -> dict[str, FitAnalysis]:
        """The analysis of each model whose fit did not fail, the best first."""
        return {name: each.analysis for name, each in self.results.items() if each.analysis}

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        kept = ("objective", "variables", "stop", "evaluations", "seconds", "warnings")
        models = [
            row
            | {key: getattr(each, key) for key in kept}
            | {"uncertainty": each.details.get("uncertainty")}
            for row, each in zip(self.rows, self.results.values(), strict=True)
        ]
        return {"best": self.rows[0]["model"] if self.analyses else None, "models": models}


def require_same_data(fits: Mapping[str, EstimationProblem]) -> None:
    """Refuse models that are fitted to different values, whose likelihoods can't be compared."""

    def values(fit: EstimationProblem) -> Counter[tuple[float, float]]:
        return Counter(
            pair for o in fit.observations for pair in zip(o.data.values, o.data.sides, strict=True)
        )

    def summary(name: str) -> str:
        censored = sum(int((each.data.sides != 0).sum()) for each in fits[name].observations)
        columns = listing(each.name for each in fits[name].observations)
        return f"{name} has {fits[name].count:,} values of {columns}, {censored:,} of them censored"

    first, *others = fits
    for other in others:
        if len({bool(fits[name].observations[0].x_sds) for name in (first, other)}) > 1:
            raise InputError(
                f"only one of {first} and {other} has errors in its independent column, so their "
                "likelihoods can't be compared. Give both the same `noise` or `loss`."
            )
        if values(fits[other]) != values(fits[first]):
            raise InputError(
                f"the models must be fitted to the very same values, but {summary(first)}, and "
                f"{summary(other)}. Give them the same data, `observe` columns, `where` and limits."
            )
