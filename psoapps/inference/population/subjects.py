"""The likelihood of each subject's data, given that subject's own parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.inference.distributions import BySubject, NegLogLikelihood
from psoapps.inference.failures import undefined_prediction
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.failures import failure_reason
from psoapps.ode.model import Model
from psoapps.ode.predictor import Predictor
from psoapps.ode.simulator import Simulator
from psoapps.ode.solvers.outcomes import DONE

# A block is what one thread works on. Its size must not depend on the number of threads.
_QUICK_IN_A_BLOCK, _INTEGRATED_IN_A_BLOCK = 64, 16
_MOST_NUMBERS = 400_000  # The arrays of one batch then stay in the processor's cache.


def subjects_of(model: Model) -> tuple[list[str], Indices]:
    """Return the subjects' names, and each experiment's subject. Namesakes are one subject."""
    numbers: dict[str, int] = {}
    own = [numbers.setdefault(each.name, len(numbers)) for each in model.experiments]
    return list(numbers), np.array(own)


def in_blocks(fit: EstimationProblem, subjects: Indices) -> list["SubjectBlock"]:
    quick = not fit.model.dynamic or fit.simulator.routines.linear(False)
    count = -(-len(subjects) // (_QUICK_IN_A_BLOCK if quick else _INTEGRATED_IN_A_BLOCK))
    _, of_experiments = subjects_of(fit.model)
    return [SubjectBlock(fit, own, of_experiments) for own in np.array_split(subjects, count)]


class SubjectBlock:
    """Some subjects, which are simulated together. Arrays are (point, subject, ...)."""

    def __init__(
        self,
        fit: EstimationProblem,
        subjects: Indices,
        of_experiments: Indices,
        simulator: Simulator | None = None,
    ) -> None:
        assert fit.effects is not None
        self.subjects, self.effects, self._fit = subjects, fit.effects, fit
        experiments = self.experiments = np.flatnonzero(np.isin(of_experiments, subjects))
        self._owners = np.searchsorted(subjects, of_experiments[experiments])
        simulator = self.simulator = (simulator or fit.simulator).of_subjects(experiments.tolist())
        self.model = simulator.model
        self.observations: list[Observation] = []
        self.rows: list[tuple[int, Indices]] = []  # Each one's column of the fit, and rows there.
        for column, whole in enumerate(fit.observations):
            if (own := np.isin(whole.data.experiments, experiments)).any():
                data = whole.data.only(own)
                data = replace(data, experiments=np.searchsorted(experiments, data.experiments))
                self.observations.append(replace(whole, data=data, whole=whole))
                self.rows.append((column, np.flatnonzero(own)))
        self.row_subjects = [self._owners[each.data.experiments] for each in self.observations]
        self._predictor = Predictor(simulator, [o.query(self.model) for o in self.observations])
        self._row_count = sum(len(each.data) for each in self.observations)

    def __len__(self) -> int:
        return len(self.subjects)

    def likelihoods(
        self, typical: Vector, etas: Matrix, derivatives: bool, with_information: bool = True
    ) -> NegLogLikelihood:
        """Return each subject's negative log-likelihood, which is infinite where it fails.

        Derivatives are by each random effect, and by any other parameter's coordinate in the box.
        """
        layers = 1 + len(typical) * derivatives
        size = max(_MOST_NUMBERS // (self._row_count * layers), 1)
        parts = [
            self._of_predictions(
                self.predictions(typical, etas[i : i + size], derivatives), with_information
            )
            for i in range(0, len(etas), size)
        ]
        value, gradient, information = map(np.concatenate, zip(*parts, strict=True))
        with np.errstate(all="ignore"):
            if derivatives:
                chain = self._chain(typical, etas)
                gradient *= chain
                if with_information:
                    information *= chain[..., None] * chain[..., None, :]
            failed = ~np.isfinite(value + gradient.sum(axis=2) + information.sum(axis=(2, 3)))
        value[failed], gradient[failed], information[failed] = np.inf, 0, 0
        return NegLogLikelihood(value, gradient, information)

    def predictions(self, typical: Vector, etas: Matrix, derivatives: bool = False) -> list[Matrix]:
        """Return each observation's prediction, with any derivatives by the parameters' values."""
        return self._predictor.at_inputs(self.inputs(typical, etas), derivatives).arrays

    def by_effects(self, typical: Vector, etas: Matrix) -> list[Matrix]:
        """Return each observation's means at one point, and their derivatives by the effects."""
        chain, found = self._chain(typical, etas)[:, self.effects.parameters], []
        predictions = self.predictions(typical, etas[None], derivatives=True)
        for each, own, rows in zip(self.observations, predictions, self.row_subjects, strict=True):
            [layers] = each.means(own)
            found.append(
                np.vstack([layers[0], layers[1 + self.effects.parameters] * chain[rows].T])
            )
        return found

    def why_it_fails(self, typical: Vector, subject: int, etas: Vector) -> str:
        """Say why one subject has no likelihood with these random effects."""
        fit = self._fit
        alone = SubjectBlock(fit, self.subjects[[subject]], subjects_of(fit.model)[1])
        inputs, name = alone.inputs(typical, etas[None, None]), alone.model.experiments[0].name
        arrays, [ending] = alone._predictor.at_inputs(inputs)
        if ending[0] != DONE:
            values = self.effects.individual_values(typical, etas)
            cause = failure_reason(alone.model, fit.axis, values, ending)
        else:
            cause = undefined_prediction(alone.model, alone.observations, arrays)
        return f"subject {name!r}: {cause.removeprefix(f'in experiment {name!r}, ')}"

    def subject_of(self, experiment: int) -> int:
        """Return the number in the whole fit of the subject of one of the block's experiments."""
        return int(self.subjects[self._owners[experiment]])

    def inputs(self, typical: Vector, etas: Matrix) -> Matrix:
        values = self.effects.individual_values(typical, etas)[:, self._owners]
        inputs = np.repeat(self.model.inputs_at(typical[None]), len(etas), axis=0)
        inputs[:, :, : len(self.model.symbols)] = values[:, :, self.model.parameter_index[0]]
        return inputs

    def _chain(self, typical: Vector, etas: Matrix) -> Matrix:
        values = self.effects.individual_values(typical, etas)
        chain = np.where(self._fit.space.log, values, 1.0)
        for each in self.effects.each:
            chain[..., each.parameter] = each.derivative(values[..., each.parameter])
        return chain

    @np.errstate(all="ignore")
    def _of_predictions(
        self, predictions: Sequence[Matrix], with_information: bool
    ) -> NegLogLikelihood:
        columns = zip(self.observations, predictions, self.row_subjects, strict=True)
        parts = (
            each.likelihood(own, True, BySubject(rows, len(self), with_information))
            for each, own, rows in columns
        )
        return reduce(NegLogLikelihood.plus, parts)
