"""An ordinary problem that stands for one with scatter, so that any search can solve it.

A rare failure is judged at its design points, as in the sequential method of Du and Chen (2004).
A mean or a moderate quantile is judged on a fixed quasi-random sample. Each response is then
shifted, so that it agrees with a large sample at the latest design.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.structure import Components, Minimax, Outputs, Structure
from psoapps.engine.postoptimal.variants import with_slacks
from psoapps.engine.reliability.assessment import COMMON, Assessment
from psoapps.engine.reliability.responses import Responses
from psoapps.engine.reliability.sampling import WeightedSample

_FEWEST_IN_A_TAIL = 5  # A sample judges a quantile if so many of its points lie beyond it.
_MOST_POINTS, _MOST_WORST_POINTS = 4, 16  # For one response.
_SAME_DIRECTION = 0.35  # A nearer point replaces an old one. This is a share of their distance.
_UNAFFECTED = 1e-9  # A mean this near to its nominal value, relatively, needs no sample.
_LIMITING = 0.3  # A rule limits a design that has no more room than so many spreads.
_UNDEFINED = 1e3  # An undefined response counts as this many spreads below its nominal value.


@dataclass(frozen=True)
class Approximation:
    sample: Matrix  # The fixed sample. It is empty while no response needs it.
    ranks: dict[int, Vector | None]  # The weights of a sampled response's sorted values, if any.
    points: dict[int, Matrix]  # The points at which each of the others must hold.
    shifts: Vector

    @classmethod
    def nominal(cls, responses: Responses) -> "Approximation":
        nothing = np.empty((0, responses.uncertainty.dimension))
        return cls(nothing, {}, {}, np.zeros(len(responses.tails)))

    @classmethod
    def of_widened_sample(cls, responses: Responses, size: int, width: float) -> "Approximation":
        """Return one whose rules hold at every point of a sample that scatters so much more."""
        uncertainty, tails = responses.uncertainty, responses.tails
        sample = _quasi_random(uncertainty.dimension, size)
        sample *= np.where(uncertainty.continuous, width, 1)
        judged = np.flatnonzero(responses.is_rule & np.isfinite(tails)).tolist()
        least = _rank_weights(len(sample), 0.0, exact=True)
        return cls(sample, dict.fromkeys(judged, least), {}, np.zeros(len(tails)))

    @cached_property
    def distinct_points(self) -> tuple[Matrix, Indices]:
        """The points that are evaluated, and which of them each one in `points` is."""
        points = np.vstack([self.sample[:0], *self.points.values()])
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        return distinct, which.ravel()

    @property
    def cost(self) -> int:
        """The number of samples for one design, with its nominal values."""
        return 1 + len(self.sample) + len(self.distinct_points[0])

    @cached_property
    def terms(self) -> tuple[Indices, Indices]:
        """The response of each term, in order, and its row among a design's samples."""
        rows = {k: [0] for k in range(len(self.shifts))}
        which = iter((1 + len(self.sample) + self.distinct_points[1]).tolist())
        rows |= {k: [next(which) for _ in own] for k, own in self.points.items()}
        owners, flat = zip(*((k, row) for k, own in rows.items() for row in own), strict=True)
        return np.array(owners), np.array(flat)

    def _terms_and_nominal(self, responses: Responses, designs: Matrix) -> tuple[Matrix, Matrix]:
        u, (owners, rows) = np.vstack([self.sample, self.distinct_points[0]]), self.terms
        varied = responses.uncertainty.rows(designs[:, None], u).reshape(
            len(designs), *u.shape[:1], designs.shape[1]
        )
        all_rows = np.concatenate([designs[:, None], varied], axis=1).reshape(-1, designs.shape[1])
        seen = responses.of_rows(all_rows).reshape(len(designs), self.cost, -1)
        sampled, nominal = seen[:, 1 : 1 + len(self.sample)], seen[:, 0].copy()
        for k, weights in self.ranks.items():
            if weights is None:
                defined = np.isfinite(sampled[..., k])
                totals = np.where(defined, sampled[..., k], 0).sum(axis=1)
                seen[:, 0, k] = totals / defined.sum(axis=1)
            else:
                own = np.minimum(sampled[..., k], sampled[..., responses.partners[k]])
                ordered = np.sort(np.nan_to_num(own, nan=-np.inf, neginf=-np.inf), axis=1)
                seen[:, 0, k] = ordered[:, weights > 0] @ weights[weights > 0]
        return seen[:, rows, owners] - self.shifts[owners], nominal

    def values(self, responses: Responses, designs: Matrix) -> Matrix:
        """Return each response of each design, which is the least of its terms."""
        firsts = np.unique(self.terms[0], return_index=True)[1]
        return np.minimum.reduceat(self._terms_and_nominal(responses, designs)[0], firsts, axis=1)

    def with_points_of(
        self, responses: Responses, found: Sequence[Assessment], tails: Vector, size: int
    ) -> "Approximation":
        """Add the design points of these assessments, and a sample of `size` where it serves."""
        cases = WeightedSample.of_all_cases(responses.uncertainty, size)
        sample = cases.u if cases else _quasi_random(responses.uncertainty.dimension, size)
        ranks, points = dict(self.ranks), dict(self.points)
        for k, tail in enumerate(tails.tolist()):
            if np.isnan(tail):
                gaps = (
                    abs(a.levels[k] - a.nominal[k]) - _UNAFFECTED * abs(a.levels[k]) for a in found
                )
                if k >= responses.rules and max(gaps) > 0:
                    ranks[k] = None
            elif cases and tail * len(sample) < 1 - 1e-9:
                points[k] = sample
            elif cases or tail >= min(COMMON, _FEWEST_IN_A_TAIL / size):
                ranks[k] = _rank_weights(len(sample), tail, exact=bool(cases))
                points.pop(k, None)
            elif new := [each.points[k] for each in found if k in each.points and each.spreads[k]]:
                points[k] = _merged(points.get(k, sample[:0]), np.array(new), tail)
                ranks.pop(k, None)
        return Approximation(sample if ranks else sample[:0], ranks, points, self.shifts)

    def shifted_to(
        self, responses: Responses, found: Sequence[Assessment], only_tighter: bool = False
    ) -> "Approximation":
        """Return it with the shifts that make it agree with these assessments' aims."""
        designs, aims = np.array([a.design for a in found]), np.array([a.aims for a in found])
        spreads = np.array([a.spreads for a in found])
        nominal = np.array([a.nominal for a in found])
        responses.charge(len(found) * self.cost)
        own = self.values(responses, designs) + self.shifts
        own = np.minimum(own, own[:, responses.partners])
        gaps = own - np.where(np.isneginf(aims), nominal - _UNDEFINED * spreads, aims)
        gaps = np.nan_to_num(gaps, posinf=0, neginf=0)
        # Along a front, a rule's shift is the largest among the designs that it limits.
        room = aims / np.where(spreads > 0, spreads, 1)
        limiting = room <= np.maximum(room.min(axis=0), _LIMITING)
        shifts = np.where(limiting, gaps, gaps.min(axis=0)).max(axis=0)
        shifts = np.maximum(shifts, self.shifts) if only_tighter else shifts
        shifts = np.where(responses.is_rule, shifts * ~responses.equalities, gaps.mean(axis=0))
        return replace(self, shifts=shifts)

    def to_search(self, responses: Responses) -> Problem:
        """Return the problem with a constraint for each term, so that each of them is smooth."""
        problem, owners = responses.problem, self.terms[0]
        ordinary = replace(problem, uncertainty=None, best_known=None, reference=None)
        if self.cost == 1 and not (responses.calls_code or problem.objectives):
            return (
                with_slacks(ordinary, added=-self.shifts[: responses.rules])
                if responses.rules
                else ordinary
            )
        first_goal = int(np.searchsorted(owners, responses.rules))
        firsts = np.unique(owners[first_goal:], return_index=True)[1]
        # Far from where they were found, design points can miss a failure of the nominal design.
        guarded = [k for k in self.points if k < responses.rules and responses.tails[k] > 0]

        def detailed(designs: Matrix) -> tuple[Outputs, Components]:
            with np.errstate(all="ignore"):
                terms, nominal = self._terms_and_nominal(responses, designs)
                slacks = np.hstack([terms[:, :first_goal], nominal[:, guarded]])
                goals = terms[:, first_goal:]
                worst = np.minimum.reduceat(goals, firsts, axis=1)
            return responses.as_outputs(slacks, worst), Components(-goals)

        is_minimax = (
            not problem.objectives and not problem.maximize and len(owners) > first_goal + 1
        )
        return replace(
            ordinary,
            evaluate=lambda designs: detailed(designs)[0],
            simulation=None,
            constraints=tuple(problem.constraints[k] for k in (*owners[:first_goal], *guarded)),
            structure=Minimax(components=detailed) if is_minimax else Structure(),
        )


def _quasi_random(dimension: int, size: int) -> Matrix:
    """Return mirrored Sobol' points with the exact variance, which suit a quadratic's mean."""
    from scipy.stats import qmc  # It is slow to import.

    half = ndtri(qmc.Sobol(dimension, rng=0).random(size // 2))
    if len(half) >= 2 * dimension:
        spreads, axes = np.linalg.eigh(half.T @ half / len(half))
        half = half @ (axes / np.sqrt(spreads)) @ axes.T
    return np.vstack([half, -half])


def _rank_weights(size: int, tail: float, exact: bool) -> Vector:
    """Return weights that pick a quantile. Those of a sample are spread, to smooth it."""
    ranks = np.arange(size)
    if exact:
        return np.asarray(1.0 * (ranks == min(int(tail * size + 1e-9), size - 1)))
    reach = 1 + 1.5 * np.sqrt(size * tail * (1 - tail))
    weights = np.maximum(reach - np.abs(ranks + 0.5 - tail * size), 0)
    return np.asarray(weights / weights.sum())


def _merged(old: Matrix, new: Matrix, tail: float) -> Matrix:
    """Keep old points that are unlike the new ones, or a design could swing between two limits."""
    for point in new:
        reach = _SAME_DIRECTION * np.linalg.norm(point) if tail else 0.0
        old = np.vstack([old[np.linalg.norm(old - point, axis=1) > reach], point])
    return old[-(_MOST_POINTS if tail else _MOST_WORST_POINTS) :]
