"""Simulated annealing of permutations, and of any variables beside them, in a batch of chains.

The numbers here were tuned on Taillard's first flow shop, and on random flow shops, tours and
quadratic assignments.
"""

import math

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.order_moves import DRAWS, KINDS, reorder, spans_of
from psoapps.engine.scoring import SEARCH_TOLERANCE

# Few chains make the most of few evaluations, and many make a batch worth its overhead.
_FEWEST_CHAINS, _MOST_CHAINS, _STEPS_PER_CHAIN_SQUARED = 4, 256, 150
_STAGES, _COLD_STAGES = 100, 4  # The temperature is set anew for each stage. The last ones descend.
# The share of uphill moves that is accepted falls from the first of these, to the second divided
# by the number of moves. That needs no knowledge of the objective's scale.
_HOT, _WARM, _LAST_ACCEPTED = 0.15, 0.02, 5.0
_SWEEPS_TO_MELT = 50  # With fewer evaluations for each move, a search has to start cooler.
_PLATEAU_COOLING = 20  # Where level moves are many they do the exploring, and heat only hinders.
_LEFT_BEHIND = 12  # A chain that is this many temperatures above another takes up that one's state.
_GUIDING_STAGES = 50  # Guided moves copy from where the chains stood in so many earlier stages.
_MEMORY, _EVEN_SHARE = 0.8, 0.2  # Kinds of move are drawn by recent success, but for this share.
_OTHER_SHARES = (0.2, 0.6)  # The least and the most of the moves that go to the other variables.
_MOVES_PER_VARIABLE = 20  # Another variable counts as so many moves.
_SMALLEST_STEP, _LARGEST_STEP = 1e-3, 0.5  # Of a real variable, as shares of its range.
_FEASIBLE_SHARE, _PENALTY_FACTOR = 0.4, 1.3  # The penalty rises while fewer chains are feasible.
_ROUNDING = 1e-12  # Energies that differ by less, relatively, are level.
_INSTANT = 1e-6  # No stage takes fewer seconds.
_MOST_NUMBERS = 2_000_000  # A stage is cut into parts, and the guides are thinned, to stay within.


def move_count(evaluator: Evaluator) -> int:
    """Return about how many different moves of one kind there are."""
    space = evaluator.space
    others = int((space.movable & ~space.permuted).sum())
    return int((spans_of(space)[:, 1] ** 2).sum()) + _MOVES_PER_VARIABLE * others


def chains_for(evaluations: int) -> int:
    chains = math.isqrt(evaluations // _STEPS_PER_CHAIN_SQUARED)
    return min(max(chains, _FEWEST_CHAINS), _MOST_CHAINS)


class Annealing:
    """Chains that each make one move for each batch. They hold orders, and not keys."""

    def __init__(self, evaluator: Evaluator, starts: Matrix, rng: np.random.Generator) -> None:
        self._evaluator, self._rng, self._space = evaluator, rng, evaluator.space
        self._spans = spans_of(self._space)
        self._others = np.flatnonzero(self._space.movable & ~self._space.permuted)
        self._rows = self._guides = self._space.inverted(starts)
        self._successes, self._trials = np.zeros((2, KINDS * len(self._spans)))
        self._objective = self._violation = np.full(len(starts), np.inf)
        self._temperature, self._penalty = 0.0, math.nan
        self.level_share = 0.0  # The share of the latest moves that changed nothing.

    def run(self, evaluations: int, melt: bool, in_time: float = math.inf) -> None:
        """Cool over this many evaluations, or over the time that is left if that ends first.

        `in_time` is a guess at the evaluations that the time allows. Unless they `melt`, the
        starts keep their outline.
        """
        count, moves, budget = len(self._rows), move_count(self._evaluator), self._evaluator.budget
        expected, began = max(int(min(evaluations, in_time)), 1), budget.clock()
        self._objective, self._violation = self._measure(self._rows)
        steps = max(math.ceil(evaluations / count) - 1, 1)
        stages = max(min(_STAGES, (math.ceil(expected / count) - 1) // 2), 1)
        first = (_HOT if melt else _WARM) * min(expected / (_SWEEPS_TO_MELT * moves), 1)
        last = min(_LAST_ACCEPTED / moves, first / _LAST_ACCEPTED)
        made = 1  # The steps of the latest stage. Measuring the starts was one.
        for number in range(1, stages + 1):
            planned, now = steps // stages + (number <= steps % stages), budget.clock()
            seconds = budget.seconds_left / (stages - number + 1)
            made = max(int(min(planned, made * seconds / max(now - began, _INSTANT))), 1)
            rises, began = self._stage(made), now
            accepted = first * (last / first) ** (number / stages)
            accepted /= 1 + _PLATEAU_COOLING * self.level_share
            is_cold = number >= stages * (1 - _COLD_STAGES / _STAGES)
            self._temperature = 0.0 if is_cold else _temperature_for(rises, accepted)
            self._adjust_penalty()
            kept = min(count * _GUIDING_STAGES, max(_MOST_NUMBERS // len(self._space), count))
            self._guides = np.vstack([self._guides, self._rows])[-kept:]

    def _stage(self, steps: int) -> Vector:
        """Make so many moves in each chain. Return the rises in energy that reorderings brought."""
        rng, count, kinds = self._rng, len(self._rows), len(self._trials)
        steps_at_once = max(_MOST_NUMBERS // (count * DRAWS), 1)
        for done in range(0, steps, steps_at_once):
            shape = (min(steps_at_once, steps - done), count)
            moves = rng.choice(kinds + 1, shape, p=self._chances())
            draws, allowed = rng.random((*shape, DRAWS)), rng.exponential(self._temperature, shape)
            changes = np.array(list(map(self._step, moves, draws, allowed)))
        changes, moves = changes[moves < kinds], moves[moves < kinds]
        self._successes = _MEMORY * self._successes + np.bincount(moves, changes < 0, kinds)
        self._trials = _MEMORY * self._trials + np.bincount(moves, minlength=kinds)
        self.level_share = float((changes == 0).mean()) if len(changes) else self.level_share
        return np.asarray(changes[(changes > 0) & np.isfinite(changes)])

    def _chances(self) -> Vector:
        """Return the chance of each kind of reordering, and then that of any other move."""
        rates = (self._successes + _ROUNDING) / (self._trials + 1)
        chances = _EVEN_SHARE / len(rates) + (1 - _EVEN_SHARE) * rates / rates.sum()
        share = len(self._others) / self._space.movable.sum()
        share = np.clip(share, *_OTHER_SHARES) if share else 0.0
        return np.append((1 - share) * chances, share)

    def _step(self, moves: Indices, draws: Matrix, allowed: Vector) -> Vector:
        """Try one move in each chain, and return the changes in energy."""
        rows = reorder(self._rows, self._spans, moves, draws, self._guides)
        if len(self._others):
            chains = np.flatnonzero(moves == len(self._trials))
            rows[chains] = self._shifted(rows[chains], draws[chains])
        objective, violation = self._measure(rows)
        before = self._energy(self._objective, self._violation)
        after = self._energy(objective, violation)
        with np.errstate(invalid="ignore"):
            changes = after - before  # NaN leads from one failed point to another, and is taken.
            changes[np.abs(changes) < _ROUNDING * np.abs(before)] = 0
        taken = ~(changes > allowed)
        self._rows = np.where(taken[:, None], rows, self._rows)
        self._objective = np.where(taken, objective, self._objective)
        self._violation = np.where(taken, violation, self._violation)
        energies = np.where(taken, after, before)
        worst, other = energies.argmax(), int(draws[0, 3] * len(rows))
        if energies[worst] > energies[other] + _LEFT_BEHIND * self._temperature:
            for state in (self._rows, self._objective, self._violation):
                state[worst] = state[other]
        return changes

    def _shifted(self, rows: Matrix, draws: Matrix) -> Matrix:
        """Move one of the other variables in each row. A discrete one wraps round its range."""
        space, box = self._space, self._space.box
        columns = self._others[(draws[:, 0] * len(self._others)).astype(int)]
        least = np.full(len(space), _SMALLEST_STEP)
        least[space.discrete] = np.maximum(1 / space.counts, _SMALLEST_STEP**2)
        shares = least[columns] * (_LARGEST_STEP / least[columns]) ** draws[:, 1]
        chains, lower, width = np.arange(len(rows)), box.lower[columns], box.width[columns]
        moved = rows[chains, columns] + np.where(draws[:, 2] < 0.5, -width, width) * shares
        wraps = (space.discrete | space.periodic)[columns]
        rows[chains, columns] = np.where(wraps, lower + (moved - lower) % width, moved)
        return np.clip(rows, box.lower, box.upper)

    def _measure(self, rows: Matrix) -> tuple[Vector, Vector]:
        """Return the objective to minimise, which is infinite on failure, and the violation."""
        evaluator = self._evaluator
        outputs, scores = evaluator.evaluate(self._space.inverted(rows))
        failed = np.isinf(scores)
        objective = np.where(failed, np.inf, evaluator.sign * outputs.objective)
        if outputs.slacks is None:
            return objective, np.zeros(len(rows))
        slacks = outputs.slacks if evaluator.weights is None else outputs.slacks * evaluator.weights
        misses = np.where(
            evaluator.equalities, np.abs(slacks) - SEARCH_TOLERANCE, -slacks - _ROUNDING
        )
        violation = np.where(failed, 0.0, np.maximum(misses, 0).sum(axis=1))
        if math.isnan(self._penalty) and violation.any():
            # At first a usual violation costs as much as the objective's spread.
            self._penalty = (np.ptp(objective[~failed]) or 1.0) / violation[violation > 0].mean()
        return objective, violation

    def _energy(self, objective: Vector, violation: Vector) -> Vector:
        return objective if math.isnan(self._penalty) else objective + self._penalty * violation

    def _adjust_penalty(self) -> None:
        """Keep the chains near the edge of the feasible set, where the best orders usually lie."""
        too_few = (self._violation == 0).mean() < _FEASIBLE_SHARE
        self._penalty *= _PENALTY_FACTOR if too_few else 1 / _PENALTY_FACTOR


def reheat(evaluator: Evaluator, start: Vector, rng: np.random.Generator, sweeps: int) -> Best:
    """Anneal from a point, with so many evaluations for each move, if the budget has them."""
    space = evaluator.space
    share = 0.5 if (space.movable & ~space.permuted).any() else 1.0  # A polish needs the rest.
    length = max(min(sweeps * move_count(evaluator), int(share * evaluator.remaining)), 1)
    with evaluator.portion(length, share) as best:
        best.point = start
        Annealing(evaluator, np.tile(start, (chains_for(length), 1)), rng).run(length, melt=False)
    return best


def _temperature_for(rises: Vector, accepted: float) -> float:
    """Return the temperature at which this share of such rises would be accepted."""
    if not len(rises):
        return 0.0
    sample = rises[-2_000:]  # More would add little but time.
    ladder = np.geomspace(sample.min() / 20, sample.max(), 60)
    shares = np.exp(-sample[:, None] / ladder).mean(axis=0)
    return float(np.exp(np.interp(accepted, shares, np.log(ladder))))
