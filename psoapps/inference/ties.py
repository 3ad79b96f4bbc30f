"""A choice among optima that fit equally well, so that it does not depend on the seed."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.multistart import descend_from
from psoapps.inference.curves import Curves
from psoapps.inference.problem import EstimationProblem

_MAY_TIE, _TIED = 0.01, 2e-4  # Gaps in log-likelihood, before and after a precise descent.
_EQUIVALENT = 1e-7  # A symmetry changes the log-likelihood by no more than rounding does.
_MOST_PAIRED = 12  # Signs are also flipped in pairs, among so many.
_AS_SMOOTH = 1.2  # Curves within this factor of the least total variation count as equally smooth.


def choose_optimum(
    fit: EstimationProblem,
    evaluator: Evaluator,
    curves: Curves,
    point: Vector,
    others: Sequence[Vector],
) -> tuple[Vector, Sequence[Vector]]:
    """Return the optimum to report in place of the search's `point`, and the others."""
    space = fit.space
    if fit.is_curve:
        point, others = _without_aliases(fit, evaluator, point, others)
    if others:
        point, others = _break_ties(evaluator, point, others, curves.variation)
    if not fit.is_curve or fit.model.constraints:
        return point, others
    points = np.array([point, *others])
    values = space.decode(points)
    simpler = np.array([_simplest_equivalent(fit, each) for each in values])
    point, *others = np.where(simpler == values, points, space.encode(simpler))
    return point, others


def _without_aliases(
    fit: EstimationProblem, evaluator: Evaluator, point: Vector, others: Sequence[Vector]
) -> tuple[Vector, Sequence[Vector]]:
    """Keep to waves that the rows can resolve, if they fit as well."""
    space, unaliased = fit.space, fit.curve_starts.unaliased
    [values] = space.decode(point[None])
    if len(slower := unaliased(values)):
        with evaluator.portion() as end:
            descend_from(evaluator, space.encode(slower), precise=True)
        if not end.score < evaluator.scores(point[None])[0] + _MAY_TIE:
            return point, others
        point = end.point
    return point, [each for each in others if not len(unaliased(space.decode(each[None])[0]))]


def _break_ties(
    evaluator: Evaluator,
    point: Vector,
    others: Sequence[Vector],
    variation: Callable[[Matrix], Vector],
) -> tuple[Vector, list[Vector]]:
    """Return the chosen optimum, and the others.

    A smooth curve comes before its aliases, which oscillate between the samples. Then comes the
    point nearest the user's start, or else the middle of the range.
    """
    space, points = evaluator.space, np.array([point, *others])
    scores = evaluator.scores(points)
    tied = np.flatnonzero(np.abs(scores - scores[0]) < _MAY_TIE)
    start, usual = space.encode(space.start[None])[0], space.usual
    middle = np.where(np.isnan(start), usual.lower + usual.width / 2, start)
    weights = np.where(np.isnan(start), 1, 100) / np.where(space.movable, usual.width, 1)
    distances = np.linalg.norm((points[tied] - middle) * weights, axis=1)
    variations = variation(space.decode(points[tied]))
    order = np.lexsort([distances, np.maximum(variations, _AS_SMOOTH * variations.min())])
    for index in tied[order[:3]]:
        if not index:
            break
        with evaluator.portion() as end:
            descend_from(evaluator, points[index][None], precise=True)
        if abs(end.score - scores[0]) < _TIED:
            return end.point, list(np.delete(points, index, axis=0))
    return point, list(others)


def _simplest_equivalent(fit: EstimationProblem, values: Vector) -> Vector:
    """Undo what symmetry leaves to chance: whole turns of a phase, and signs that don't matter.

    A value goes to the sign and the turn of its start, and is positive if it has none.
    """
    space, evaluate = fit.space, fit.problem(as_likelihood=True).evaluate
    phases = fit.curve_starts.phases
    signs = np.where(space.start < 0, -1, 1)
    flips = np.flatnonzero((values * signs < 0) & ~phases).tolist()
    centres = np.where(space.start <= 0, space.start, np.fmax(space.start, np.pi))

    def with_flips(chosen: Sequence[int]) -> Iterator[Vector]:
        flipped = values * np.where(np.isin(np.arange(len(values)), chosen), -1, 1)
        for sign, turn in product((1, -1), (0, np.pi)) if phases.any() else [(1, 0)]:
            wrapped = (sign * flipped + turn - centres + np.pi) % (2 * np.pi) + centres - np.pi
            unchanged = (sign, turn) == (1, 0) and np.abs(flipped - centres) <= np.pi
            yield np.where(phases & ~np.asarray(unchanged), wrapped, flipped)

    [least] = evaluate(values[None]).objective
    for chosen in [[], *zip(flips), *combinations(flips[:_MOST_PAIRED], 2)]:
        if any(values[index] * signs[index] > 0 for index in chosen):
            continue  # An earlier change has flipped it.
        trials = np.array(list(with_flips(chosen)))
        trials = trials[((trials >= space.lower) & (trials <= space.upper)).all(axis=1)]
        if len(trials):
            same = np.abs(evaluate(trials).objective - least) < _EQUIVALENT
            if same.any():
                values = trials[same.argmax()]
    return values
