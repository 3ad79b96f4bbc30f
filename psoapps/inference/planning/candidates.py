"""The measurements that a plan may choose from, and what the model predicts for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.inference.groups import group_indices
from psoapps.inference.planning.assay import Assay
from psoapps.ode.integrators import INTEGRATORS, simulator_for
from psoapps.ode.model import Model
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator

_RESOLVED = 1e-12  # A simulation is made accurate down to this share of a quantity's peak.
_GOLDEN = 0.6180339887498949  # Its multiples spread evenly, and keep in step with nothing.


@dataclass(frozen=True)
class Arm:
    """The model at one value of everything that is varied, with the quantities on offer."""

    varied: Mapping[str, float]
    simulator: Simulator
    assays: Sequence[Assay]

    @classmethod
    def of(cls, varied: Mapping[str, float], model: Model, assays: Sequence[Assay]) -> "Arm":
        if any(each.is_relative for each in assays):
            floor = min(model.accuracy.floor, _RESOLVED)
            model = replace(model, accuracy=replace(model.accuracy, floor=floor))
        return cls(varied, simulator_for(model, INTEGRATORS[0]), assays)

    @property
    def model(self) -> Model:
        return self.simulator.model

    def offered(self, assay: Assay, experiment: int, x: Vector) -> Vector:
        """Return those of the times at which a quantity has a value."""
        if assay.columns and experiment not in assay.numbers:
            return x[:0]
        first = self.model.experiments[experiment].t0 + assay.period * (1 - 1e-9)
        return x[x >= first] if self.model.dynamic else x

    def query(self, assay: Assay, experiments: Indices, x: Vector) -> Query:
        """Ask for the mean, and for the spread once that is known."""
        independent = self.model.independent
        columns = [np.full(len(x), self.varied[n]) if n in self.varied else x for n in independent]
        if assay.columns:
            columns += list(np.array([assay.numbers[each] for each in experiments.tolist()]).T)
        table = np.column_stack(columns) if columns else np.empty((len(x), 0))
        terms = (assay.mean,) if assay.spread is None else (assay.mean, assay.spread)
        rows = Rows(0 * x if independent else x, table, experiments)
        return Query(terms, rows, (*independent.values(), *assay.columns), assay.period)


class Outlook(NamedTuple):
    """What each candidate would give, at one set of parameter values."""

    roots: Matrix  # A row z, whose information is zz'. It is NaN where the model has no value.
    means: Vector
    censored: Vector  # The chance that it lies beyond a limit of detection.
    failures: list[tuple[Arm, Vector]]  # The simulations that ended early, with their endings.


@dataclass(frozen=True)
class Candidates:
    """Each array has an entry for each candidate. They are sorted in the order of these fields."""

    arms: Sequence[Arm]
    arm: Indices
    assay: Indices
    experiment: Indices
    x: Vector  # The time, or the value of a plain curve's independent column.

    @classmethod
    def of(cls, arms: Sequence[Arm], experiments: Sequence[int], x: Vector) -> "Candidates":
        series = [
            (a, b, experiment, arm.offered(assay, experiment, x))
            for a, arm in enumerate(arms)
            for b, assay in enumerate(arm.assays)
            for experiment in experiments
        ]
        *labels, places = zip(*series, strict=True)
        arm, assay, experiment = (np.repeat(each, list(map(len, places))) for each in labels)
        return cls(arms, arm, assay, experiment, np.concatenate(places))

    def __len__(self) -> int:
        return len(self.x)

    def only(self, kept: Mask) -> "Candidates":
        labels = self.arm[kept], self.assay[kept], self.experiment[kept]
        return Candidates(self.arms, *labels, self.x[kept])

    def with_levels(self, levels: Mapping[str, Mapping[str, float]]) -> "Candidates":
        """Return them with the noise levels, which are given by quantity and then by name."""

        def known(arm: Arm) -> list[Assay]:
            return [a.with_levels(arm.model.graph, levels.get(a.name, {})) for a in arm.assays]

        return replace(self, arms=[replace(arm, assays=known(arm)) for arm in self.arms])

    def peaks(self, values: Vector) -> list[float]:
        """Return the largest size of each quantity, or 1 if it has none."""
        sizes = np.zeros(len(self))
        for arm, predictor, parts in self._predictors:
            arrays = predictor(values[None, : len(arm.model.parameters)]).arrays
            for (_, rows), array in zip(parts, arrays, strict=True):
                sizes[rows] = np.nan_to_num(np.abs(array[0, 0, 0]), posinf=0)
        count = len(self.arms[0].assays)
        return [float(sizes[self.assay == i].max(initial=0)) or 1.0 for i in range(count)]

    def outlook(self, values: Vector, factors: Vector) -> Outlook:
        """Simulate them. Each parameter's derivatives are multiplied by its entry of `factors`."""
        means, censored = np.zeros((2, len(self)))
        found = Outlook(np.zeros((len(self), len(values))), means, censored, [])
        for arm, predictor, parts in self._predictors:
            size = len(arm.model.parameters)  # A fit's noise parameters come after these.
            arrays, [ending] = predictor(values[None, :size], True)
            if ending[0] and arm.model.dynamic:
                found.failures.append((arm, ending))
            for (assay, rows), [array] in zip(parts, arrays, strict=True):
                with np.errstate(all="ignore"):
                    array[1:] = np.where(factors[:size], array[1:].T * factors[:size], 0).T
                mean = array[0, 0]
                roots, found.censored[rows] = assay.information_roots(array[:, 0], array[:, 1])
                if assay.is_relative and arm.model.dynamic:
                    roots[np.abs(mean) < _RESOLVED * np.fmax.reduce(np.abs(mean))] = 0
                roots[~np.isfinite(mean)] = np.nan
                found.roots[rows, :size], found.means[rows] = roots, mean
        return found

    def evenly_spaced(self, count: int) -> Indices:
        """Return evenly spaced times, which take the experiments and quantities in turn."""
        first, last = self.x.min(), self.x.max()
        wanted = np.linspace(first, last, count) if count > 1 else [first / 2 + last / 2]
        series = self.experiment * len(self.arms[0].assays) + self.assay
        # Each series has a group of candidates for each of its arms.
        turns = [
            [rows[part] for part in group_indices(self.arm[rows])]
            for rows in group_indices(series)[:count]
        ]
        chosen = []
        for number, x in enumerate(wanted):
            arms = turns[number % len(turns)]
            own = arms[int((0.5 + number * _GOLDEN) % 1 * len(arms))]
            chosen.append(own[np.abs(self.x[own] - x).argmin()])
        return np.array(chosen)

    @cached_property
    def _predictors(self) -> list[tuple[Arm, Predictor, list[tuple[Assay, Indices]]]]:
        """Return each arm's predictor, with the candidates that each of its queries is for."""
        found = []
        for a in np.unique(self.arm).tolist():
            arm, own = self.arms[a], np.flatnonzero(self.arm == a)
            parts = [(arm.assays[b], own[self.assay[own] == b]) for b in np.unique(self.assay[own])]
            queries = [arm.query(each, self.experiment[at], self.x[at]) for each, at in parts]
            found.append((arm, Predictor(arm.simulator, queries), parts))
        return found
