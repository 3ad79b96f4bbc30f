"""Explanations of why a model can't be compared with its data."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.failures import failure_reason
from psoapps.ode.solvers.outcomes import DONE

_SAMPLED = 20


def why_all_fail(fit: EstimationProblem, values: Matrix | None = None) -> str:
    """Return the commonest reason, among these points or some that are spread over the range."""
    if values is None:
        values = fit.space.decode(fit.space.usual.sample(np.random.default_rng(0), _SAMPLED))
    answers, endings = fit.likelihood.predictor(values)
    outcome = Counter(endings[:, 0]).most_common(1)[0][0]
    point = int((endings[:, 0] == outcome).argmax())
    if outcome != DONE:
        return failure_reason(fit.model, fit.axis, values[point], endings[point])
    return undefined_prediction(fit.observations, answers, point)


def undefined_prediction(
    observations: Sequence[Observation], answers: Sequence[Matrix], point: int
) -> str:
    """Say where a simulation that ran to its end has no likelihood."""
    for each, answer in zip(observations, answers, strict=True):
        wrong = ~np.isfinite(answer[point, 0])
        if not each.noise.model.counts:
            wrong[1:] |= answer[point, 0, 1:] <= 0
        if wrong.any():
            term, row = np.argwhere(wrong)[0]
            what = f"the sd of {each.name}" if term else each.name
            return f"{what} is {answer[point, 0, term, row]:g} at {each.data.place(row)}"
        if (negative := each.without_logarithm(answer)[point]).any():
            row = negative.argmax()
            value = f"{each.name} is {answer[point, 0, 0, row]:g} at {each.data.place(row)}"
            return f"{value}, and a negative value has no logarithm"
    return "the objective is too large for a number"


def impossible_value(fit: EstimationProblem, answers: list[Matrix]) -> str | None:
    """Say where the model at one point gives no chance at all to what was measured."""
    for each, answer in zip(fit.observations, answers, strict=True):
        data, means = each.data, answer[0, 0, 0]
        wrong = (means < each.scale.least_mean) & (data.values > 0) & (data.sides >= 0)
        if wrong.any():
            row = int(wrong.argmax())
            events = fit.model.experiments[data.experiments[row]].events
            dosed = any(not each.early and each.time == data.times[row] for each in events)
            dosed &= not fit.model.ranked  # In a NONMEM table, the order of the rows decides.
            fix = "If it was taken after the dose, add `at_dose: after`. Or add" if dosed else "Add"
            return (
                f"the best fit gives {means[row]:.3g} for the {data.values[row]:g} at "
                f"{data.place(row)}, but {fit.loss or each.noise.model.name + ' noise'} needs it "
                f"above 0. {fix} a baseline, start earlier, empty the cell, or use `combined` noise"
            )
    return None
