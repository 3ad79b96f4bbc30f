"""A second fit, in which parameters that are positive only by default may be negative."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.guided import descending_afterwards, evaluator_to_search
from psoapps.engine.local.multistart import descend_from, multistart
from psoapps.inference.estimates import OtherOptimum, Uncertainty
from psoapps.inference.problem import EstimationProblem

_FOR_A_CURVE, _FOR_A_SIMULATION = 10_000, 1_500  # The evaluations that a further fit may spend.
_PATIENCE = 8  # Two rounds of hops without a gain end it.
_FAR_BETTER = 10.0  # A deviance that chance exceeds about once in 600 times.
_AS_GOOD = 0.5  # A sign that gains less log-likelihood is not needed.


def try_other_sign(
    fit: EstimationProblem, found: Uncertainty, budget: Budget
) -> OtherOptimum | None:
    """Return a far better fit with as few negative values as it needs, if there is one.

    A curve is cheap, so every sign is tried. In other models a parameter must have run to zero.
    """
    freed = [
        index
        for index, each in enumerate(found.estimates)
        if each.variable and each.variable.positive_by_default
        if fit.is_curve or each.ran_to_zero
    ]
    if not freed or not found.finished:
        return None
    before = float(fit.posterior(found.values[None], False).value[0])
    least, values = _with_either_sign(fit, freed, found.values, budget)
    if not 2 * (least - before) < -_FAR_BETTER:
        return None
    needed = [index for index in freed if values[index] < 0]
    for index in needed[::-1]:  # A width that is squared, for one, is as good when positive.
        if len(others := [each for each in needed if each != index]):
            start = np.where(np.arange(len(values)) == index, -values, values)
            score, trial = _with_either_sign(fit, others, start, budget)
            if score < least + _AS_GOOD:
                needed, values = others, trial
    negative = {fit.space.names[i]: float(values[i]) for i in needed if values[i] < 0}
    return OtherOptimum(values, negative, {}, 2 * (least - before)) if negative else None


def _with_either_sign(
    fit: EstimationProblem, freed: Collection[int], start: Vector, budget: Budget
) -> tuple[float, Vector]:
    """Search on from `start`, and return the least negative log-likelihood with its values."""
    parameters = tuple(
        variable.with_either_sign(float(start[index])) if index in freed else variable
        for index, variable in enumerate(fit.model.parameters)
    )
    signed = replace(fit, model=replace(fit.model, parameters=parameters))
    evaluator = Evaluator(problem := signed.problem(as_likelihood=True), budget)
    searched = evaluator_to_search(problem, evaluator)
    most = _FOR_A_CURVE if fit.is_curve else _FOR_A_SIMULATION
    with budget.portion(most), descending_afterwards(evaluator, searched):
        descend_from(searched, signed.space.encode(start[None]), precise=False)
        multistart(searched, searched.best, np.random.default_rng(0), _PATIENCE)
    values = evaluator.best_values
    return evaluator.best.score, start if values is None else values
