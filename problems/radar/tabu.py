"""Tabu search over codes with a few phases, from roundings of the best continuous code."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs, SearchContext
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.walkers import CodeWalkers

_MOST_WALKERS, _CHIPS_IN_A_BATCH = 32, 2_048
_MOST_TRIED = 128  # A step tries only this many chips, since each costs a pass over the code.
_ROUNDINGS = 8  # This many roundings are drawn for each walker, and the best are kept.
_SHORT_WALK, _LONG_WALK = 8, 40  # Steps for each chip. Every fourth restart walks for longer.
_RELAXATION_SHARE = 0.25  # The continuous relaxation gets this share of the budget.


@dataclass(frozen=True)
class TabuSearch:
    correlator: Correlator
    symbols: int  # The number of phases in the alphabet.
    codes: Matrix  # The classical codes to start from, as symbols.
    relaxation: Problem  # The same problem with continuous phases.

    def __call__(self, context: SearchContext) -> NoReturn:
        """Search until the budget ends. The evaluator keeps the best code met on the way."""
        evaluator, rng, size = context.evaluator, context.rng, self.correlator.length
        suggested = np.vstack([evaluator.space.decode(context.start[None]), self.codes])
        relaxed = self._relaxed_optimum(context) if self.symbols > 2 else None
        evaluator.begin("refine", "tabu")
        count = min(max(_CHIPS_IN_A_BATCH // size, 1), _MOST_WALKERS)
        restart = 0
        while True:
            if relaxed is None:
                values = rng.integers(np.full(size, self.symbols), size=(count, size)).astype(float)
            else:  # The loss from rounding varies widely, so draw several.
                drawn = self._rounded(np.tile(relaxed, (count * _ROUNDINGS, 1)), rng)
                values = drawn[evaluator.scores(drawn).argsort(kind="stable")[:count]]
            if restart % 2 == 0:
                best = evaluator.best_values
                known = suggested if best is None else np.vstack([best, suggested])
                rows = (restart // 2 + np.arange(max(count // 4, 1))) % len(known)
                values[: len(rows)] = known[rows]
            self._walk(context, values, (_SHORT_WALK if restart % 4 < 3 else _LONG_WALK) * size)
            restart += 1

    def _relaxed_optimum(self, context: SearchContext) -> Vector | None:
        context.evaluator.begin("refine", "relaxation")
        space, codes = self.relaxation.space, np.asarray(self.relaxation.structure.starts)
        with context.evaluator.for_related_problem(self.relaxation, _RELAXATION_SHARE) as relaxed:
            context.basin_hop(relaxed, CodeWalkers(space.encode(codes)), context.rng)
        return relaxed.best_values

    def _rounded(self, phases: Matrix, rng: np.random.Generator) -> Matrix:
        """Round after adding a random constant and linear phase, which alter no sidelobe."""
        length, unit = self.correlator.length, math.tau / self.symbols
        offsets, ramps = rng.random((2, len(phases), 1)) * math.tau
        if self.correlator.periodic:
            ramps = np.rint(ramps / math.tau * length) * math.tau / length
        rotated = phases + offsets + ramps * np.arange(length)
        return np.asarray(np.rint(rotated / unit) % self.symbols)

    def _walk(self, context: SearchContext, values: Matrix, steps: int) -> None:
        (count, size), rng, unit = values.shape, context.rng, math.tau / self.symbols
        moves = np.arange(1, self.symbols) if self.symbols <= 4 else np.array([-1, 1])
        tried, tabu_until = min(size, _MOST_TRIED), np.zeros(values.shape, dtype=np.int64)
        phase_steps = moves.astype(float) * unit

        def move_costs(first: int, codes: Matrix) -> tuple[Outputs, Matrix]:
            return self.correlator.move_costs(codes * unit, first, tried, phase_steps)

        for step in range(steps):
            first = int(rng.integers(size - tried + 1)) if tried < size else 0
            _, costs = context.evaluator.detailed(values, partial(move_costs, first))
            expiries = step + 2 + rng.integers(size // 8 + 2, size=count)
            _move(values, costs, first, moves, self.symbols, tabu_until, step, expiries)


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
