"""The marginal likelihood of many subjects, whose blocks are spread over threads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Derivatives, Outputs
from psoapps.engine.budget import Budget
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.population.modes import Modes, find_modes
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.quadrature import QuadratureRule, marginal
from psoapps.inference.population.sampling import ImportanceSample, Shape, importance_sample
from psoapps.inference.population.subjects import SubjectBlock

Found = TypeVar("Found")
_MOST_DRAWS_FOR_A_SHAPE = 512
_FARTHEST_START = 10.0  # In sds. A predicted mode beyond this is an artefact of the linearisation.


@dataclass
class BlockState:
    """A block of subjects, with what is known of their random effects."""

    block: SubjectBlock
    rng: np.random.Generator
    shape: Shape
    rule: QuadratureRule
    modes: Modes


# It maps a function over the blocks, as `map` does or a thread pool's.
BlockMap = Callable[..., Iterable[Any]]


class MarginalLikelihood:
    """An approximation that `adapt` centres on some values, and that is smooth around them."""

    def __init__(
        self,
        problem: PopulationProblem,
        blocks: Sequence[SubjectBlock],
        values: Vector,
        rng: np.random.Generator,
        budget: Budget,
        block_map: BlockMap = map,
    ) -> None:
        self.problem, self.budget, self._map = problem, budget, block_map
        population, size = problem.population(values), len(problem.effects)

        def first_state(block: SubjectBlock, own: np.random.Generator) -> BlockState:
            budget.check_clock()
            modes = find_modes(block, population, np.zeros((len(block), size)), own)
            shape, rule = Shape.normal(len(block), size), QuadratureRule.smallest(len(block), size)
            return BlockState(block, own, shape, rule, modes)

        self.nodes = 2 * size
        self.states: list[BlockState] = [*block_map(first_state, blocks, rng.spawn(len(blocks)))]

    def __len__(self) -> int:
        return sum(len(state.block) for state in self.states)

    def each(self, work: Callable[[BlockState], Found]) -> Iterator[Found]:
        def in_time(state: BlockState) -> Found:
            self.budget.check_clock()
            return work(state)

        return iter(list(self._map(in_time, self.states)))

    @property
    def modes(self) -> Modes:
        return Modes(*map(np.concatenate, zip(*(s.modes for s in self.states), strict=True)))

    def adapt(self, values: Vector, widely: bool = False, precisely: bool = False) -> None:
        """Find the modes again, from where they are predicted, and `widely` from random draws."""
        population = self.problem.population(values)
        stopping = (1e-8, 60) if precisely else ()

        def find(state: BlockState) -> None:
            block, old = state.block, state.modes
            start = old.gaussian(population, block.effects.parameters).mean
            start = np.clip(start, -_FARTHEST_START, _FARTHEST_START)
            new = find_modes(block, population, start, state.rng if widely else None, *stopping)
            if not (widely or np.isfinite(new.value).all()):
                new = find_modes(block, population, start, state.rng, *stopping)
            state.modes = new

        self.each(find)

    def use_nodes(self, values: Vector, count: int) -> None:
        """Take a rule of about so many nodes, fitted to each subject's shape at these values."""
        self.adapt(values, widely=True)
        self.sample(values, min(2 * count, _MOST_DRAWS_FOR_A_SHAPE))
        self.set_nodes(count)

    def set_nodes(self, count: int) -> None:
        """Draw a new rule for the modes and shapes as they are."""
        for state in self.states:
            rule = QuadratureRule.spherical_radial(
                len(state.block), len(self.problem.effects), count, state.rng
            )
            state.rule = rule.moved(*state.shape)
        self.nodes = len(self.states[0].rule.nodes)

    def sample(self, values: Vector, count: int) -> tuple[Vector, Vector, Vector]:
        """Return each subject's value, variance and failures by importance sampling."""
        population = self.problem.population(values)

        def draw(state: BlockState) -> ImportanceSample:
            block, modes, shape = state.block, state.modes, state.shape
            found = importance_sample(block, modes, shape, population, count, state.rng)
            state.shape = found.shape
            return found

        found, variances, failed, _ = zip(*self.each(draw), strict=True)
        return np.concatenate(found), np.concatenate(variances), np.concatenate(failed)

    def by_subject(self, values: Vector) -> Vector:
        """Return each subject's negative log-likelihood."""
        population = self.problem.population(values)
        parts = self.each(lambda s: marginal(s.block, s.modes, s.rule, population, False).values)
        return np.concatenate(list(parts))

    def value(self, values: Vector) -> float:
        return self.with_priors(values, float(self.by_subject(values).sum()))

    def with_priors(self, values: Vector, of_data: float) -> float:
        total = NegLogLikelihood(np.array([of_data]), np.empty((1, 0)), np.empty((1, 0, 0)))
        return float(self.problem.with_priors(values, total).value[0])

    def __call__(self, points: Matrix) -> tuple[Outputs, Derivatives]:
        found = [self._with_derivatives(values) for values in points]
        value, gradient, information = map(np.concatenate, zip(*found, strict=True))
        return Outputs(value), Derivatives(gradient, information)

    def _with_derivatives(self, values: Vector) -> NegLogLikelihood:
        """Return the value, its gradient, and the Fisher information of the linearised model."""
        problem, random = self.problem, self.problem.effects.parameters
        population = problem.population(values)
        of_centre, of_loadings = problem.derivatives(values)
        parts = self.each(lambda s: marginal(s.block, s.modes, s.rule, population, True))
        each, by_centre, by_loadings, information = zip(*parts, strict=True)
        on_centre = np.concatenate(information)
        gradient = np.r_[
            sum(by_centre) * of_centre, (sum(by_loadings) * of_loadings).sum(axis=(1, 2))
        ]
        of_covariance = of_loadings @ population.loadings.T
        weighted = on_centre[:, None, random[:, None], random] @ (of_covariance + of_covariance.mT)
        total, count = np.zeros((len(values), len(values))), len(of_centre)
        total[:count, :count] = on_centre.sum(axis=0) * np.outer(of_centre, of_centre)
        total[count:, count:] = np.einsum("saij,sbji->ab", weighted, weighted) / 2
        found = NegLogLikelihood(np.concatenate(each).sum()[None], gradient[None], total[None])
        return problem.with_priors(values, found)
