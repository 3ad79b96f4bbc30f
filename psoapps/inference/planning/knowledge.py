"""What is known of the parameters before a plan: their values, the priors and any data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.inference.constraints import ParameterConstraints
from psoapps.inference.covariance import Covariance
from psoapps.inference.observations import Observation
from psoapps.inference.planning.assay import Assay
from psoapps.inference.planning.candidates import Arm
from psoapps.inference.priors import Prior
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.simulator import Simulator
from psoapps.symbolic.graph import Term, topological_order

WIDEST_FACTOR = 1e3  # On a log scale, the linear theory says nothing of an end this far away.
_NEAR_A_BOUND = 0.1  # In the logarithm.
_REGION = 0.99  # A draw must lie in the likelihood's region of this confidence.
# Where the data leave a parameter open, its draws have this sd in its logarithm, or in its range.
_LOG_REACH, _REACH_SHARE = 1.5, 0.25
# A rejected draw is made again. After the first rounds, each is nearer to the estimates.
_FULL_ROUNDS, _ROUNDS, _SHRINKAGE = 3, 24, 0.7


class ParameterDraws(NamedTuple):
    values: Matrix
    failed: int  # How many more were made, whose simulation failed.


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """Information is given by roots R, with R'R in the box's coordinates. Noise levels are held."""

    space: Space
    values: Vector  # The estimates, or a model file's starts.
    arm: Arm  # Without a fit, its model gives the derived quantities and the constraints.
    priors: Sequence[Prior]
    fit: EstimationProblem | None = None
    samples: Matrix | None = None  # From the posterior.
    # The fit's own intervals, by name. An end that is open or unknown is None.
    profiled: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    set_aside: Sequence[int] = ()  # These count as undetermined, but as known to the others.

    @property
    def simulator(self) -> Simulator:
        return self.fit.simulator if self.fit else self.arm.simulator

    @cached_property
    def of_noise(self) -> Mask:
        """Mark the parameters that only the noise depends on."""
        model, assays = self.arm.model, self.arm.assays

        def used_by(terms: list[Term]) -> Mask:
            symbols = set(topological_order(terms))
            columns = [symbol in symbols for symbol in model.symbols]
            return np.isin(np.arange(len(self.space)), model.parameter_index[:, columns])

        observed: list[Assay | Observation] = [
            *assays,
            *(self.fit.observations if self.fit else ()),
        ]
        means = [*(each.mean for each in observed), *(o.term for o in model.outputs.values())]
        spreads = used_by([each.spread for each in observed if each.spread])
        internal = np.array([each.internal for each in self.space.variables])
        return np.asarray(internal | (spreads & ~used_by([*means, *model.dynamics])))

    @cached_property
    def free(self) -> Mask:
        """Mark the parameters that a plan is for."""
        return np.asarray(self.space.movable & ~self.space.discrete & ~self.of_noise)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """Those of the fit's estimate of the noise. They are infinite if the noise is known."""
        if not (self.fit and self.fit.noise_is_estimated):
            return math.inf
        noise = sum(each.internal for each in self.space.variables)
        return self.fit.count + len(self.priors) - self.fit.free_count(self.values) + noise

    @cached_property
    def inflation(self) -> float:
        """The factor by which the fit's standard errors allow for an estimated noise variance."""
        if self.fit and 0 < self.degrees_of_freedom < math.inf:
            return (self.fit.count + len(self.priors)) / self.degrees_of_freedom
        return 1.0

    @cached_property
    def noise_levels(self) -> dict[str, dict[str, float]]:
        """The fit's noise levels, by quantity. An sd that differs by row counts by its median."""
        levels = {}
        for each, sds in zip(self.fit.observations if self.fit else (), self._sds, strict=True):
            own = {name: float(self.values[i]) for name, i in each.noise_parameters.items()}
            levels[each.name] = own or {"sd": float(np.median(sds))}
        return levels

    def factors(self, values: Vector) -> Vector:
        """Return each free parameter's derivative by its coordinate, and 0 for the others."""
        return np.where(self.space.log, values, 1.0) * self.free

    def prior_root(self, values: Vector) -> Matrix:
        diagonal, basis = np.zeros(len(values)), self.factors(values)[None]
        with np.errstate(all="ignore"):
            for prior in self.priors:
                [own] = prior.neg_log_density(values[None], True, True, basis).fisher_information
                diagonal += np.nan_to_num(own.diagonal(), posinf=0)
        return np.diag(np.sqrt(diagonal))

    def root(self, values: Vector) -> Matrix:
        """Return the root of the information in the data and the priors."""
        if self.fit is None:
            return self.prior_root(values)
        root = np.nan_to_num(self._held.information_root(values), posinf=0, neginf=0)
        return np.vstack([root * self.free / math.sqrt(self.inflation), self.prior_root(values)])

    def covariance(self, values: Vector, *roots: Matrix) -> Covariance:
        """Invert the sum of some information. The first root must have a row for each parameter."""
        normals = ParameterConstraints(self.simulator, self.space).equality_normals(values)
        root = np.asarray(np.linalg.qr(np.vstack(roots), mode="r"))
        root[:, list(self.set_aside)], exact = 0, not self.simulator.model.states
        return Covariance.of(root, self.free, normals * self.factors(values), 1.0, exact)

    def out_of_reach(self, usual: Covariance) -> list[int]:
        """Return the parameters that have run to where they hardly matter, given a usual plan.

        The linear theory would let them move far past their bounds, and so widen every interval.
        """
        space, [centre] = self.space, self.space.encode(self.values[None])
        errors = np.array([usual.error(axis) for axis in np.eye(len(space))])
        most = np.where(space.log, math.log(WIDEST_FACTOR), space.box.width) / 2
        room = np.minimum(centre - space.box.lower, space.box.upper - centre)
        at_an_end = room <= np.where(space.log, _NEAR_A_BOUND, 0)
        lost = (usual.scale > most) & (self.fit is not None)
        found = self.free & np.isfinite(errors) & (errors > most) & (at_an_end | lost)
        return np.flatnonzero(found).tolist() if (self.free & ~found).any() else []

    def quantities(self, values: Vector) -> dict[str, tuple[float, Vector]]:
        """Return the value of each free parameter and derived quantity, with its gradient."""
        factors, derived = self.factors(values), self.simulator.model.derived
        axes = np.diag(factors)
        found = {
            self.space.names[i]: (float(values[i]), axes[i]) for i in np.flatnonzero(self.free)
        }
        if derived:
            [layers] = self.simulator.of_parameters(list(derived.values()), values[None])
            for name, own in zip(derived, layers.T, strict=True):
                found[name] = float(own[0]), np.where(factors, own[1:], 0) * factors
        return found

    def draws(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """Return values that stand for the fit's uncertainty. Without a fit there are none."""
        if self.fit is None or count == 0:
            return ParameterDraws(np.empty((0, len(self.space))), 0)
        if self.samples is None:
            return self._within_the_region(count, rng)
        chosen = rng.choice(self.samples, min(count, len(self.samples)), replace=False)
        return ParameterDraws(np.where(self.of_noise, self.values, chosen), 0)

    def _within_the_region(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """Draw from the normal approximation, and keep what the likelihood does not reject."""
        from scipy.special import chdtri

        space, box = self.space, self.space.box
        [centre] = space.encode(self.values[None])
        reach = _REACH_SHARE * np.where(self.free, space.extent(centre), 1)
        reach = np.where(space.log, np.minimum(reach, _LOG_REACH), reach)
        spread = self.covariance(self.values, self.root(self.values), np.diag(1 / reach)).spread
        limit = self._deviance(self.values[None])[0] + chdtri(max(len(spread), 1), 1 - _REGION)
        kept, failed = np.empty((0, len(space))), 0
        for attempt in range(_ROUNDS):
            if (missing := count - len(kept)) <= 0:
                break
            steps = rng.standard_normal(((missing + 1) // 2, len(spread))) @ spread
            steps *= _SHRINKAGE ** max(attempt + 1 - _FULL_ROUNDS, 0)
            points = centre + np.vstack([steps, -steps])  # Opposite pairs have the right mean.
            points = space.confine(2 * np.clip(points, box.lower, box.upper) - points)
            values = np.where(self.free, space.decode(points), self.values)
            values = values[self._allowed(values)]
            deviances = self._deviance(values) if len(values) else np.empty(0)
            failed += int(np.isnan(deviances).sum())
            kept = np.vstack([kept, values[deviances <= limit]])
        return ParameterDraws(kept[:count], failed)

    def _allowed(self, values: Matrix) -> Mask:
        """Mark the rows that meet the inequalities. Steps keep the equalities to first order."""
        constraints = self._held.constraints
        if not (inequalities := [i for i, c in enumerate(constraints.each) if not c.equality]):
            return np.ones(len(values), dtype=bool)
        return np.asarray((constraints.slacks(values).values[:, inequalities] >= 0).all(axis=1))

    def _deviance(self, values: Matrix) -> Vector:
        total = self._held.problem().evaluate(values).objective / self.inflation
        with np.errstate(all="ignore"):
            priors = [each.neg_log_density(values, False, True).value for each in self.priors]
        return np.asarray(2 * (total + sum(priors)))

    @cached_property
    def _sds(self) -> list[Vector]:
        if self.fit is None:
            return []
        return self.fit.likelihood.sds(self.fit.likelihood.predictor(self.values[None]).arrays)

    @cached_property
    def _held(self) -> EstimationProblem:
        """Return the fit without its priors, and with each closed-form sd held at its estimate."""
        fit = self.fit
        assert fit is not None
        observations = [
            replace(each, common_sd=float(sds[0])) if each.spread is None else each
            for each, sds in zip(fit.observations, self._sds, strict=True)
        ]
        return replace(fit, observations=observations, loss=None, priors=(), compiled=fit.simulator)
