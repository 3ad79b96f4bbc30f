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
_MOST_TRIED = 128  # Chips at each step, since each costs as much as the whole code.
_ROUNDINGS = 8  # Drawn for each walker, of which the best are kept.
_RELAXATION_SHARE = 0.25  # Of the budget.


@dataclass(frozen=True)
class TabuSearch:
    correlator: Correlator
    symbols: int  # How many phases there are.
    codes: Matrix  # Classical ones, as symbols.
    relaxation: Problem  # The same problem with continuous phases.

    def __call__(self, context: SearchContext) -> NoReturn:
        """Search until the budget ends. The evaluator keeps the best code met on the way."""
        evaluator, rng, size = context.evaluator, context.rng, self.correlator.length
        suggested = np.vstack([evaluator.space.decode(context.start[None]), self.codes])
        relaxed = self._relaxed_optimum(context) if self.symbols > 2 else None
        evaluator.begin("refine", "tabu")
        count = min(max(_CHIPS_IN_A_BATCH // size, 1), _MOST_WALKERS)
        lap = 0
        while True:
            if relaxed is None:
                values = rng.integers(np.full(size, self.symbols), size=(count, size)).astype(float)
            else:  # Rounding loses much or little, by chance.
                drawn = self._rounded(np.tile(relaxed, (count * _ROUNDINGS, 1)), rng)
                values = drawn[evaluator.scores(drawn).argsort(kind="stable")[:count]]
            if lap % 2 == 0:
                best = evaluator.best_values
                known = suggested if best is None else np.vstack([best, suggested])
                own = known[np.arange(lap // 2, lap // 2 + max(count // 4, 1)) % len(known)]
                values[: len(own)] = own
            self._walk(context, values, (8 if lap % 4 < 3 else 40) * size)
            lap += 1

    def _relaxed_optimum(self, context: SearchContext) -> Vector | None:
        context.evaluator.begin("refine", "relaxation")
        space, codes = self.relaxation.space, np.asarray(self.relaxation.structure.starts)
        with context.evaluator.aside(self.relaxation, _RELAXATION_SHARE) as relaxed:
            context.basin_hop(relaxed, CodeWalkers(space.encode(codes)), context.rng)
        return relaxed.best_values

    def _rounded(self, phases: Matrix, rng: np.random.Generator) -> Matrix:
        """Round after adding a random constant and linear phase, which alter no sidelobe."""
        length, unit = self.correlator.length, math.tau / self.symbols
        offsets, ramps = rng.random((2, len(phases), 1)) * math.tau
        if self.correlator.periodic:
            ramps = np.rint(ramps / math.tau * length) * math.tau / length
        turned = phases + offsets + ramps * np.arange(length)
        return np.asarray(np.rint(turned / unit) % self.symbols)

    def _walk(self, context: SearchContext, values: Matrix, steps: int) -> None:
        (count, size), rng, unit = values.shape, context.rng, math.tau / self.symbols
        moves = np.arange(1, self.symbols) if self.symbols <= 4 else np.array([-1, 1])
        tried, frozen = min(size, _MOST_TRIED), np.zeros(values.shape, dtype=np.int64)

        def move_costs(first: int, codes: Matrix) -> tuple[Outputs, Matrix]:
            return self.correlator.move_costs(
                codes * unit, first, tried, moves.astype(float) * unit
            )

        for step in range(steps):
            first = int(rng.integers(size - tried + 1)) if tried < size else 0
            _, costs = context.evaluator.detailed(values, partial(move_costs, first))
            thaws = step + 2 + rng.integers(size // 8 + 2, size=count)
            _move(values, costs, first, moves, self.symbols, frozen, step, thaws)


@kernel
def _move(
    values: Matrix, costs: Matrix, first: int, steps: Indices, symbols: int, frozen: Indices,
    now: int, thaws: Indices,
) -> None:  # fmt: skip
    """Each walker takes its best move, even uphill, and then leaves that variable for a while."""
    for walker in range(len(values)):
        lowest, chosen, by = np.inf, -1, 0
        for move in range(len(steps)):
            for j in range(costs.shape[2]):
                if frozen[walker, first + j] <= now and costs[walker, move, j] < lowest:
                    lowest, chosen, by = costs[walker, move, j], first + j, steps[move]
        if chosen >= 0:
            values[walker, chosen] = (values[walker, chosen] + by) % symbols
            frozen[walker, chosen] = thaws[walker]
