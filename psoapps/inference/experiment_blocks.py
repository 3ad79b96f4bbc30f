"""Profiles of the parameters that belong to one experiment, when there are hundreds of them.

Such a profile refits its own experiment and the shared parameters exactly. The other experiments
feel only the shared parameters, which hardly move, so a quadratic stands for them all. The whole
likelihood then checks each interval's end, and a profile that fails is left to the usual method.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, Likelihood, Outputs
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.inference.conditioning import along
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.profiles import NOTICEABLE, ProfileBranch, trace_profiles

_LEAST_PARAMETERS, _LEAST_BLOCKS = 60, 20  # With fewer, exact profiles are quick enough.
_AGREEMENT = 0.04  # This share of the threshold moves an end by 2% of its distance.
_FLAT = 1e-10


class ExperimentBlocks:
    def __init__(self, fit: EstimationProblem, optimum: Vector, owners: Indices) -> None:
        space = fit.space
        self._fit, self._optimum, self._owners = fit, optimum, owners
        self._values, self._shared = space.decode(optimum[None])[0], np.flatnonzero(owners < 0)
        self._parts = fit.likelihood.by_experiment(self._values)
        chain = np.where(space.log, self._values, 1.0)[None]
        _, [self._gradient], [self._hessian] = fit.posterior(self._values[None], True, basis=chain)
        # Each row says how a parameter follows the shared ones, when its experiment is refitted.
        self._following = np.zeros((len(space), len(self._shared)))
        inside = (space.box.lower < optimum) & (optimum < space.box.upper)
        for owner in np.unique(owners[(owners >= 0) & inside]):
            own = np.flatnonzero((owners == owner) & inside)
            inverse = np.linalg.pinv(self._hessian[np.ix_(own, own)], _FLAT, hermitian=True)
            self._following[own] = -inverse @ self._hessian[np.ix_(own, self._shared)]

    @classmethod
    def of(cls, fit: EstimationProblem, optimum: Vector) -> "ExperimentBlocks | None":
        """Return the blocks of a fit that has enough of them to need this."""
        size, model = len(fit.space), fit.model
        if size < _LEAST_PARAMETERS or model.constraints or fit.observations[0].x_sds:
            return None
        used = np.zeros((len(model.experiments), size + 1), dtype=bool)
        np.put_along_axis(used, model.parameter_index, True, axis=1)
        owners = np.where(used.sum(axis=0) == 1, used.argmax(axis=0), -1)[:size]
        owners[(owners >= 0) & (fit.counts[owners] == 0)] = -1
        return cls(fit, optimum, owners) if len(np.unique(owners)) > _LEAST_BLOCKS else None

    def traced(
        self, branches: Sequence[ProfileBranch], threshold: float, budget: Budget
    ) -> Generator[list[ProfileBranch], None, list[ProfileBranch]]:
        """Yield each experiment's finished branches, and return those that are left."""
        variables, rest = self._fit.space.variables, list[ProfileBranch]()
        named = [index for index, variable in enumerate(variables) if not variable.internal]
        by_owner = dict[int, list[ProfileBranch]]()
        for branch in branches:
            owner = self._owners[named[branch.index]] if branch.index < len(named) else -1
            (by_owner.setdefault(owner, []) if owner >= 0 else rest).append(branch)
        whole = Evaluator(self._fit.problem(as_likelihood=True), budget)
        least = float(whole.scores(self._optimum[None])[0])
        for owner, own in by_owner.items():
            found = self._trace(owner, own, [named[each.index] for each in own], threshold, budget)
            ends = [each.inside[-1] for each in found]
            deviances = 2 * (whole.scores(np.array([end.point for end in ends])) - least)
            misses = np.abs(deviances / threshold - [end.height**2 for end in ends])
            going = np.array([each.state == "going" for each in found])
            agree = np.repeat(((misses < _AGREEMENT) & ~going).reshape(-1, 2).all(axis=1), 2)
            agree &= whole.best.score > least - NOTICEABLE
            yield [each for each, good in zip(found, agree, strict=True) if good]
            rest += [each for each, good in zip(own, agree, strict=True) if not good]
        return rest

    def _trace(
        self,
        owner: int,
        branches: list[ProfileBranch],
        parameters: list[int],
        threshold: float,
        budget: Budget,
    ) -> list[ProfileBranch]:
        kept = np.concatenate([self._shared, np.flatnonzero(self._owners == owner)])
        evaluator, centre = Evaluator(self._problem(owner, kept), budget), self._optimum[kept]
        small = [
            replace(
                each, index=kept.tolist().index(i), inside=[each.inside[0]._replace(point=centre)]
            )
            for each, i in zip(branches, parameters, strict=True)
        ]

        def coordinates(points: Matrix) -> tuple[Matrix, Matrix]:
            return points, np.broadcast_to(np.eye(len(kept)), (len(points), len(kept), len(kept)))

        def in_full(point: Vector) -> Vector:
            full = self._optimum + self._following @ (point - centre)[: len(self._shared)]
            full[kept] = point
            return self._fit.space.confine(full)

        trace_profiles(evaluator, small, coordinates, evaluator.scores(centre[None])[0], threshold)
        return [
            replace(
                new,
                index=old.index,
                inside=[p._replace(point=in_full(p.point)) for p in new.inside],
            )
            for old, new in zip(branches, small, strict=True)
        ]

    def _problem(self, owner: int, kept: Indices) -> Problem:
        """Return the problem in one experiment's parameters and the shared ones."""
        space, part = Space(self._fit.space.variables[i] for i in kept), self._parts[owner]
        centre, shared, layers = self._optimum[kept], len(self._shared), np.r_[0, 1 + kept]

        def own(values: Matrix) -> NegLogLikelihood:
            full = np.tile(self._values, (len(values), 1))
            full[:, kept], chain = values, np.where(space.log, values, 1.0)
            predictions = part.predictor(full, True).arrays
            return part.of_predictions([along(each[:, layers], chain) for each in predictions])

        _, [gradient], [hessian] = own(self._values[None, kept])
        gradient = self._gradient[kept] - gradient
        hessian = self._hessian[np.ix_(kept, kept)] - hessian
        others = self._owners != owner
        hessian[:shared, :shared] += (
            self._hessian[self._shared][:, others] @ self._following[others]
        )

        def derivatives(values: Matrix) -> tuple[Outputs, Derivatives]:
            at, moves = own(values), space.encode(values) - centre
            rest = (moves * (gradient + moves @ hessian / 2)).sum(axis=1)
            total = at.gradient + gradient + moves @ hessian
            return Outputs(at.value + rest), Derivatives(total, at.fisher_information + hessian)

        return Problem(
            name="",
            title="",
            space=space,
            evaluate=lambda values: derivatives(values)[0],
            structure=Likelihood(derivatives=derivatives),
        )
