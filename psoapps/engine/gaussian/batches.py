"""The choice of the next runs: spread out at first, and then by expected improvement.

With several objectives, an improvement is the least amount by which a run would beat the front
(Svenson and Santner 2016). Runs under way count as if they had come out as predicted.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.engine.gaussian.candidates import Merit, PossibleRuns
from psoapps.engine.gaussian.surface import Surface, can_be_modelled, minimised, non_dominated

FILLING, BEST, IMPROVEMENT = "space-filling", "predicted best", "expected improvement"
_FEWEST_FIRST, _MORE_THAN_VARIABLES = 6, 2
_MOST_STARTS, _MOST_ON_A_FRONT = 10, 30
_EXPLOITING, _EXPLOITING_IF_NOISY = 4, 8  # One run in so many goes to the predicted best.
_FEAR_OF_FAILURE = 6  # The power of the chance of success that weights a gain.
_LIKELY = 0.7  # The predicted best must have this chance to work.
_SAME_PLACE, _APART = 1e-4, 0.005  # These are shares of each range.


@dataclass(frozen=True)
class Batch:
    values: Matrix  # There are fewer than were asked for, if no new run is left.
    reasons: list[str]
    asked: int
    unmet: list[str]  # The limits on the variables alone that the values could not keep to.
    surface: Surface | None  # It is None while there are too few runs.


def first_runs(problem: Problem) -> int:
    """Return how many runs are spread out before a model chooses any."""
    return max(int(problem.space.movable.sum()) + _MORE_THAN_VARIABLES, _FEWEST_FIRST)


def is_flat(problem: Problem, runs: RunData) -> bool:
    """Return whether no output has varied. A model would take that for certainty."""
    columns = runs.outputs[:, problem.used_outputs].T
    return all(len(np.unique(y[np.isfinite(y)])) == 1 for y in columns)


@np.errstate(all="ignore")
def next_batch(
    problem: Problem, runs: RunData, pending: Matrix, count: int, rng: np.random.Generator
) -> Batch:
    candidates, taken = PossibleRuns(problem, rng), np.vstack([runs.values, pending])
    worked, fitted = len(np.unique(runs.values[~runs.failed], axis=0)), None
    few = worked < min(first_runs(problem), candidates.count)
    if few or not can_be_modelled(problem, runs) or is_flat(problem, runs):
        values, reasons = candidates.spread_out(count, taken), [FILLING] * count
    else:
        fitted = Surface.fit(problem, runs)
        values, reasons = _by_the_surface(fitted, candidates, pending, count)
    if not problem.noisy:  # A repeat would teach nothing.
        firsts = np.unique(np.vstack([taken, values]), axis=0, return_index=True)[1] - len(taken)
        new = np.sort(firsts[firsts >= 0])
        values, reasons = values[new], [reasons[k] for k in new]
    return Batch(values, reasons, count, candidates.unmet(values), fitted)


def _by_the_surface(
    surface: Surface, candidates: PossibleRuns, pending: Matrix, count: int
) -> tuple[Matrix, list[str]]:
    runs, reasons, latest = surface.runs, [], pending
    period = _EXPLOITING_IF_NOISY if surface.problem.noisy else _EXPLOITING
    contenders = runs.values[~runs.failed]
    for _ in range(count):
        surface = surface.believing(latest) if len(latest) else surface
        taken = np.vstack([runs.values, pending])
        standing = Standing.of(surface, np.vstack([contenders, latest]))
        contenders = np.unique(standing.starts, axis=0)
        exploits = len(taken) % period == 0 and len(standing.front)
        exploits = exploits and not surface.problem.objectives
        gain = standing.safe_gain if exploits else standing.log_gain
        merit = partial(_unless_taken, surface, taken, len(pending), gain)
        latest = candidates.best(merit, standing.starts, len(runs))[None]
        reasons.append(BEST if exploits else IMPROVEMENT)
        pending = np.vstack([pending, latest])
    return pending[-count:], reasons


def _unless_taken(
    surface: Surface, taken: Matrix, pending: int, merit: Merit, values: Matrix
) -> Vector:
    """The last of the `taken` runs are `pending`. A near copy of one would teach nothing."""
    if surface.problem.noisy:
        return merit(values)
    gaps = cdist(surface.sites(values).features, surface.sites(taken).features)
    least = np.repeat([_SAME_PLACE, _APART * pending**0.5], [len(taken) - pending, pending])
    return np.asarray(merit(values) - 1e6 * (gaps < least).any(axis=1))


@dataclass(frozen=True)
class Standing:
    """The runs that are best by the surface, against which a new one is measured."""

    surface: Surface
    front: Matrix  # The scores of the feasible runs that no other beats, in `units`.
    units: Vector
    starts: Matrix

    @classmethod
    def of(cls, surface: Surface, values: Matrix) -> "Standing":
        problem = surface.problem
        outputs = surface.predicted(values)
        scores = minimised(problem, outputs)
        misses = np.maximum(-surface.margins(outputs), 0).sum(axis=1)
        usable = np.isfinite(scores).all(axis=1)
        feasible = usable & (misses == 0) & problem.space.allows(values)
        best = np.flatnonzero(feasible)[non_dominated(scores[feasible])]
        best = best[np.linspace(0, len(best) - 1, min(len(best), _MOST_ON_A_FRONT)).astype(int)]
        spread = scores[best] if len(best) > 2 else scores[usable]
        units = np.ptp(spread, axis=0) if len(spread) else np.ones(scores.shape[1])
        units = np.where(units > 0, units, 1.0)
        order = np.lexsort(((scores / units).sum(axis=1), misses))
        return cls(surface, scores[best] / units, units, values[np.r_[best, order[:_MOST_STARTS]]])

    def gains(self, scores: Matrix) -> Matrix:
        """Return how far scores beat the front, in its units. It is negative if they don't."""
        if not len(self.front):
            return np.ones(scores.shape[:-1])
        scaled = np.nan_to_num(scores / self.units, nan=1e9)
        return np.asarray(np.min([(point - scaled).max(axis=-1) for point in self.front], axis=0))

    def prospects(self, values: Matrix) -> tuple[Vector, Vector, Vector]:
        """Return the expected improvement, the chance of one, and how near the best draw comes."""
        scores, margins, weights = self.surface.drawn(values)
        gains, misses = self.gains(scores), np.maximum(-margins, 0).sum(axis=2)
        success, improves = self.surface.chance_of_success(values), (gains > 0) & (misses == 0)
        nearness = (np.minimum(gains, 0) - misses).max(axis=1)
        return (gains * improves) @ weights * success, improves @ weights * success, nearness

    def log_gain(self, values: Matrix) -> Vector:
        expected, _, nearness = self.prospects(values)
        # Where runs fail the outputs stay unknown, so the expected gain alone would lure on there.
        caution = _FEAR_OF_FAILURE * np.log(self.surface.chance_of_success(values) + 1e-12)
        return np.asarray(
            np.where(expected > 0, np.log(expected), -1e3 + np.arcsinh(nearness)) + caution
        )

    def safe_gain(self, values: Matrix) -> Vector:
        """Return the predicted improvement, of points that should work and be feasible."""
        outputs = self.surface.predicted(values)
        misses = np.maximum(-self.surface.margins(outputs), 0).sum(axis=1)
        misses += np.maximum(_LIKELY - self.surface.chance_of_success(values), 0)
        gains = np.arcsinh(self.gains(minimised(self.surface.problem, outputs)))
        return np.where(misses > 0, -1e3 - np.arcsinh(misses), gains)
