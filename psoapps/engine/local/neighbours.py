"""Neighbourhood search over discrete variables."""

from collections.abc import Iterator

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import LeastSquares, Outputs
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.order_moves import reordered, spans_of
from psoapps.engine.local.polish import LocalSearch
from psoapps.engine.scoring import EXACT_TOLERANCE

_NEAR = np.array([1, 2, 3])  # These steps are always tried, and powers of two beyond them.
_LONGEST_STEP = 2**53  # A float tells no larger whole numbers apart.
_MOST_LABELS_TRIED, _MOST_LABELS_SCANNED = 12, 2_000  # Labels have no order, so all are tried.
_PREDICTED, _TRIED = 4_000, 30  # So many combinations are predicted, and the best are evaluated.
_MOST_PREDICTED_NUMBERS = 2_000_000  # This bounds the memory of the predictions.
_REORDERINGS_AT_ONCE, _MOST_REORDERINGS = 32, 1_000  # Annealing makes the thorough search.


def neighbourhood_search(local: LocalSearch, start: Vector, rng: np.random.Generator) -> Best:
    """Return a design near `start` that no small change improves, real or discrete."""
    evaluator, space = local.evaluator, local.evaluator.space
    with evaluator.portion() as best:
        local.polish(start)
        steps = [_reorder] if space.has_orders else []
        if (space.discrete & space.movable & ~space.permuted).any():
            mixed = (space.movable & ~space.discrete).any()
            steps.append(_step_and_polish if mixed else _step_together)
        while best.found and any(step(local, best, rng) for step in steps):
            pass
    evaluator.shortlist.offer(best)
    return best


def scan_catalogues(local: LocalSearch, best: Best, rng: np.random.Generator) -> None:
    """Try every row of each long catalogue. No one order puts all of its similar rows together."""
    space = local.evaluator.space
    long = any(len(variable.labels) > _MOST_LABELS_TRIED for variable in space.variables)
    if long and space.discrete[space.movable].all():
        while _step_together(local, best, rng, _MOST_LABELS_SCANNED):
            pass


def _reorder(local: LocalSearch, best: Best, rng: np.random.Generator) -> bool:
    """Try moves of the permutations until a batch has a better one. Return whether one had."""
    evaluator, space, before = local.evaluator, local.evaluator.space, best.copy()
    moves = min(int((spans_of(space)[:, 1] ** 2).sum()), _MOST_REORDERINGS)
    for _ in range(0, moves, _REORDERINGS_AT_ONCE):
        evaluator.outputs(reordered(best.point, space, rng, _REORDERINGS_AT_ONCE))
        if evaluator.beats(best, before):
            local.polish(best.point)
            return True
    return False


def _step_and_polish(local: LocalSearch, best: Best, rng: np.random.Generator) -> bool:
    """Try each neighbour with the real variables solved again. Return whether one was better."""
    evaluator, space, improved = local.evaluator, local.evaluator.space, False
    moves = list(_single_moves(space, space.numbers(best.point), np.array([1])))
    for index in rng.permutation(len(moves)):
        variable, step = moves[index]
        while True:  # Go on in a direction that pays, with growing strides.
            before, numbers = best.copy(), space.numbers(best.point)
            numbers[variable] += step
            if (
                not space.first_numbers[variable]
                <= numbers[variable]
                <= space.last_numbers[variable]
            ):
                break
            [neighbour] = space.with_numbers(best.point, numbers[None])
            evaluator.shortlist.offer(local.polish(neighbour))
            if not evaluator.beats(best, before):
                break
            improved, step = True, 2 * step
    return improved


def _step_together(
    local: LocalSearch, best: Best, rng: np.random.Generator, most_labels: int = _MOST_LABELS_TRIED
) -> bool:
    """Try single steps, then the combinations that their sums predict to be best.

    Where limits bind, a better design needs one variable raised as others are lowered. There are
    too many such combinations to evaluate, but adding up single effects is nearly free.
    """
    evaluator, space, before = local.evaluator, local.evaluator.space, best.copy()
    centre = space.numbers(best.point)
    reach = min(max(space.counts.max(), np.abs(centre).max()), _LONGEST_STEP)
    far = 2 ** np.arange(2, int(reach).bit_length())
    moves = _single_moves(space, centre, np.append(_NEAR, far), most_labels)
    variables, steps = np.array(list(moves)).T
    shifts = np.zeros((len(steps) + 1, len(centre)))  # The last row stays put.
    shifts[np.arange(len(steps)), variables] = steps
    points, residuals = space.with_numbers(best.point, centre + shifts), None
    if isinstance(evaluator.structure, LeastSquares):  # Residuals add up better than their squares.
        singles, components = evaluator.detailed(points, evaluator.structure.residuals)
        residuals = components.values
    else:
        singles = evaluator.outputs(points)

    width = 1 + sum(each.shape[1] for each in (singles.slacks, residuals) if each is not None)
    count, weights = _PREDICTED, 1 / np.abs(steps)
    if most_labels > _MOST_LABELS_TRIED:
        count, weights = 100 * count, _undominated(evaluator, singles, variables) + 1e-9
    count = min(count, _MOST_PREDICTED_NUMBERS // width)
    chosen = _combinations(variables, weights, count, rng)
    scores = np.empty(count)
    with np.errstate(all="ignore"):
        evaluator.score(_predicted(singles, residuals, chosen), EXACT_TOLERANCE, scores)
    promising = chosen[scores.argsort(kind="stable")[: 10 * _TRIED]]
    _, first = np.unique(promising, axis=0, return_index=True)
    together = shifts[promising[np.sort(first)[:_TRIED]]].sum(axis=1)
    evaluator.outputs(space.with_numbers(before.point, centre + together))
    return evaluator.beats(best, before)


def _single_moves(
    space: Space, numbers: Vector, distances: Indices, most_labels: int = _MOST_LABELS_TRIED
) -> Iterator[tuple[int, int]]:
    """Yield the (variable, step) pairs that stay in range. All of a few labels are neighbours."""
    discrete = (variable for variable in space.variables if variable.discrete)
    for index, (variable, number) in enumerate(zip(discrete, numbers.tolist(), strict=True)):
        if variable.permutation:
            continue
        first, last = float(space.first_numbers[index]), float(space.last_numbers[index])
        unordered = 0 < len(variable.labels) <= most_labels
        for distance in range(1, variable.count) if unordered else distances.tolist():
            for step in (-distance, distance):
                if first <= number + step <= last:
                    yield index, step


def _undominated(evaluator: Evaluator, singles: Outputs, variables: Indices) -> Vector:
    """Return 1 for each move that no other move of its variable dominates, and 0 for the rest."""
    costs = evaluator.sign * singles.objective[:-1, None]
    if singles.slacks is not None:
        costs = np.hstack([costs, -singles.slacks[:-1]])
    kept = np.zeros(len(variables))
    for move, (variable, cost) in enumerate(zip(variables, costs, strict=True)):
        others = costs[variables == variable]
        beaten = ((others <= cost).all(axis=1) & (others < cost).any(axis=1)).any()
        kept[move] = np.isfinite(cost).all() and not beaten
    return kept


def _combinations(
    variables: Indices, weights: Vector, count: int, rng: np.random.Generator
) -> Indices:
    """Draw rows of up to four moves on different variables, padded with the null move."""
    stay = len(variables)
    chances = np.append(weights / weights.sum() * 0.8, 0.2)
    chosen = np.sort(rng.choice(stay + 1, (count, 4), p=chances), axis=1)
    moved = np.append(variables, -1)[chosen]
    chosen[:, 1:][moved[:, 1:] == moved[:, :-1]] = stay
    return np.sort(chosen, axis=1)


def _predicted(singles: Outputs, residuals: Matrix | None, chosen: Indices) -> Outputs:
    def added(values: Matrix) -> Matrix:
        effects = values - values[-1]
        return np.asarray(values[-1] + sum(effects[moves] for moves in chosen.T))

    objective = added(singles.objective) if residuals is None else (added(residuals) ** 2).sum(1)
    return Outputs(objective, None if singles.slacks is None else added(singles.slacks))
