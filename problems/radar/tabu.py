"""Tabu search over codes with a few phases, from roundings of the best continuous code."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.problem import Problem
from psoapps.core.structure import Evaluating, Outputs, PNorm, SearchContext
from psoapps.problems.radar import binary_walk
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.filter_design import with_best_filters, with_inverse_filters
from psoapps.problems.radar.objective import CodeObjective

_MOST_WALKERS, _CHIPS_IN_A_BATCH = 32, 2_048
_MOST_TRIED = 128  # A step tries only this many chips, since each costs a pass over the code.
_MOST_TRIED_WITH_FILTERS = 32  # Each then costs a filter.
_ROUNDINGS = 8  # This many roundings are drawn for each walker, and the best are kept.
_SHORT_WALK, _LONG_WALK = 8, 40  # Steps for each chip. Every fourth round walks for longer.
_RELAXATION_SHARE = 0.25  # The continuous relaxation gets this share of the budget.
_BINARY_WALK, _BINARY_WORK = 300, 50_000_000  # Steps for each chip; lags times chips in one call.
_PRESSURE_STEP, _PRESSURES = 1.05, (1e-3, 1e6)  # The notch's weight rises while it is missed.
_WORTH_A_FILTER = 1.1  # A code this near the best, by its inverse filter, gets its best filter.

# It takes the walkers, a code and its first chip to try. It returns their scores and move costs.
MoveCosts = Callable[[Matrix, int, int], tuple[Vector, Matrix]]


@dataclass(frozen=True)
class Alphabet:
    """The moves of a tabu walk over codes whose phases are `symbols` evenly spaced ones."""

    symbols: int
    codes: int
    length: int

    @property
    def unit(self) -> float:
        return math.tau / self.symbols

    @cached_property
    def moves(self) -> Indices:
        return np.arange(1, self.symbols) if self.symbols <= 4 else np.array([-1, 1])

    @property
    def phase_steps(self) -> Vector:
        return np.asarray(self.moves * self.unit, dtype=float)

    def walk(
        self, values: Matrix, steps: int, tried: int, costs_of: MoveCosts, rng: np.random.Generator
    ) -> tuple[Matrix, Vector]:
        """Move the walkers in place, and return the best codes that each met, with their scores."""
        size, tabu_until = values.shape[1], np.zeros(values.shape, dtype=np.int64)
        best, lowest = values.copy(), np.full(len(values), np.inf)
        for step in range(steps):
            code, first = step % self.codes, int(rng.integers(self.length - tried + 1))
            scores, costs = costs_of(values, code, first)
            better = scores < lowest
            best[better], lowest[better] = values[better], scores[better]
            expiries = step + 2 + rng.integers(size // 8 + 2, size=len(values))
            at = code * self.length + first
            _move(values, costs, at, self.moves, self.symbols, tabu_until, step, expiries)
        return best, lowest


@dataclass(frozen=True)
class TabuSearch:
    objective: CodeObjective
    alphabet: Alphabet
    starts: Callable[[], Matrix]  # It returns good codes as symbols, without their filters.
    relaxation: Problem  # The same problem with continuous phases.

    def __call__(self, context: SearchContext) -> NoReturn:
        """Search until the budget ends. The evaluator keeps the best code met on the way."""
        evaluator, rng, size = context.evaluator, context.rng, self.objective.phase_count
        known = np.vstack([evaluator.space.decode(context.start[None])[:, :size], self.starts()])
        if self._is_plain_binary:
            self._walk_binary(evaluator, known, rng)
        # Binary codes are too far from continuous ones for rounding to help.
        relaxed = self._relaxed_optimum(context) if self.alphabet.symbols > 2 else None
        evaluator.begin("refine", "tabu")
        affordable = evaluator.remaining // (_SHORT_WALK * size)  # Each must finish a walk.
        walkers, lowest = max(min(_CHIPS_IN_A_BATCH // size, _MOST_WALKERS, affordable), 1), np.inf
        for turn in count():
            if relaxed is None:
                values = rng.integers(self.alphabet.symbols, size=(walkers, size)).astype(float)
            else:  # The loss from rounding varies widely, so draw several.
                drawn = self._rounded(np.tile(relaxed, (walkers * _ROUNDINGS, 1)), rng)
                values = drawn[self._scores(evaluator, drawn).argsort(kind="stable")[:walkers]]
            if turn % 2 == (walkers == 1 and relaxed is not None):  # A lone one rounds first.
                rows = (turn // 2 + np.arange(max(walkers // 4, 1))) % len(known)
                values[-len(rows) :] = known[rows]
            if self.objective.mismatch:
                best, score = self._walk_with_filters(evaluator, values, turn, lowest, rng)
            else:
                steps = (_SHORT_WALK if turn % 4 < 3 else _LONG_WALK) * size
                ends, scores = self._walk_matched(evaluator, values, steps, rng)
                best, score = ends[scores.argmin()], scores.min()
            if score < lowest:
                known[0], lowest = best, score
        raise AssertionError

    @cached_property
    def _matched(self) -> Correlator:
        return self.objective.correlator.matched

    @property
    def _is_plain_binary(self) -> bool:
        objective, correlator = self.objective, self.objective.correlator
        extras = objective.notch or objective.mismatch or correlator.doppler or correlator.codes > 1
        return self.alphabet.symbols == 2 and not extras

    def _relaxed_optimum(self, context: SearchContext) -> Vector | None:
        context.evaluator.begin("refine", "relaxation")
        search, starts = self.relaxation.structure.own_search, self.relaxation.structure.starts
        assert search is not None
        assert starts is not None
        with context.evaluator.for_related_problem(self.relaxation, _RELAXATION_SHARE) as relaxed:
            search(replace(context, evaluator=relaxed, start=starts[0]))
        values = relaxed.best_values
        return None if values is None else values[: self.objective.phase_count]

    def _rounded(self, phases: Matrix, rng: np.random.Generator) -> Matrix:
        """Round after adding random constant and linear phases, which alter no sidelobe."""
        length, codes = self.alphabet.length, phases.reshape(len(phases), self.alphabet.codes, -1)
        offsets = rng.random((*codes.shape[:2], 1)) * math.tau
        ramps = rng.random((len(phases), 1, 1)) * (0 if self.objective.notch else math.tau)
        if self.objective.correlator.periodic:
            ramps = np.rint(ramps / math.tau * length) * math.tau / length
        rotated = (codes + offsets + ramps * np.arange(length)).reshape(phases.shape)
        return np.asarray(np.rint(rotated / self.alphabet.unit) % self.alphabet.symbols)

    def _scores(self, evaluator: Evaluating, codes: Matrix) -> Vector:
        """Evaluate codes, through their inverse filters if the problem has filters."""
        if self.objective.mismatch is None:
            return evaluator.scores(codes)
        rows = with_inverse_filters(self.objective, codes * self.alphabet.unit)
        rows[:, : codes.shape[1]] = codes
        return evaluator.scores(rows)

    def _walk_matched(
        self, evaluator: Evaluating, values: Matrix, steps: int, rng: np.random.Generator
    ) -> tuple[Matrix, Vector]:
        objective, notch, unit = self.objective, self.objective.notch, self.alphabet.unit
        tried, phase_steps = min(self.alphabet.length, _MOST_TRIED), self.alphabet.phase_steps
        pressure = np.ones(len(values))

        def costs_of(codes: Matrix, code: int, first: int) -> tuple[Vector, Matrix]:
            chips, slacks = objective.chips(codes * unit), None
            sidelobes, costs = self._matched.move_costs(chips, code, first, tried, phase_steps)
            if notch is not None:
                spectra = notch.spectra(chips)
                slacks, own = notch.slacks(spectra), (chips[:, code], spectra[:, code])
                pressure[:] *= np.where(slacks[:, 0] < 0, _PRESSURE_STEP, 1 / _PRESSURE_STEP)
                pressure.clip(*_PRESSURES, out=pressure)
                weights = pressure * (costs.min(axis=(1, 2)) + 1)
                costs += weights[:, None, None] * notch.move_costs(*own, first, tried, phase_steps)
            # The walk has just evaluated these codes, so the evaluator only counts and ranks them.
            scores = evaluator.evaluate(objective.with_mismatches(codes), _known(sidelobes, slacks))
            return scores[1], costs

        return self.alphabet.walk(values, steps, tried, costs_of, rng)

    def _walk_with_filters(
        self,
        evaluator: Evaluating,
        values: Matrix,
        turn: int,
        lowest: float,
        rng: np.random.Generator,
    ) -> tuple[Vector, float]:
        """Walk on from the code with the best inverse filter. A good end gets its best filter."""
        alphabet, size = self.alphabet, values.shape[1]
        if turn or self.objective.notch:  # A short run needs its first filter soon.
            ends, _ = self._walk_matched(evaluator, values.copy(), 2 * size, rng)
            values = np.vstack([values, ends])
        start = values[[self._scores(evaluator, values).argmin()]]
        tried = min(alphabet.length, _MOST_TRIED_WITH_FILTERS)

        def costs_of(codes: Matrix, code: int, first: int) -> tuple[Vector, Matrix]:
            changes = np.kron(
                alphabet.moves[:, None], np.eye(tried, size, code * alphabet.length + first)
            )
            scores = self._scores(
                evaluator, np.vstack([codes, (codes + changes) % alphabet.symbols])
            )
            return scores[:1], scores[1:].reshape(1, -1, tried)

        [best], [score] = alphabet.walk(start, 2 * size if turn else 1, tried, costs_of, rng)

        def p_norm(rows: Matrix, p: int) -> PNorm:
            point = np.hstack([best[None], rows[:, size:]])
            return evaluator.detailed(point, lambda _: self.objective.p_norm(rows, p))[1]

        notch, chips = self.objective.notch, self.objective.chips(best[None] * alphabet.unit)
        feasible = notch is None or notch.level_on_grid_db(chips[0]) <= notch.depth_db
        if feasible and score < _WORTH_A_FILTER * lowest and score != lowest:
            with_best_filters(self.objective, best * alphabet.unit, p_norm)
        return best, score

    def _walk_binary(
        self, evaluator: Evaluating, known: Matrix, rng: np.random.Generator
    ) -> NoReturn:
        evaluator.begin("refine", "tabu")
        correlator, n = self._matched, self.alphabet.length
        lags = np.arange(correlator.lags[0], correlator.lags[1] + 1)
        lags = np.unique(np.minimum(lags, n - lags)) if correlator.periodic else lags
        tried, best, lowest = min(n, _MOST_TRIED), np.ones(n), np.inf
        in_a_call = max(_BINARY_WORK // (len(lags) * tried), n)
        for turn in count():
            bits = known[turn // 2 % len(known)] if turn % 2 == 0 else rng.integers(2, size=n)
            signs, left = 1 - 2 * bits.astype(float), _BINARY_WALK * n
            while left:
                steps = min(left, in_a_call, max(evaluator.remaining - 1, 1))
                evaluator.spend(steps - 1)  # Each step is one evaluation, of a code and its moves.
                firsts, tenures = (
                    rng.integers(n - tried + 1, size=steps),
                    1 + rng.integers(n // 8 + 2, size=steps),
                )
                kind = lags, correlator.periodic, correlator.peak
                lowest = binary_walk.walk(signs, best, lowest, *kind, firsts, tried, tenures)
                evaluator.scores((1 - best[None]) / 2)
                left -= steps
        raise AssertionError


def _known(objective: Vector, slacks: Matrix | None) -> Callable[[Matrix], Outputs]:
    return lambda rows: Outputs(
        objective[: len(rows)], None if slacks is None else slacks[: len(rows)]
    )


@kernel
def _move(
    values: Matrix,
    costs: Matrix,
    first: int,
    steps: Indices,
    symbols: int,
    tabu_until: Indices,
    now: int,
    expiries: Indices,
) -> None:
    """Make each walker's best allowed move, even uphill, and make that chip tabu for a time."""
    for walker in range(len(values)):
        lowest, chosen, by = np.inf, -1, 0
        for move in range(len(steps)):
            for j in range(costs.shape[2]):
                if tabu_until[walker, first + j] <= now and costs[walker, move, j] < lowest:
                    lowest, chosen, by = costs[walker, move, j], first + j, steps[move]
        if chosen >= 0:
            values[walker, chosen] = (values[walker, chosen] + by) % symbols
            tabu_until[walker, chosen] = expiries[walker]
