"""The numbers of a prediction, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core.arrays import Matrix, NamedColumns
from psoapps.core.result import Answer

if TYPE_CHECKING:  # These import SciPy.
    from psoapps.inference.forecast.bands import Bands
    from psoapps.inference.forecast.quantities import Parts, Quantities

SUMMARIES = ("peak", "peak_time", "total")
_ROUNDING = 1e-6


class PredictionResult(Answer):
    """Predictions from a fit. Its `objective` and `variables` are the fit's."""

    predicted: Mapping[str, Any] = MappingProxyType({})  # The columns of predicted.csv.
    differences: Mapping[str, Any] = MappingProxyType({})  # The columns of differences.csv.


@dataclass(frozen=True)
class ForecastAnalysis:
    quantities: "Quantities"
    bands: "Bands"
    failure: str = ""  # Why the first failed simulation failed.
    undetermined: Sequence[str] = ()  # The parameters whose intervals are open.
    other_optima: int = 0
    on_bounds: Sequence[str] = ()  # The parameters whose estimates rest on a bound.
    short_by: float = 0.0  # The log-likelihood by which a better fit was met, if one was.
    held: Sequence[str] = ()  # A population's parameters that have no standard error.
    new_subjects: bool = False

    @cached_property
    def parts(self) -> "list[Parts]":
        """Return the parts of the estimates, of the lower ends and of the upper ends."""
        bands = self.bands
        return [self.quantities.parts(each) for each in (bands.estimate, bands.low, bands.high)]

    @property
    def scenarios(self) -> list[str]:
        return [each.name for each in self.quantities.models]

    @property
    def experiments(self) -> list[str]:
        return [each.name for each in self.quantities.models[0].model.experiments]

    @property
    def open_variables(self) -> list[str]:
        ends = np.isinf(self.parts[1].values) | np.isinf(self.parts[2].values)
        return [v.name for i, v in enumerate(self.quantities.variables) if ends[:, i].any()]

    @property
    def idle_scenarios(self) -> list[str]:
        """The scenarios in which nothing differs from the baseline, but for rounding."""
        values = np.nan_to_num(self.parts[0].values)
        same = np.isclose(values[1:], values[:1], rtol=_ROUNDING, atol=0).all(axis=(1, 2))
        return [self.scenarios[1 + index] for index in np.flatnonzero(same)]

    @property
    def predicted_table(self) -> NamedColumns:
        new = {"new_low": self.bands.new_low, "new_high": self.bands.new_high}
        return self._table(self.scenarios, [each.values for each in self.parts], new)

    @property
    def differences_table(self) -> NamedColumns:
        return self._table(self.scenarios[1:], [each.differences for each in self.parts], {})

    @cached_property
    def summaries(self) -> list[dict[str, Any]]:
        """Return a record for each peak, time of a peak and total. An open end is NaN."""
        records, quantities = [], self.quantities
        own, changes = (
            _known(np.array([getattr(p, key) for p in self.parts]))
            for key in ("summaries", "summary_differences")
        )
        for variable, experiment, kind, scenario in np.ndindex(*own.shape[2:], own.shape[1]):
            estimate, *ends = own[:, scenario, variable, experiment, kind].tolist()
            record = {
                "scenario": self.scenarios[scenario],
                "experiment": self.experiments[quantities.experiments[experiment]],
                "variable": quantities.variables[quantities.summarised[variable]].name,
                "summary": SUMMARIES[kind],
                "estimate": estimate,
                "interval": ends,
            }
            last = quantities.x[quantities.rows.experiments == quantities.experiments[experiment]]
            if SUMMARIES[kind] != "total":  # The curve may then go on rising.
                record["at_the_end"] = bool(own[0, scenario, variable, experiment, 1] == last.max())
            if scenario:
                change, *ends = changes[:, scenario - 1, variable, experiment, kind].tolist()
                record |= {"difference": change, "difference_interval": ends}
            records.append(record)
        return records

    @property
    def details(self) -> dict[str, Any]:
        """The entries of `details` in result.json."""
        return {
            "basis": self.bands.basis,
            "samples": self.bands.points,
            "failed_samples": self.bands.failed,
            "finished": self.bands.finished,
            "scenarios": self.scenarios,
            "open": self.open_variables,
            "summaries": self.summaries,
        }

    def _table(
        self, scenarios: list[str], three: list[Matrix], more: Mapping[str, Matrix]
    ) -> NamedColumns:
        quantities, model = self.quantities, self.quantities.models[0].model
        scenario, variable, row = np.indices(three[0].shape).reshape(3, -1)
        order = np.lexsort([variable, row, scenario])
        scenario, variable, row = scenario[order], variable[order], row[order]
        rows = quantities.rows
        places = dict(zip(model.independent, rows.columns.T, strict=True)) or {"t": rows.times}
        numbers = dict(zip(("estimate", "low", "high"), three, strict=True)) | dict(more)
        return [
            ("scenario", np.array(scenarios, dtype=str)[scenario]),
            ("experiment", np.array(self.experiments)[rows.experiments[row]]),
            *((name, column[row]) for name, column in places.items()),
            ("variable", np.array([each.name for each in quantities.variables])[variable]),
            *((name, _known(each).ravel()[order]) for name, each in numbers.items()),
        ]


def _known(numbers: Matrix) -> Matrix:
    return np.where(np.isinf(numbers), np.nan, numbers)
