"""The best scale, offset and noise parameters for given states (hierarchical optimisation).

No simulation depends on these. Each is updated by Fisher scoring in a power of itself, in which
one step is the closed form of Loos et al. (2018): a variance is the mean squared residual, and a
scale or an offset enters linearly, or on a log scale, by its logarithm.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.observations import Observation
from psoapps.ode.model import Model
from psoapps.symbolic.graph import Term, topological_order

_SWEEPS = 2  # Columns with different noise may share a scale, which then needs a second sweep.
_LOGARITHM = 1e-6  # So small a power acts as the logarithm.
_SHRINKING = 5.0  # Where a step would make a positive value negative, it shrinks by e^5.
_RIDGE = 1e-6  # It keeps a step finite where the data can't separate two parameters.


def parameters_in(model: Model, terms: Iterable[Term]) -> Mask:
    """Mark the parameters that the terms depend on, in any experiment."""
    used, marked = set(topological_order(terms)), np.zeros(len(model.parameters) + 1, dtype=bool)
    marked[model.parameter_index[:, [symbol in used for symbol in model.symbols]]] = True
    return marked[:-1]  # The index -1 stands for no parameter.


class OutputParameters:
    def __init__(self, model: Model, observations: Sequence[Observation]) -> None:
        self.simulated = parameters_in(model, model.dynamics)
        in_means = parameters_in(model, (each.mean for each in observations))
        logged = parameters_in(model, (o.mean for o in observations if o.noise.model.logged))
        self._groups = ~self.simulated & in_means, ~self.simulated & ~in_means
        self._powers = np.where(in_means, np.where(logged, _LOGARITHM, 1.0), 2.0)

    @np.errstate(all="ignore")
    def best(
        self, space: Space, points: Matrix, likelihood: Callable[[Matrix], NegLogLikelihood]
    ) -> tuple[Matrix, Vector]:
        """Return the improved points and their objectives. `likelihood` holds the states fixed."""
        points, current = points.copy(), likelihood(points)
        groups = [free for each in self._groups if (free := each & space.movable).any()]
        for group in groups * (_SWEEPS if len(groups) > 1 else 1):
            wanted = self._scored(space, points, current, group)
            for trial in (wanted, (3 * points + wanted) / 4):
                new = likelihood(trial)
                better = new.value < current.value
                for kept, found in zip((points, *current), (trial, *new), strict=True):
                    kept[better] = found[better]
                if not (new.value > current.value).any():
                    break
        return points, np.where(np.isfinite(current.value), current.value, np.inf)

    def _scored(self, space: Space, points: Matrix, at: NegLogLikelihood, group: Mask) -> Matrix:
        """Return the points after one step of Fisher scoring in a group of parameters."""
        own, lower, upper = points[:, group], space.box.lower[group], space.box.upper[group]
        gradient, information = at.gradient[:, group], at.fisher_information[:, group][:, :, group]
        sizes = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
        held = ((own <= lower) & (gradient > 0)) | ((own >= upper) & (gradient < 0))
        scales = np.where(held | ~(sizes > 0), 0, 1 / sizes)
        scaled = information * scales[:, None] * scales[:, :, None]
        matrix = np.where(np.abs(scaled) < 2, scaled, 0) + _RIDGE * np.eye(len(lower))
        step = -scales * np.linalg.solve(matrix, (gradient * scales)[:, :, None])[:, :, 0]
        power, log = self._powers[group], space.log[group]
        factor = 1 + power * np.where(log, step, step / own)
        folds = np.where(factor > 0, np.log(factor) / power, -_SHRINKING)
        linear = np.where((power == 1) | ~(own > 0), own + step, own * np.exp(folds))
        moved = np.clip(np.where(log, own + folds, linear), lower, upper)
        improved = points.copy()
        improved[:, group] = np.where(np.isfinite(moved), moved, own)
        return improved
