"""The result of a fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.result import Result
from psoapps.inference.estimates import Uncertainty

if TYPE_CHECKING:
    from psoapps.inference.analysis import FitAnalysis  # It imports SciPy.


def by_name(columns: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Return a table as a dict. A user's column that has one of our names gets a prefix."""
    names = [name for name, _ in columns]
    return {
        f"independent.{name}" if name in names[i + 1 :] else name: column
        for i, (name, column) in enumerate(columns)
    }


def sampled_values(samples: Mapping[str, Any], names: Sequence[str]) -> Matrix | None:
    """Return some columns of samples.csv as rows of values, or None if there are no samples."""
    if not samples:
        return None
    capacity.POSTERIOR_SAMPLES.require(len(samples[names[0]]), "samples.csv")
    return np.array([samples[name] for name in names], dtype=float).T


class ModelResult(Result):
    """A result that comes with a model of some data."""

    fitted: Mapping[str, Any] = MappingProxyType({})  # The columns of fitted.csv.
    simulation: Callable[[object], dict[str, Vector]] | None = None

    def simulate(self, times: object) -> dict[str, Vector]:
        """Run the model at the estimates, and return the columns of simulated.csv.

        `times` is what `psoapps.simulate` takes: an array, text such as "0:180:1", or a table.
        """
        if math.isnan(self.objective):
            raise InputError("this job failed, so there are no estimates to simulate at.")
        if self.simulation is None:
            raise InputError(
                "this result holds no model. Use psoapps.simulate(MODEL, times, values=result)."
            )
        return self.simulation(times)


class FitResult(ModelResult):
    """A fitted model, with its `parameters`, their `covariance` and the `fitted` values."""

    # What the report is made from. A result that was loaded or that failed has neither.
    analysis: FitAnalysis | None = None
    uncertainty: Uncertainty | None = None
    individuals: Mapping[str, Any] = MappingProxyType({})  # The columns of individuals.csv.
    samples: Mapping[str, Any] = MappingProxyType({})  # The columns of samples.csv.
    holdout: Mapping[str, Any] = MappingProxyType({})  # The columns of holdout.csv.
    inputs: tuple[Any, ...] = ()  # What its model and data were loaded from, unless it was loaded.

    @property
    def parameters(self) -> dict[str, Any]:
        """A table of name, estimate, standard_error, low, high and verdict, as a dict of columns.

        It has a row for each of `variables`. An end of an interval that is open or unknown is NaN.
        """
        found = self.details.get("uncertainty", {})
        unknown = {"standard_error": None, "interval": [None, None], "verdict": "unknown"}
        rows = [found.get(name, unknown) for name in self.variables]
        low, high = np.array([row["interval"] for row in rows], dtype=float).T
        estimates = np.array(list(self.variables.values()), dtype=float)
        return {
            "name": np.array(list(self.variables)),
            "estimate": np.where(math.isnan(self.objective), np.nan, estimates),
            "standard_error": np.array([row["standard_error"] for row in rows], dtype=float),
            "low": low,
            "high": high,
            "verdict": np.array([row["verdict"] for row in rows]),
        }

    @property
    def covariance(self) -> Matrix:
        """The covariance of the estimates, in the order of `variables`.

        A fixed parameter has zeros, and one without a standard error has NaN.
        """
        table, known = self.parameters, self.details.get("correlations", {})
        names, fixed = list(self.variables), table["verdict"] == "fixed"
        correlations = [[known.get(a, {}).get(b, float(a == b)) for b in names] for a in names]
        errors = table["standard_error"]
        covariance = np.array(correlations, dtype=float) * np.outer(errors, errors)
        return np.where(fixed | fixed[:, None], 0.0, covariance)
