"""Explanations of why a model can't be compared with its data."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.failures import failure_reason
from psoapps.ode.model import Model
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
    return undefined_prediction(
        fit.model, fit.observations, [a[endings[:, 0] == DONE] for a in answers]
    )


def undefined_prediction(
    model: Model, observations: Sequence[Observation], answers: Sequence[Matrix]
) -> str:
    """Say where simulations that ran to their end have no likelihood, at the row where most do."""
    found: list[tuple[int, int, str]] = []
    for each, answer in zip(observations, answers, strict=True):
        wrong = ~np.isfinite(answer[:, 0])
        wrong[:, 0] |= each.without_logarithm(answer)
        if not each.noise.model.counts:
            wrong[:, 1:] |= (answer[:, 0, 1:] <= 0) & (each.data.sides == 0)
        counts = wrong.sum(axis=0)
        term, row = divmod(int(counts.argmax()), counts.shape[1])
        values = answer[wrong[:, term, row].argmax(), 0, :, row]
        found.append((-counts[term, row], len(found), _cause(model, each, term, row, values)))
    count, _, cause = min(found)
    return cause if count else "the objective is too large for a number"


def _cause(model: Model, observation: Observation, term: int, row: int, values: Vector) -> str:
    name, data = observation.name, observation.data
    experiment = model.experiments[data.experiments[row]].name
    where = f"in experiment {experiment!r}, " if experiment and model.experiments[1:] else ""
    if term and values[0] == 0 and observation.noise.model.name == "proportional":
        return (
            f"{where}the model gives 0 for {name} at {data.place(row)}, where proportional noise "
            "has no sd. Check that a dose comes first, empty the cell, or use `combined` noise"
        )
    what = f"the sd of {name}" if term else name
    cause = f"{where}{what} is {values[term]:g} at {data.place(row)}"
    is_negative = not term and np.isfinite(values[0])
    return f"{cause}, and a negative value has no logarithm" if is_negative else cause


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
            name = fit.model.experiments[data.experiments[row]].name
            where = f"in experiment {name!r}, " if name and fit.model.experiments[1:] else ""
            return (
                f"{where}the best fit gives {means[row]:.3g} for the {data.values[row]:g} at "
                f"{data.place(row)}, but {fit.loss or each.noise.model.name + ' noise'} needs it "
                f"above 0. {fix} a baseline, start earlier, empty the cell, or use `combined` noise"
            )
    return None
