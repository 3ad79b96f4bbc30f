"""Ways to find good designs that prove nothing: restarts, dives, hops and neighbourhoods."""

import math
from collections.abc import Iterator
from copy import deepcopy
from itertools import count, islice

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.program import PRODUCT
from psoapps.engine.algebraic.bounding import Bounding
from psoapps.engine.algebraic.descents import FROM_AFAR, PRECISE, ROUGH, Descents
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.algebraic.relaxation import Refinements
from psoapps.engine.best import Best
from psoapps.engine.local.sweep import SWEEP_EVALUATIONS_PER_VARIABLE, suits_a_sweep, sweep

_DECADES = 4  # Half of the random starts spread each variable over so many decades of its range.
_OPEN_REACH = 100.0
_WHOLE = 1e-3  # A relaxed integer this near to a whole number is not fractional.
_FIXED_AT_ONCE = 0.25  # The share of the fractional integers that a dive fixes between descents.
_MOST_DIVE_STEPS, _MOST_SWEPT = 30, 300
_NEIGHBOURHOOD_NODES, _NEIGHBOURHOOD_ROUNDS = 200, 2
_EASY, _ADAPTATION = 0.15, 1.15  # Neighbourhoods grow while they take less work than this.


class Heuristics:
    def __init__(self, descents: Descents, ranges: Ranges, rng: np.random.Generator) -> None:
        self._descents, self._program, self._ranges = descents, descents.program, ranges
        self._evaluator, self._rng = descents.evaluator, rng
        self.integers = self._program.integers[~ranges.fixed[self._program.integers]]
        self._relaxed: Vector | None = None  # The last end of a descent with real integers.
        self._free_share = 0.4

    def random_start(self) -> Vector:
        """Return the nodes at random values within the tightened ranges."""
        space, rng = self._descents.space, self._rng
        lower, upper = (each[: len(space)] for each in self._ranges)
        origin = np.clip(0, lower, upper)
        reach = np.maximum(_OPEN_REACH, np.nan_to_num(10 * np.abs(space.start)))
        low = np.where(np.isfinite(lower), lower, origin - reach)
        values = low + rng.random(len(space)) * (
            np.where(np.isinf(upper), origin + reach, upper) - low
        )
        shrunk = space.log | (rng.random() < 0.5)
        decades = _DECADES * rng.random(len(space)) * rng.choice([0.5, 1])
        values = np.where(
            shrunk & ~space.discrete, origin + (values - origin) / 10**decades, values
        )
        return self._descents.nodes_at(space.encode(values[None])[0])

    def restart(self, z: Vector) -> Best:
        """Descend from a point, and dive from there if there are integers."""
        with self._evaluator.portion() as end:
            if len(self.integers):
                self._dive(z, self._ranges)
            else:
                self._descents.complete(z, FROM_AFAR)
        return end

    def _dive(self, z: Vector, ranges: Ranges) -> None:
        """Relax the integers, and round a few at a time, with a descent after each few."""
        descents, integers = self._descents, self.integers
        for step in range(_MOST_DIVE_STEPS):
            end = descents.descend(z, ranges, ROUGH if step else ROUGH._replace(barrier=0.1))
            if end is None or end.violation > _WHOLE:
                break
            z = end.z
            self._relaxed = self._relaxed if step else z
            if step and z[self._program.objective] > descents.incumbent:
                return
            distances = np.abs(z[integers] - np.rint(z[integers]))
            fractional = integers[distances > _WHOLE]
            if not len(fractional):
                break
            # Rounding up switches something on, which decides more than switching one off.
            ups = z[fractional] % 1 + self._rng.normal(0, 0.15, len(fractional))
            most = math.ceil(_FIXED_AT_ONCE * len(fractional))
            for index in np.argsort(-ups)[:most]:
                node, up = fractional[index], ups[index] > 0.35 or index == ups.argmax()
                if (narrowed := self._rounded(ranges, node, z[node], up)) is None:
                    return
                ranges = narrowed
        descents.complete(np.clip(z, *ranges))

    def _rounded(self, ranges: Ranges, node: int, value: float, up: bool) -> Ranges | None:
        """Fix an integer by rounding one way, or the other way if that leaves no design."""
        for whole in (math.ceil(value), math.floor(value))[:: 1 if up else -1]:
            allowed = np.clip(whole, ranges.lower[node], ranges.upper[node])
            if narrowed := self._descents.tightened(ranges.limiting(node, allowed, allowed)):
                return narrowed
        return None

    def hops(self) -> Iterator[None]:
        """Move a few variables of the best design, and descend again."""
        program, rng, evaluator = self._program, self._rng, self._evaluator
        affordable = SWEEP_EVALUATIONS_PER_VARIABLE * len(evaluator.space) < evaluator.remaining / 2
        if affordable and len(evaluator.space) <= _MOST_SWEPT and suits_a_sweep(evaluator):
            for point in sweep(evaluator, evaluator.best.point, rng):
                self._descents.complete(self._descents.nodes_at(point), PRECISE)
        while True:
            z = self._descents.nodes_at(self._evaluator.best.point)
            if len(self.integers) and rng.random() < 0.75:
                freed = self._related(self.integers, rng.integers(2, 4 + len(self.integers) // 3))
                ranges = self._fixing_all_but(self.integers, freed, z)
                moved = freed[0]
                lower, upper = ranges.lower[moved], ranges.upper[moved]
                value = z[moved] + (
                    1 if z[moved] <= lower else -1 if z[moved] >= upper else rng.choice([-1, 1])
                )
                if narrowed := self._descents.tightened(ranges.fixing(freed[:1], value)):
                    self._dive(z, narrowed)
            else:
                variables = np.flatnonzero(program.is_variable & ~program.whole)
                moved = self._related(variables, rng.integers(1, 3 + len(variables) // 3))
                z[moved] = self.random_start()[moved]
                self._descents.complete(z, FROM_AFAR._replace(barrier=10 ** rng.uniform(-4, -1)))
            yield

    def neighbourhoods(self, refinements: Refinements) -> Iterator[None]:
        """Fix part of a good design, and solve for the rest by branch and bound."""
        descents, program = self._descents, self._program
        for turn in count():
            z, ranges = descents.nodes_at(self._evaluator.best.point), self._ranges
            known = descents.incumbent < math.inf
            if not known or (turn % 4 == 3 and self._relaxed is not None):
                z = self.random_start() if self._relaxed is None else self._relaxed
                z, known = np.where(program.whole, np.rint(z), z), False
            by_cover = (not known or turn % 2 or not len(self.integers)) and not program.is_linear
            if by_cover:
                cover = self._cover()
                freed = self._related(cover, self._rng.integers(1 + len(cover) // 3))
                # A whole factor one step away often opens up other choices of its partners.
                steps = self._rng.choice([-1, 1], len(cover)) * program.whole[cover]
                z[cover] += steps * (self._rng.random(len(cover)) * len(cover) < turn % 3)
                ranges = self._fixing_all_but(cover, freed, z)
            elif len(self.integers):
                freed = self._related(self.integers, 2 + int(self._free_share * len(self.integers)))
                ranges = self._fixing_all_but(self.integers, freed, z)
            own, before = Refinements(deepcopy(refinements.tangents)), descents.work
            bounding = Bounding(descents, ranges, self._rng, None, own)
            bounding.nodes = _NEIGHBOURHOOD_NODES
            for _ in islice(bounding.rounds(), _NEIGHBOURHOOD_ROUNDS):
                pass
            if not by_cover:
                easy = descents.work - before < _EASY * max(1, len(z) / 500)
                self._free_share = min(self._free_share * _ADAPTATION ** (1 if easy else -1), 0.9)
            yield

    def _fixing_all_but(self, nodes: Indices, freed: Indices, z: Vector) -> Ranges:
        fixed = np.setdiff1d(nodes, freed)
        return self._ranges.fixing(fixed, np.clip(z, *self._ranges)[fixed])

    def _cover(self) -> Indices:
        """Return nodes, chosen with some chance, that make every product linear once fixed."""
        program, (lower, upper) = self._program, self._ranges
        starts, arguments = program.tape.starts, program.tape.arguments
        products = np.flatnonzero(program.tape.kinds == PRODUCT)
        pairs = np.column_stack([arguments[starts[products]], arguments[starts[products] + 1]])
        exact = (program.whole & (upper - lower <= 1)) | self._ranges.fixed
        pairs, cover = pairs[~exact[pairs].any(axis=1)].tolist(), set[int]()
        # Colouring the factors alternately finds either side of a pooling or cutting problem.
        partners: dict[int, list[int]] = {}
        for a, b in pairs:
            partners.setdefault(a, []).append(b)
            partners.setdefault(b, []).append(a)
        free, flip = set[int](), self._rng.random() < 0.5
        order = sorted(partners, key=lambda a: len(partners[a]) + 1.5 * self._rng.random())
        for node in order[::-1] if flip else order:
            if node not in cover:
                free.add(node)
                cover.update(partners[node])
        return np.array(sorted(cover), dtype=np.int64)

    def _related(self, nodes: Indices, wanted: int | np.integer) -> Indices:
        """Return some of the nodes: random ones, or those that share rows with a random one."""
        program, rng = self._program, self._rng
        if rng.random() < 0.4 or len(nodes) < 2 or not len(program.rows):
            return rng.permutation(nodes)[:wanted]
        incidence = self._descents.incidence
        spread = np.zeros(incidence.shape[1])
        spread[rng.choice(nodes)] = 1
        nearness = spread.copy()
        for _ in range(4):
            spread = incidence.T @ (rng.random(incidence.shape[0]) * (incidence @ spread))
            nearness += spread / (2 * spread.max() or 1)
        order = np.argsort(-nearness[nodes] * rng.uniform(0.5, 1, len(nodes)), kind="stable")
        return np.asarray(nodes[order[:wanted]])
