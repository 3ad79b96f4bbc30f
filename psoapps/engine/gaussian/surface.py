"""What past runs say of a problem: a model of each output, and of where runs fail."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.engine.front import objective_columns, objective_signs
from psoapps.engine.gaussian.process import Sites
from psoapps.engine.gaussian.smoother import Smoother, sites_of

_MOST_MODELLED = 300  # Of more distinct points, the best half and a spread of the rest are kept.
_DRAWS, _WIDENING = 48, 1.5  # Draws are wider than the normal and weighted, to reach its tails.
_BAND = 0.02  # A measured equality counts as met within this share of its spread.
_TIGHTER, _ROUNDING = 20, 1e-9
_NUMBERS_AT_ONCE = 2_000_000
_LARGEST = 1e100  # The square of a penalty such as 1e300 would overflow.


def can_be_modelled(problem: Problem, runs: RunData) -> bool:
    columns = runs.outputs[:, problem.used_outputs].T
    return all(len(np.unique(runs.values[np.isfinite(y)], axis=0)) > 1 for y in columns)


def observed(problem: Problem, rows: Matrix) -> Outputs:
    """Return the objective and the slacks of each run, whatever its unused outputs are."""
    if not len(rows):
        return Outputs(np.empty(0), objectives=np.empty((0, 2)) if problem.objectives else None)
    used = np.isin(np.arange(rows.shape[1]), len(problem.space) + problem.used_outputs)
    return problem.evaluate(np.where(used, rows, np.nan_to_num(rows)))


def minimised(problem: Problem, outputs: Outputs) -> Matrix:
    """Return a column for each objective, signed so that lower is better."""
    return objective_columns(outputs) * objective_signs(problem)


def non_dominated(scores: Matrix) -> Mask:
    """Return which rows no other beats. Of equal ones, that is the first."""
    import moocore

    if scores.shape[1] == 1 or not len(scores):
        return np.asarray(np.arange(len(scores)) == (scores[:, 0].argmin() if len(scores) else 0))
    return np.asarray(moocore.is_nondominated(scores))


@cache
def normal_draws(size: int) -> tuple[Matrix, Vector]:
    """Return a fixed Latin hypercube of standard normal draws, and their weights."""
    widening = _WIDENING ** (1 / size)
    strata = widening * ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    draws = np.random.default_rng(0).permuted(np.tile(strata, (size, 1)), axis=1).T
    weights = np.exp((draws**2).sum(axis=1) * (widening**-2 - 1) / 2)
    return draws, weights / weights.sum()


@dataclass(frozen=True)
class Surface:
    problem: Problem
    runs: RunData
    smoothers: dict[int, Smoother]  # There is one for each column that the formulas use.
    success: Smoother | None  # A model of 1 where runs worked and -1 where they failed.
    inputs: Space  # What the outputs depend on. With random inputs, that is the values as made.

    @classmethod
    def fit(cls, problem: Problem, runs: RunData, inputs: Space | None = None) -> "Surface":
        surface = cls(problem, runs, {}, None, inputs or problem.space)
        totals = minimised(problem, surface.observed).sum(axis=1)
        order = np.nan_to_num(totals, nan=np.inf).argsort()

        def smoother(y: Vector, noisy: bool) -> Smoother:
            known = order[np.isfinite(y[order])]
            _, firsts, owners, counts = np.unique(
                runs.values[known],
                return_index=True,
                return_inverse=True,
                return_counts=True,
                axis=0,
            )
            means, kept = np.bincount(owners, y[known]) / counts, firsts.argsort()
            if len(kept) > _MOST_MODELLED:
                half = _MOST_MODELLED // 2
                kept = kept[np.r_[:half, np.linspace(half, len(kept) - 1, half).astype(int)]]
            # Replicates that differ show noise, whatever the file says.
            noisy = noisy or not np.allclose(means[owners], y[known], rtol=_ROUNDING, atol=0)
            sites = surface.sites(runs.values[known[firsts[kept]]])
            return Smoother.fit(sites, means[kept], counts[kept].astype(float), noisy)

        columns = problem.used_outputs.tolist()
        outputs = runs.outputs.clip(-_LARGEST, _LARGEST)
        smoothers = {k: smoother(outputs[:, k], problem.noisy) for k in columns}
        success = smoother(1.0 - 2 * runs.failed, True) if runs.failed.any() else None
        return replace(surface, smoothers=smoothers, success=success)

    def sites(self, values: Matrix) -> Sites:
        uncertainty = self.problem.uncertainty
        is_made = uncertainty is not None and self.inputs is not self.problem.space
        return sites_of(
            self.inputs, uncertainty.as_made(values) if uncertainty and is_made else values
        )

    def believing(self, values: Matrix) -> "Surface":
        """Return the surface as if runs at these values had come out as it predicts."""
        sites = self.sites(values)
        smoothers = {k: each.believing(sites) for k, each in self.smoothers.items()}
        return replace(self, smoothers=smoothers)

    @cached_property
    def observed(self) -> Outputs:
        return observed(self.problem, self.runs.rows)

    def band(self, column: int, values: Matrix) -> Matrix:
        """Return an output's prediction, and the ends of its 95% interval, as three columns."""
        smoother = self.smoothers[column]
        mean, sd = smoother.process.predict(self.sites(values))
        return smoother.warp.backward(mean[:, None] + sd[:, None] * [0, -1.96, 1.96])

    def rows(self, values: Matrix) -> Matrix:
        """Return the values followed by the predicted outputs, as the problem's formulas take."""
        outputs = np.zeros((len(values), len(self.problem.outputs)))
        step = max(_NUMBERS_AT_ONCE // (min(len(self.runs), _MOST_MODELLED) * len(self.inputs)), 1)
        for first in range(0, len(values), step):
            sites = self.sites(values[first : first + step])
            for column, each in self.smoothers.items():
                outputs[first : first + step, column] = each.warp.backward(each.process.mean(sites))
        return np.hstack([values, outputs])

    def predicted(self, values: Matrix) -> Outputs:
        return self.problem.evaluate(self.rows(values))

    def drawn(self, values: Matrix, noise_share: float = 0.0) -> tuple[Matrix, Matrix, Vector]:
        """Return likely objectives and margins as (point, draw, column), and the draws' weights.

        `noise_share` adds that share of one run's variance.
        """
        (draws, weights), sites = normal_draws(len(self.smoothers)), self.sites(values)
        rows = np.zeros((len(values), _DRAWS, values.shape[1] + len(self.problem.outputs)))
        rows[..., : values.shape[1]] = values[:, None]
        for u, (column, each) in zip(draws.T, self.smoothers.items(), strict=True):
            mean, sd = each.process.predict(sites)
            if noise_share:
                noise = each.noise * each.warp.slopes(each.warp.backward(mean))
                sd = np.sqrt(sd**2 + noise_share * noise**2)
            rows[..., values.shape[1] + column] = each.warp.backward(
                mean[:, None] + sd[:, None] * u
            )
        outputs = self.problem.evaluate(rows.reshape(-1, rows.shape[2]))
        scores, margins = minimised(self.problem, outputs), self.margins(outputs)
        shape = len(values), _DRAWS
        return scores.reshape(*shape, -1), margins.reshape(*shape, margins.shape[1]), weights

    def margins(self, outputs: Outputs, tight: bool = False) -> Matrix:
        """Return the slacks, in which an equality has a band, and NaN counts as far out."""
        if outputs.slacks is None:
            return np.empty((len(outputs.objective), 0))
        equalities = [each.equality for each in self.problem.constraints]
        bands = self._bands / (_TIGHTER if tight else 1)
        margins = np.where(equalities, bands - np.abs(outputs.slacks), outputs.slacks)
        return np.nan_to_num(margins + _ROUNDING, nan=-1e9)

    @cached_property
    def _bands(self) -> Vector:
        slacks = np.nan_to_num(np.asarray(self.observed.slacks))
        return np.where(known_in_advance(self.problem), 1e-6, _BAND * np.ptp(slacks, axis=0))

    def chance_of_success(self, values: Matrix) -> Vector:
        if self.success is None:
            return np.ones(len(values))
        mean, sd = self.success.process.predict(self.sites(values))
        even = self.success.warp.forward(np.zeros(1))
        return np.asarray(ndtr((mean - even) / np.sqrt(sd**2 + self.success.process.noise)))


def known_in_advance(problem: Problem) -> Mask:
    """Return which constraints use no output, as a limit on a mixture's sum doesn't."""
    rng, count = np.random.default_rng(0), 12
    values = np.tile(problem.space.decode(problem.space.box.sample(rng, 4)), (count, 1))
    outputs = (
        rng.normal(size=(len(values), len(problem.outputs)))
        * np.geomspace(1e-6, 1e6, len(values))[:, None]
    )
    with np.errstate(all="ignore"):
        slacks = problem.evaluate(np.hstack([values, outputs])).slacks
    if slacks is None:
        return np.empty(0, dtype=bool)
    slacks = np.nan_to_num(slacks).reshape(count, 4, -1)
    return np.asarray((slacks == slacks[0]).all(axis=(0, 1)))
